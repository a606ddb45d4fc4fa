import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness import noise
from streamproc.model.messages.batches import Frames
from streamproc.runtime import wire
from streamproc.runtime.codec import BadMessage
from streamproc.runtime.messages import KINDS, Span

SAMPLES = noise(np.random.default_rng(0), 3, 10, 2)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([*KINDS, "<c8", "O"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["part", "shape", "dtype", "x"]), inner)
    ),
    max_leaves=5,
)


def encoded():
    return wire.encode(wire.Envelope(Frames(Span(7, 3), SAMPLES), "stream", 4))


def as_bytes():
    return [part.tobytes() if isinstance(part, np.ndarray) else part for part in encoded()]


def test_a_message_is_a_topic_a_plain_header_and_uncopied_arrays():
    topic, header, samples, _ = encoded()
    assert topic == b"streamproc/frames" and np.shares_memory(samples, SAMPLES)
    assert msgpack.unpackb(header)["samples"] == {"part": 0, "dtype": "<c16", "shape": [3, 10, 2]}
    message, *stamp = wire.decode(as_bytes())
    assert stamp == ["stream", 4, -1] and message.span == Span(7, 3)
    np.testing.assert_array_equal(message.samples, SAMPLES)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"version": 2}, "wire version 2"),
        ({"version": 2, "samples": {"part": "elsewhere"}}, "wire version 2"),
        ({"kind": "pickle"}, "not known"),
        ({"samples": {"part": 0, "dtype": "O", "shape": [120]}}, "malformed"),
        ({"samples": {"part": 0, "dtype": "<c16", "shape": [2**40, 2**40, 2]}}, "malformed"),
        ({"samples": {"part": 0, "dtype": "<c16", "shape": [6, 5, 2]}}, "does not fit"),
        ({"span": None}, "frames.span"),
    ],
)
def test_a_bad_header_is_refused_with_its_cause(change, cause):
    parts = as_bytes()
    parts[1] = msgpack.packb(msgpack.unpackb(parts[1]) | change)
    with pytest.raises(BadMessage, match=cause):
        wire.decode(parts)


def test_a_message_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(wire, "MAX_MESSAGE_BYTES", 1000)
    with pytest.raises(BadMessage, match="limits are 1000"):
        wire.decode(as_bytes())


def decodes_soundly_or_is_refused(parts):
    with contextlib.suppress(BadMessage):
        message = wire.decode(parts).message
        assert not isinstance(message, Frames) or len(message.samples) == message.span.n_frames


@settings(max_examples=400)
@given(st.data())
def test_any_change_to_a_header_field_is_sound_or_refused(data):
    parts = as_bytes()
    table = header = msgpack.unpackb(parts[1])
    key = data.draw(st.sampled_from(sorted(header)))
    if isinstance(header[key], dict) and data.draw(st.booleans()):
        table, key = header[key], data.draw(st.sampled_from(sorted(header[key])))
    table[key] = data.draw(VALUES)
    decodes_soundly_or_is_refused([parts[0], msgpack.packb(header), *parts[2:]])


@settings(max_examples=400)
@given(
    st.integers(0, 3),
    st.integers(0, 250),
    st.integers(0, 300),
    st.binary(max_size=8),
    st.integers(0, 4),
)
def test_any_damage_to_the_bytes_is_sound_or_refused(part, at, cut, junk, kept):
    parts = as_bytes()
    parts[part] = parts[part][:at] + junk + parts[part][at + cut :]
    decodes_soundly_or_is_refused(parts[:kept])
