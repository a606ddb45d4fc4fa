"""A live radar that sends bursts or turns, by its own times and azimuths or by the settings."""

import dataclasses
import struct
import threading
from types import SimpleNamespace

import h5py
import msgpack
import numpy as np
import pytest
import zmq

import streamproc
from harness import dataset, free_address, noise, until
from streamproc.io.live.simulator import Simulation, Simulator
from streamproc.io.live.source import LiveSource
from streamproc.io.sources.synthetic import Scene
from streamproc.model.settings import ModelSettings

START = 1.7e9
CONTEXT = SimpleNamespace(model=ModelSettings(), waveform=None, state_file=None, resumed=None)


def burst_times(n_dwells, dwell_pulses=32, dwell_seconds=0.1234):
    """Of each pulse, at 1 kHz."""
    starts = START + dwell_seconds * np.arange(n_dwells)
    return (starts[:, None] + np.arange(dwell_pulses) / 1000).ravel()


def numbered(n_pulses):
    """Pulses of one bin, each of which is its own number."""
    return np.arange(n_pulses)[:, None] + 1j


class Heard:
    """All that a live source gives, with an entry in each array for each frame."""

    def __init__(self, source):
        source.open()
        try:
            *messages, self.end = [message for message in source.read(1000) if message]
        finally:
            source.close()
        batches = [own for own in messages if isinstance(own, streamproc.Frames)]
        self.spans = [batch.span for batch in batches]
        self.notices = [own for own in messages if isinstance(own, streamproc.Notice)][1:]
        self.said = "\n".join(notice.text for notice in self.notices)
        self.problems = source.health_problems()
        each = [(span, at) for span in self.spans for at in range(span.first_frame, span.stop)]
        self.frames = np.array([frame for _, frame in each])
        self.times = np.array([span.epoch + frame / 100 for span, frame in each])
        self.dwells = np.array([span.dwell for span, _ in each])
        self.azimuths = np.array([azimuth for span in self.spans for azimuth in span.azimuths])
        self.pulses = np.array(
            [first for batch in batches for first in batch.samples[:, 0, 0].real]
        )
        self.dropped = self.end.n_frames - len(each) - (self.spans[-1].idle if each else 0)


def source_at(address, **settings):
    settings = {"address": address, "n_bins": 1, "idle_timeout": 30} | settings
    return LiveSource(LiveSource.Settings(**settings), CONTEXT)


def hear(feed, **settings):
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")
    source = source_at(publisher.address, **settings)

    def produce():
        with publisher:
            assert publisher.wait(60)
            feed(publisher, source) if feed.__code__.co_argcount == 2 else feed(publisher)

    producer = threading.Thread(target=produce)
    producer.start()
    heard = Heard(source)
    producer.join()
    return heard


def sending(times=None, azimuths=None, size=25, lost=range(0), n_pulses=None):
    """A producer of messages of some size, which skips those that start at a lost pulse."""
    pulses = numbered(n_pulses or len(azimuths if times is None else times))
    given = {"times": times, "azimuths": azimuths}

    def feed(publisher):
        for first in range(0, len(pulses), size):
            kept = slice(first, first + size)
            if first in lost:
                publisher.skip(size)
            else:
                more = {name: own[kept] for name, own in given.items() if own is not None}
                publisher.send(pulses[kept], **more)

    return feed


