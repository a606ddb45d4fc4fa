import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.io.live import gnuradio
from streamproc.io.live.framing import Framer
from streamproc.io.live.protocols import GnuRadioProtocol
from streamproc.model.messages.outside import Pulses
from streamproc.runtime.codec import BadMessage

N_BINS, N_PULSES = 3, 4


def tagged(index, samples, *tags):
    return (
        struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags))
        + b"".join(tags)
        + samples.astype(np.complex64).tobytes()
    )


@given(st.lists(st.tuples(st.integers(1, 40), st.booleans()), max_size=30))
def test_exactly_the_frames_whose_every_sample_came_are_built(pieces):
    """Each sample's value is its own index, so a frame shows where its samples came from."""
    protocol, framer = GnuRadioProtocol(N_BINS, 1), Framer(N_PULSES, 1000)
    came, built, at = set(), {}, 0
    for length, delivered in [(N_BINS, True), *pieces]:
        if delivered:
            came.update(range(at, at + length))
            for message in protocol.decode([tagged(at, np.arange(at, at + length))]):
                assert isinstance(message, Pulses)
                if frames := framer.add(message.first_pulse, message.samples):
                    built |= dict(enumerate(frames.samples.real, frames.span.first_frame))
        at += length
    size = N_BINS * N_PULSES
    assert list(built) == [
        f for f in range(at // size) if came.issuperset(range(f * size, (f + 1) * size))
    ]
    for frame, samples in built.items():
        np.testing.assert_array_equal(samples.ravel(), np.arange(frame * size, (frame + 1) * size))


def test_a_restart_loses_the_unfinished_frame_and_is_a_gap():
    framer = Framer(N_PULSES, 1000)
    before = framer.add(100, np.ones((6, 1), complex), utc=50.0)
    after = framer.add(0, np.full((4, 1), 2 + 0j), utc=10.0)
    assert (before.span.first_frame, after.span.first_frame) == (0, 2) and (
        after.samples == 2
    ).all()
    assert before.span.epoch == 50 and after.span.epoch == pytest.approx(10 - 2 * N_PULSES / 1000)
    assert not framer.add(0, np.ones((4, 1), complex)).span.follows(after.span)


TAG = (
    struct.pack("<Q", 5)
    + b"\x02\x00\x02rx"
    + b"\x0c\x00\x00\x00\x02\x0b"
    + bytes(8)
    + b"\x04"
    + bytes(8)
    + b"\x01"
)


@settings(max_examples=500)
@given(st.integers(0, 90), st.integers(0, 90), st.binary(max_size=9))
def test_any_damage_to_a_tagged_message_is_decoded_or_refused(at, cut, junk):
    whole = tagged(7, np.arange(6), TAG)
    assert gnuradio.decode([whole]).samples.tolist() == list(range(6))
    damaged = whole[:at] + junk + whole[at + cut :]
    with contextlib.suppress(BadMessage):
        for message in GnuRadioProtocol(N_BINS, 1).decode([damaged]):
            assert not isinstance(message, Pulses) or message.samples.nbytes <= len(damaged)


@pytest.mark.parametrize(
    "parts, cause",
    [
        ([bytes(13)], "not a whole number"),
        ([b"streamproc/pulses", b"", b""], "source.protocol"),
        ([struct.pack("<HBQQ", 0x5FF0, 2, 0, 0)], "version 2"),
        ([tagged(0, np.empty(0), bytes(8) + b"\x08\xff\xff\xff\xff")], "more than"),
        ([tagged(0, np.empty(0), TAG[:-4])], "cut short"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(parts, cause):
    with pytest.raises(BadMessage, match=cause):
        gnuradio.decode(parts)


def test_a_sinks_vector_length_is_learnt_from_its_indices():
    protocol, samples = GnuRadioProtocol(N_BINS, 1), np.arange(12 * N_BINS).reshape(12, N_BINS)
    out = [m for at in (0, 4, 8) for m in protocol.decode([tagged(at, samples[at : at + 4])])]
    assert "vectors of 3" in out.pop(1).text
    assert [pulses.first_pulse for pulses in out] == [0, 4, 8]
    np.testing.assert_array_equal(np.concatenate([pulses.samples for pulses in out]), samples)


def test_one_wrong_item_index_leaves_later_times_right():
    protocol, framer, size = GnuRadioProtocol(N_BINS, 1), Framer(N_PULSES, 1000), N_BINS * N_PULSES
    times = []
    for index in (0, size, 9000 * size, 3 * size):
        (pulses,) = protocol.decode([tagged(index, np.ones(size))])
        span = framer.add(pulses.first_pulse, pulses.samples).span
        times.append(span.epoch + span.first_frame * N_PULSES / 1000)
    assert times[3] - times[0] == pytest.approx(3 * N_PULSES / 1000, abs=1e-5)
