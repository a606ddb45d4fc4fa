"""What a producer sends arrives, at the right place and time, or somebody is told."""

import struct
import sys

import msgpack
import numpy as np
import pytest
import zmq

import streamproc
from harness import dataset, free_address, noise, status, until
from streamproc.io.live.clock import StreamClock
from streamproc.io.live.protocols import GnuRadioProtocol
from streamproc.model.messages.outside import Pulses

PULSES = noise(np.random.default_rng(0), 4000, 1)


def said(result):
    return "\n".join(notice["text"] for notice in result["notices"])


def publish(socket, messages):
    """As a producer that knows only the wire, and that stays until the chain has hung up."""
    assert socket.poll(60_000)
    for parts in messages:
        socket.send_multipart(parts)
    while socket.poll(60_000) and socket.recv() != b"\x00":
        pass


@pytest.fixture
def producer():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = socket.sndhwm = 0
        socket.bind("tcp://127.0.0.1:*")
        yield socket


def test_all_that_is_sent_before_a_close_arrives_and_the_address_is_free_again(listen, tmp_path):
    address, pulses = f"ipc://{tmp_path}/radar", noise(np.random.default_rng(0), 3000, 8)

    def feed(publisher=streamproc.Publisher(address)):  # noqa: B008
        for end in (False, True):
            assert publisher.wait(60)
            for pulse in pulses:
                publisher.send(pulse[None])
            publisher.skip(20)
            publisher.close(end)
            publisher = end or streamproc.Publisher(address)

    result = listen(address, feed, n_bins=8, overflow="block", buffer_mb=0.01)
    assert (result["frames"], result["dropped_frames"]) == (600, 4)
    assert "ending the run" not in said(result)


def test_closing_raises_if_the_chain_dies_without_the_last_pulses(start):
    deaf = (
        "import sys, zmq; from streamproc.io.live.receipts import Signer; "
        "s = zmq.Context().socket(zmq.SUB); s.subscribe(b''); Signer(s); s.connect(sys.argv[1]); "
        "s.recv_multipart()"
    )
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")
    start("-c", deaf, publisher.address, program=[sys.executable])
    assert publisher.wait(60)
    publisher.send(PULSES)
    with pytest.raises(streamproc.StreamprocError, match="may be lost"):
        publisher.close()


def test_times_follow_the_producer_and_forked_stages_do_not_keep_its_port(listen, tmp_path):
    address = free_address()

    def feed(publisher=streamproc.Publisher(address)):  # noqa: B008
        for first, time in ((0, 1e9), (1000, 2e9)):
            assert publisher.wait(60)
            publisher.send(PULSES[first : first + 1000], time)
            publisher.close(end=False)
            publisher = streamproc.Publisher(address)
        with publisher:
            assert publisher.wait(60)
            publisher.send(PULSES[2000:3000], 1e9 + 5)
            publisher.send(PULSES[3000:], 1e9 + 4)

    result = listen(address, feed)
    starts = np.array([1e9, 2e9, 1e9 + 5, 1e9 + 4])
    times = (starts[:, None] + np.arange(100) / 100).ravel()
    np.testing.assert_allclose(dataset(tmp_path / "run", "picture/time"), times, rtol=0, atol=1e-4)
    assert result["stages"]["source"]["clock_changes"] == 3 and "by -2.000 s" in said(result)


def test_a_clock_ignores_jitter_and_follows_a_small_correction():
    clock = StreamClock()
    clock.restart(100.0, guessed=0.0)
    for jitter in (0.03, -0.02, 0.2, 0.004, 0.004, 0.05):
        clock.check(100 + jitter)
    assert clock.epoch == 100
    clock.check(100.05)
    assert clock.epoch == 100.05 and clock.moved


def test_wrong_pulse_numbers_leave_no_time_wrong_for_good(listen, producer, tmp_path):
    def message(first, kind="pulses", **more):
        header = {"version": 1, "kind": kind, "stream_id": "a", "sequence": 0, "first_pulse": first}
        header["samples"] = {"part": 0, "dtype": "<c16", "shape": (200, 1)}
        samples = PULSES[first : first + 200]
        return [b"streamproc/" + kind.encode(), msgpack.packb(header | more), samples]

    wrong = {1200: 7, 1600: 9_001_600, 2400: 502_400, 2600: 502_600}
    messages = [message(at, first_pulse=wrong.get(at, at)) for at in range(200, 4000, 200)]
    messages = [message(0, time=1e9), *messages, message(0, "end")]
    result = listen(
        producer.last_endpoint.decode(), lambda: publish(producer, messages), stall_seconds=60
    )
    errors = dataset(tmp_path / "run", "picture/time") - (1e9 + np.arange(400) / 100)
    assert np.flatnonzero(abs(errors) > 1e-4).tolist() == list(range(240, 280))
    assert result["stages"]["source"]["misnumbered_messages"] == 2