@pytest.mark.parametrize("size", [1, 25, 32, 5000])
def test_times_cut_bursts_into_dwells_along_the_clock(size):
    times = burst_times(40)
    heard = hear(sending(times, size=size))
    firsts = (32 * np.arange(40)[:, None] + [0, 10, 20]).ravel()
    assert heard.pulses.tolist() == firsts.tolist()
    assert heard.dwells.tolist() == (firsts // 32).tolist()
    np.testing.assert_allclose(heard.times, times[firsts], rtol=0, atol=2e-6)
    assert abs(heard.frames - 100 * (times[firsts] - START)).max() < 0.501
    assert (heard.dropped, heard.problems, heard.spans[-1].stretch) == (0, [], 0)
    assert [(own.minor, "last 2 pulses" in own.text) for own in heard.notices] == [(True, True)]


def test_thousands_of_dwells_neither_drift_nor_say_anything():
    times = burst_times(3000, 20, 0.0437)
    heard = hear(sending(times, size=1000))
    assert (heard.dropped, heard.said, heard.dwells[-1]) == (0, "", 2999)
    assert abs(heard.frames - 100 * (times[::10] - START)).max() < 0.501


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("lost", "n_lost"),
    [((160, 192), 3), ((160, 256), 9), ((168, 176), 2), ((176, 232), 6), ((184, 192), 1)],
)
def test_skipped_pulses_are_lost_and_the_pauses_among_them_are_not(timed, lost, n_lost):
    times = burst_times(12)
    rhythm = {} if timed else {"dwell_pulses": 32, "dwell_seconds": 0.1234}
    heard = hear(sending(times if timed else None, None, 8, range(*lost), 384), **rhythm)
    firsts = heard.pulses.astype(int)
    assert (heard.dropped, len(firsts)) == (n_lost, 36 - n_lost)
    assert heard.dwells.tolist() == (firsts // 32).tolist()
    np.testing.assert_allclose(heard.times - heard.times[0], times[firsts] - START, atol=2e-6)


def test_a_hole_in_an_unbroken_train_is_a_loss():
    times = START + np.delete(np.arange(4000), slice(3000, 3200)) / 1000
    heard = hear(sending(times, size=70))
    assert (heard.dropped, heard.dwells.max()) == (20, 0)
    assert heard.said.count("\n") == 0 and "200 pulses are missing" in heard.said


@pytest.mark.parametrize("kind", ["pulses", "messages", "milliseconds"])
@pytest.mark.parametrize("n_dwells", [1, 20])
def test_jitter_is_no_error(kind, n_dwells):
    rng = np.random.default_rng(0)
    times = burst_times(n_dwells, 4000 // n_dwells, 0.5)
    times = {
        "pulses": times + rng.normal(0, 2e-4, 4000),
        "messages": times + rng.uniform(0, 4e-3, 160).repeat(25),
        "milliseconds": (times + 3e-4).round(3),
    }[kind]
    heard = hear(sending(times))
    assert (len(heard.frames), heard.dropped, heard.said) == (400, 0, "")
    assert heard.dwells[-1] == n_dwells - 1


@pytest.mark.parametrize("prf", [800, 2500, 20_000])
def test_times_in_whole_milliseconds_are_not_a_stagger(prf):
    heard = hear(sending((START + np.arange(4000) / prf).round(3), size=200), prf=prf)
    assert (len(heard.frames), heard.dwells.max(), heard.said) == (400, 0, "")


@pytest.mark.parametrize("pattern", [(0.8, 1.2), (0.9, 1.0, 1.1)])
def test_staggered_pulses_are_named_and_not_tested(pattern):
    heard = hear(sending(START + np.resize(pattern, 1200).cumsum() / 1000, size=120))
    assert np.isnan(heard.pulses).all()
    assert heard.said.count("unevenly spaced") == 1 and "unevenly" in heard.problems[0]


@pytest.mark.parametrize("n_dwells", [1, 20])
def test_times_at_another_prf_are_not_taken_for_pauses(n_dwells):
    heard = hear(sending(START + 2 * (burst_times(n_dwells, 2000 // n_dwells, 0.5) - START)))
    assert "a PRF of 500 Hz" in heard.said and heard.dwells[-1] == n_dwells - 1


def test_a_dwell_shorter_than_a_frame_is_named_without_a_flood():
    heard = hear(sending(burst_times(500, 8), size=400))
    assert "A dwell of 8 pulses is shorter than a frame of 10" in heard.problems[0]
    assert (len(heard.frames), heard.dropped) == (0, 0) and len(heard.notices) < 20


def test_times_that_go_back_between_bursts_are_followed_and_join_nothing():
    times = burst_times(10)
    times[160:] -= 5
    heard = hear(sending(times, size=32))
    assert heard.dwells.tolist() == np.arange(10).repeat(3).tolist()
    np.testing.assert_allclose(heard.times, times[heard.pulses.astype(int)], rtol=0, atol=2e-6)
    assert "times jump by -4.909 s" in heard.said and heard.dropped == 0


@pytest.mark.parametrize("timed", [True, False])
def test_a_pause_is_no_stall(timed):
    times = burst_times(3, 30, 5.0)

    def feed(publisher, source):
        for first in (0, 30, 60):
            kept = slice(first, first + 30)
            publisher.send(numbered(90)[kept], times=times[kept] if timed else None)
            until(lambda: 0.2 < source.status()["silent_seconds"] < 0.4, 5)

    rhythm = {} if timed else {"dwell_pulses": 30, "dwell_seconds": 5}
    assert "stalled" not in hear(feed, stall_seconds=0.1, **rhythm).said


def test_each_frame_has_the_mean_azimuth_of_its_pulses_across_north():
    heard = hear(sending(azimuths=(350 - 0.2 * np.arange(4000)) % 360, size=7))
    np.testing.assert_allclose(heard.azimuths, (350 - 0.9 - 2 * np.arange(400)) % 360)
    assert not heard.said


def test_azimuths_that_jump_blank_their_frame_and_are_named():
    azimuths = 0.1 * np.arange(200)
    azimuths[104] = 250
    heard = hear(sending(azimuths=azimuths))
    assert np.flatnonzero(np.isnan(heard.pulses)).tolist() == [10]
    assert (np.diff(heard.azimuths) >= 0).all() and "azimuths are corrupt" in heard.said


def test_the_settings_turn_the_antenna_by_the_clock_over_pauses_and_gaps():
    settings = {"rpm": -24, "bearing": 30, "dwell_pulses": 32, "dwell_seconds": 0.1234}
    heard = hear(sending(size=8, lost=range(100, 200), n_pulses=1280), **settings)
    middles = burst_times(40)[heard.pulses.astype(int)] - START + 0.005
    np.testing.assert_allclose(heard.azimuths, (30 - 144 * middles) % 360, atol=0.01)


def test_a_time_for_each_burst_corrects_the_settings_in_silence():
    starts = START + 0.1 * np.arange(30) + np.random.default_rng(0).uniform(0, 0.04, 30)

    def feed(publisher):
        for start, pulses in zip(starts, np.split(numbered(900), 30), strict=True):
            publisher.send(pulses, start)

    heard = hear(feed, dwell_pulses=30, dwell_seconds=0.1)
    np.testing.assert_allclose(heard.times[::3], starts, rtol=0, atol=2e-6)
    assert (heard.said, heard.dropped) == ("", 0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"dwell_pulses": 8, "dwell_seconds": 1}, "shorter than a frame"),
        ({"dwell_pulses": 200, "dwell_seconds": 0.1}, "longer than"),
        ({"dwell_pulses": 200}, "dwell_seconds"),
    ],
)
def test_impossible_bursts_are_refused(settings, cause):
    with pytest.raises((streamproc.StreamprocError, ValueError), match=cause):
        source_at(free_address(), **settings)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"times": START - np.arange(20) / 1000}, "go back"),
        ({"times": np.r_[0:10, 3:13] / 1000}, "go back by 0.006 s at index 10"),
        ({"times": np.arange(19.0)}, "each of 20 pulses"),
        ({"times": np.full(20, START, np.float32)}, "float64"),
        ({"times": 1e9 * START + np.arange(20)}, "seconds since 1970"),
        ({"times": np.arange(20.0), "time": 0.0}, "either"),
        ({"azimuths": np.r_[1:20, np.nan]}, r"azimuths\[19\] is nan"),
        ({"azimuths": ["north"] * 20}, "real number"),
    ],
)
def test_the_publisher_refuses_bad_times_and_azimuths(given, cause):
    with (
        streamproc.Publisher("tcp://127.0.0.1:*") as publisher,
        pytest.raises(streamproc.StreamprocError, match=cause),
    ):
        publisher.send(numbered(20), **given)


def hear_raw(messages, **settings):
    """From a producer that knows only the bytes."""
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind("tcp://127.0.0.1:*")

        def produce():
            assert socket.poll(60_000)
            for parts in messages:
                socket.send_multipart(parts)

        producer = threading.Thread(target=produce)
        producer.start()
        heard = Heard(source_at(socket.last_endpoint.decode(), **settings))
        producer.join()
    return heard


def test_the_wire_carries_times_and_azimuths_and_corrupt_ones_are_refused():
    def message(kind, sequence, fields=None, **arrays):
        header = {"version": 1, "kind": kind, "stream_id": "a", "sequence": sequence}
        for part, (name, array) in enumerate(arrays.items()):
            header[name] = {"part": part, "dtype": array.dtype.str, "shape": array.shape}
        return [
            f"streamproc/{kind}".encode(),
            msgpack.packb(header | (fields or {})),
            *arrays.values(),
        ]

    messages = [
        message(
            "pulses",
            dwell,
            {"first_pulse": 20 * dwell},
            samples=numbered(120)[20 * dwell :][:20],
            times=START + 0.1 * dwell + np.arange(20) / 1000,
            azimuths=np.full(20, np.inf if dwell == 3 else 10 * dwell, "<f4"),
        )
        for dwell in range(6)
    ]
    heard = hear_raw([*messages, message("end", 6)])
    np.testing.assert_allclose(heard.azimuths, np.repeat([0, 10, 20, 40, 50], 2), atol=1e-4)
    assert heard.dropped == 2 and "azimuths[0] is inf" in heard.said