def radio_tags(item, seconds, rate):
    def tag(key, value):
        return struct.pack("<Q", item) + b"\x02\x00\x07" + key + value + b"\x01"

    time = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, 1_700_000_000 + int(seconds), 4, seconds % 1)
    return [tag(b"rx_time", time), tag(b"rx_rate", struct.pack(">Bd", 4, rate))]


def tagged(index, numbers, tags=()):
    return [struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags)) + b"".join(tags) + numbers.tobytes()]


def test_a_radios_overflow_is_a_counted_gap_and_its_integers_are_read(
    listen, stop_when, producer, tmp_path
):
    n_bins, cut, lost = 8, 12_003, 1_005
    counts = np.random.default_rng(0).normal(0, 300, (2500 * n_bins, 2)).astype(np.int16)
    came = np.delete(counts, np.s_[cut : cut + lost], axis=0)
    tags = {0: radio_tags(0, 0.25, 8000), 11_900: radio_tags(cut, 0.25 + (cut + lost) / 8000, 8000)}
    out = tmp_path / "run"

    def feed():
        assert producer.poll(60_000)
        for at in range(0, len(came), 700):
            producer.send_multipart(tagged(at, came[at : at + 700], tags.get(at, ())))
        stop_when(lambda stages: stages["sink"]["position"] == 250)

    source = {"protocol": "gnuradio", "item_type": "int16", "vector_length": 2}
    result = listen(producer.last_endpoint.decode(), feed, {"recorder": {}}, n_bins=8, **source)
    frames = np.r_[0:150, 163:250]
    assert result["gaps"] == [{"first_frame": 150, "frames": 13}]
    np.testing.assert_allclose(
        dataset(out, "picture/time"), 1_700_000_000.25 + frames / 100, rtol=0, atol=1e-5
    )
    source = {"type": "playback", "file": out / "recorder.h5"}
    batches = streamproc.iterate({"source": source}, stage="source")
    np.testing.assert_array_equal(
        np.concatenate([batch.samples for batch in batches]),
        (counts @ [1, 1j]).reshape(-1, 10, n_bins)[frames],
    )


@pytest.mark.parametrize("scale", [3, 30, 3000])
@pytest.mark.parametrize("sent", ["complex64", "complex128", "int16", "int8", "uint8"])
def test_items_are_read_as_their_type_and_doubted_as_another(sent, scale):
    scale = min(scale, 30) if sent.endswith("8") else scale
    samples = np.round(noise(np.random.default_rng(0), 1024, 4) * scale)
    numbers = samples if "complex" in sent else samples.view(float) + 128 * (sent == "uint8")
    message = [numbers.astype(sent).tobytes()]

    right = GnuRadioProtocol(4, 1, sent)
    (pulses,) = (m for m in right.decode(message) if isinstance(m, Pulses))
    np.testing.assert_allclose(pulses.samples, samples, atol=0.71)
    wrong = GnuRadioProtocol(4, 1, "int16" if sent == "complex64" else "complex64")
    notices = [getattr(m, "text", "") for m in wrong.decode(message)]
    assert not right.doubt and wrong.doubt in notices and "source.item_type" in wrong.doubt


def test_a_strong_pulse_and_a_step_in_gain_leave_a_target_where_it_is(listen, tmp_path):
    tone = 0.5 * np.exp(0.4j * np.pi * np.arange(6000))[:, None]
    pulses = noise(np.random.default_rng(0), 6000, 1) + tone + 10
    pulses[1503] += 1e4
    pulses[3050:] *= 10
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")

    def feed():
        with publisher:
            assert publisher.wait(60)
            publisher.send(pulses)

    assert "offset stepped" in said(listen(publisher.address, feed, correction="running"))
    corrected = dataset(tmp_path / "run", "picture/before")
    for frames in (corrected[151:300], corrected[480:]):
        lines = abs(np.fft.fft(frames).mean(axis=0))
        assert lines[2] > 5 * max(lines[0], lines[8])


def test_a_slow_detector_is_never_handed_the_whole_backlog(listen, tmp_path):
    class Watch(streamproc.Stage):
        takes = gives = streamproc.Windows
        longest = 0

        def process(self, batch):
            self.longest = max(self.longest, batch.span.n_frames)
            yield batch

        def status(self):
            return {"longest": self.longest}

    publisher = streamproc.Publisher("tcp://127.0.0.1:*")

    def feed():
        with publisher:
            assert publisher.wait(60)
            publisher.send(PULSES)
            until(lambda: status(tmp_path / "run").get("sink", {}).get("frames") == 400)

    result = listen(publisher.address, feed, {"watch.type": Watch})
    assert 0 < result["stages"]["watch"]["longest"] <= 50