def test_a_radios_bursts_are_no_overflows_and_one_that_is_missing_is_lost():
    def symbol(text):
        return b"\x02" + struct.pack(">H", len(text)) + text

    def burst(index, seconds):
        stamp = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, int(START + seconds), 0x04, seconds % 1)
        tag = struct.pack("<Q", 30 * index) + symbol(b"rx_time") + stamp + symbol(b"radio")
        samples = (numbered(30) + 30 * index).astype("<c8")
        return [struct.pack("<HBQQ", 0x5FF0, 1, 30 * index, 1) + tag + samples.tobytes()]

    starts = 0.05 * np.delete(np.arange(12), 6) + np.resize([0, 0.003], 11)
    settings = {"protocol": "gnuradio", "dwell_pulses": 30, "dwell_seconds": 0.05, "rpm": 10}
    heard = hear_raw(list(map(burst, range(11), starts)), idle_timeout=0.5, **settings)
    np.testing.assert_allclose(heard.times[::3], START + starts, rtol=0, atol=2e-6)
    np.testing.assert_allclose(heard.azimuths[::3], 60 * (starts + 0.005), atol=1e-3)
    assert heard.dropped == 3 and "clock" not in heard.said and "PRF" not in heard.said


def test_the_simulator_passes_on_its_scenes_times_and_azimuths(monkeypatch):
    numbers = iter([10 * dwell + frame for dwell in range(11) for frame in range(3)])
    plain = Scene.frames

    def frames(scene, count):
        span = streamproc.Span(frame := next(numbers), 1, azimuths=(1.2 * frame,))
        return dataclasses.replace(plain(scene, count), span=span)

    monkeypatch.setattr(Scene, "frames", frames)
    swath = LiveSource.Settings(
        simulate=Simulation(seconds=1, speed=100), dwell_pulses=30, dwell_seconds=0.1, rpm=20
    )
    heard = Heard(source_at(Simulator(swath.simulate, swath, CONTEXT).start(), n_bins=64))
    assert heard.frames.tolist() == [10 * dwell + at for dwell in range(10) for at in range(3)]
    np.testing.assert_allclose(heard.azimuths, 1.2 * heard.frames, atol=1e-6)


@pytest.mark.parametrize("timed", [True, False])
def test_a_run_is_recorded_and_resumed_with_only_its_absence_lost(timed, tmp_path):
    times = burst_times(160, 30, 0.1)
    pulses = noise(np.random.default_rng(0), len(times), 32)
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")
    source = {"type": "live", "address": publisher.address, "n_bins": 32, "idle_timeout": 60}
    if not timed:
        source |= {"dwell_pulses": 30, "dwell_seconds": 0.1, "rpm": 20}
    config = {"source": source, "calibration": {"seconds": 1}, "detector": {"pfa": 0.05}}
    config |= {"recorder": {}, "run": {"processes": False}}

    def feed(kept):
        until(lambda: publisher.wait(0) and publisher._audience.chains)
        azimuths = 120 * (times[kept] + 0.0005 - START)
        publisher.send(
            pulses[kept], **{"times": times[kept], "azimuths": azimuths} if timed else {}
        )
        publisher._deliver(streamproc.runtime.messages.End())
        publisher.skip(30 * 40)
        until(lambda: not publisher.wait(0))

    for kept in (slice(30 * 60), slice(30 * 100, None)):
        producer = threading.Thread(target=feed, args=(kept,))
        producer.start()
        result = streamproc.run(config, tmp_path, resume=True)
        producer.join()
    publisher.close(end=False)

    assert result["frames"] == 360
    assert result["dropped_frames"] == pytest.approx(120, abs=5)
    assert len(dataset(tmp_path, "picture/azimuth")) == 180
    with h5py.File(tmp_path / "recorder.h5") as file:
        assert file.attrs["version"] == 5
    playback = {"source": {"type": "playback", "file": tmp_path / "recorder.h5"}}
    spans = [batch.span for batch in streamproc.iterate(playback, stage="source")]
    frames = np.concatenate([np.arange(span.first_frame, span.stop) for span in spans])
    assert frames.tolist() == [10 * d + at for d in np.r_[0:60, 100:160] for at in range(3)]
    azimuths = np.concatenate([span.azimuths for span in spans])
    np.testing.assert_allclose(azimuths, 1.2 * (frames + 0.5) % 360, atol=0.01)
