"""Bursts and turning antennas, from the times and azimuths of arrays and files, or by settings."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamproc
from streamproc import StreamprocError, registry

UTC_SECONDS = 1_772_366_400.0


def noise(*shape):
    parts = np.random.default_rng(0).standard_normal((*shape, 2))
    return parts.view(complex)[..., 0]


def source_of(kind, **settings):
    stage = registry.load("stage", kind)
    parsed = stage.Settings.parse({"correction": "raw", **settings}, "source")
    return stage(parsed, streamproc.Context("source", SimpleNamespace(n_pulses=10), searches=True))


def array(n_pulses, **settings):
    return source_of("array", samples=noise(n_pulses, 2), ranges=[0, 15], **settings)


def told(source):
    return [notice for notice in source.notices if "only receiver noise" not in notice]


def spans(source):
    return [batch.span for batch in source.read(10**6)]


def azimuths_of(source):
    return np.concatenate([span.azimuths for span in spans(source)])


def n_lost(all_spans):
    return all_spans[-1].stop - all_spans[-1].idle - sum(span.n_frames for span in all_spans)


def burst_times(n_bursts=20, every=0.1037):
    return (every * np.arange(n_bursts)[:, None] + np.arange(32) / 1000).ravel()


def off_by(degrees, expected):
    return np.abs((degrees - expected + 180) % 360 - 180).max()


@pytest.mark.parametrize(
    "settings",
    [
        {"times": burst_times()},
        {"times": burst_times().astype(np.float32), "prf": 1000},
        {"times": UTC_SECONDS + burst_times()},
        {"prf": 1000, "dwell_pulses": 32, "dwell_seconds": 0.1037},
    ],
    ids=["times", "float32", "utc", "settings"],
)
def test_bursts_are_dwells_on_the_true_clock_and_nothing_is_lost(settings):
    source = array(640, **settings)
    found, stream = spans(source), source.stream
    assert_allclose(
        [stream.prf, stream.dwell_pulses, stream.dwell_seconds], [1e3, 32, 0.1037], 1e-5
    )
    assert [(span.dwell, span.n_frames, span.stretch) for span in found] == [
        (dwell, 3, 0) for dwell in range(20)
    ]
    assert [span.first_frame for span in found[:4]] == [0, 10, 21, 31]
    starts = np.array([span.epoch + span.first_frame / 100 for span in found])
    assert_allclose(starts - stream.dated * UTC_SECONDS, 0.1037 * np.arange(20), atol=2e-5)
    assert n_lost(found) == 0 and not told(source)
    assert "40 pulses at the ends of dwells" in " ".join(source.asides)


def test_a_missing_burst_and_a_hole_in_one_are_losses():
    times = np.delete(burst_times(every=0.1), np.r_[5 * 32 : 6 * 32, 330:340])
    source = array(len(times), times=times)
    assert n_lost(spans(source)) == 3 + 1
    assert "gap of 0.168 s after 160 pulses, and 1 more" in told(source)[0]


def test_holes_in_an_unbroken_train_are_no_dwells():
    times = np.delete(np.arange(3000), np.r_[200:250, 900:920, 1300:1400, 2500:2510]) / 1000
    source = array(len(times), times=times)
    assert source.stream.dwell_pulses is None and n_lost(spans(source)) == 18


@pytest.mark.parametrize(
    "spoil",
    [
        lambda times: (times + 900).astype(np.float32),
        lambda times: times.round(6),
        lambda times: times.round(4),
        lambda times: times + UTC_SECONDS,
        lambda times: times + np.random.default_rng(1).normal(0, 0.1 / 3000, len(times)),
        lambda times: times + np.random.default_rng(1).uniform(0, 0.8 / 3000, len(times)),
    ],
    ids=["float32", "microseconds", "coarse", "utc", "jitter", "much jitter"],
)
def test_a_poor_clock_is_not_taken_for_uneven_pulses(spoil):
    source = array(30_000, times=spoil(np.arange(30_000) / 3000))
    assert len(spans(source)) == 1 and source.stream.prf == pytest.approx(3000, rel=1e-4)


EVEN = np.arange(600) / 1000


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"times": np.cumsum(np.tile([8e-4, 12e-4], 300))}, "staggered.* 0.8 to 1.2 ms"),
        ({"times": np.cumsum(np.tile([9e-4, 1e-3, 11e-4], 200)), "prf": 1000}, "staggered"),
        ({"times": np.cumsum(np.repeat([8e-4, 1e-3] * 5, 60))}, "staggered"),
        ({"times": np.random.default_rng(0).uniform(7e-4, 13e-4, 600).cumsum()}, "at random"),
        ({"times": EVEN % 0.3}, r"go back by 0.299 s at times\[300\]"),
        ({"times": np.where(EVEN == 0.007, np.nan, EVEN)}, r"times\[7\] is nan"),
        ({"times": EVEN[1:]}, "times must be 600 real numbers"),
        ({"times": (EVEN + UTC_SECONDS).astype(np.float32)}, "need float64"),
        ({"times": 1000 * EVEN, "prf": 1000}, "prf is 1000 Hz, but .* 1 Hz"),
        ({"times": EVEN + np.arange(600) // 8}, "have 8 pulses.* model.n_pulses to 8"),
        ({"prf": 1000, "azimuths": [1, 2]}, "azimuths must be 600"),
        ({"prf": 1000, "azimuths": EVEN * np.nan}, "azimuths are all missing.* source.rpm"),
        ({"prf": 1000, "azimuths": 360 * noise(600).real}, "jump about"),
        ({"prf": 1000, "overrides": {"source.dwell_pulses": 20}}, "source.dwell_seconds too"),
        ({"prf": 1000, "overrides": {"source.dwell_seconds": 1}}, "source.dwell_pulses too"),
        (
            {"prf": 100, "overrides": {"source.dwell_seconds": 0.1, "source.dwell_pulses": 20}},
            "lasts 0.2 s",
        ),
        ({}, "unless times are given"),
    ],
)
def test_bad_times_and_azimuths_are_refused_with_their_cause(given, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.detect(noise(600, 16), **given)


SECONDS = np.arange(12_000) / 2000
MIDDLES = SECONDS.reshape(-1, 10).mean(axis=1)


@pytest.mark.parametrize("rpm", [24, -45])
@pytest.mark.parametrize(
    ("store", "error"),
    [
        (lambda degrees: degrees, 1e-6),
        (lambda degrees: degrees % 360, 1e-6),
        (lambda degrees: (degrees + 180) % 360 - 180, 1e-6),
        (lambda degrees: np.round(degrees % 360 * 4096 / 360) * 360 / 4096, 0.06),
        (lambda degrees: np.round(degrees).astype(int) % 360, 0.25),
        (lambda degrees: degrees % 360 + 0.05 * noise(len(degrees)).real, 0.2),
    ],
    ids=["unwrapped", "360", "180", "12 bits", "whole degrees", "noisy"],
)
def test_each_frame_has_the_azimuth_of_its_middle(rpm, store, error):
    source = array(12_000, prf=2000, azimuths=store(350 + 6 * rpm * SECONDS), beamwidth=1.2)
    stream, degrees = source.stream, azimuths_of(source)
    assert (stream.turning, stream.bearing, stream.beamwidth) == (True, 0, 1.2)
    assert stream.rpm == pytest.approx(rpm, rel=1e-3) and not told(source)
    assert off_by(degrees, 350 + 6 * rpm * MIDDLES) < error
    assert degrees.min() >= 0 and degrees.max() < 360


def test_a_sector_scan_has_its_mean_speed():
    def to_and_fro(seconds):
        return np.abs(120 * seconds % 160 - 80) - 40

    source = array(12_000, prf=2000, azimuths=to_and_fro(SECONDS).round(1) % 360)
    assert source.stream.rpm == pytest.approx(20, rel=0.02) and not told(source)
    assert off_by(azimuths_of(source), to_and_fro(MIDDLES)) < 0.1


def test_a_few_corrupt_azimuths_are_mended():
    degrees = 144 * SECONDS % 360
    degrees[[0, 504, 505, 7004, 11_999]] = [200, np.nan, 1e30, 3, -999]
    degrees[3000:3200] = 0
    degrees[9000:9100] = np.random.default_rng(0).uniform(0, 360, 100)
    source = array(12_000, prf=2000, azimuths=degrees)
    assert off_by(azimuths_of(source), 144 * MIDDLES) < 1e-6
    assert told(source)[0].startswith("305 of the values of azimuths are missing or wild")


@pytest.mark.parametrize("wraps", [True, False])
def test_radians_are_noticed(wraps):
    radians = np.radians(144 * SECONDS)
    source = array(12_000, prf=2000, azimuths=radians % (2 * np.pi) if wraps else radians)
    assert "radians" in told(source)[0] and (source.stream.rpm == 24) == wraps


def test_azimuths_that_stay_put_are_a_bearing():
    source = array(600, prf=1000, azimuths=(359.9 + 0.1 * noise(600).real) % 360)
    assert not source.stream.turning and not spans(source)[0].azimuths
    assert source.stream.bearing == pytest.approx(359.9, abs=0.02)


@pytest.mark.parametrize("by_settings", [True, False])
def test_the_antenna_turns_on_through_the_pauses(by_settings):
    times = burst_times(every=1.7)
    given = {"rpm": 24, "bearing": 30} if by_settings else {"azimuths": (30 + 144 * times) % 360}
    source = array(640, times=times, **given)
    middles = times.reshape(20, 32)[:, :30].reshape(-1, 10).mean(axis=1)
    assert off_by(azimuths_of(source), 30 + 144 * middles) < 1e-6
    assert source.stream.rpm == 24 and not told(source)


CUBE = {"axes": "frame,pulse,bin", "prf": 1000, "first_range": 0, "range_step": 15}


@pytest.mark.parametrize("layout", ["bursts", "pulses", "table", "transposed"])
def test_a_cube_has_times_and_azimuths_for_each_burst_or_pulse(tmp_path, layout):
    table = burst_times().reshape(20, 32)
    times = {"bursts": table[:, 0], "pulses": table.ravel(), "table": table, "transposed": table.T}
    np.savez(tmp_path / "a.npz", sig=noise(20, 32, 2), time_s=times[layout], az=12 * times[layout])
    source = source_of("replay", file=tmp_path / "a.npz", **CUBE)
    found = spans(source)
    assert (len(found), found[-1].dwell, n_lost(found), told(source)) == (20, 19, 0, [])
    assert source.stream.rpm == pytest.approx(2)
    within = 0 if layout == "bursts" else np.array([0.0045, 0.0145, 0.0245])
    assert_allclose(found[7].azimuths, 12 * (7 * 0.1037 + within))


def test_text_columns_give_times_and_azimuths(tmp_path):
    times, samples = burst_times(), noise(640)
    rows = np.column_stack([times, np.radians(60 * times), samples.real, samples.imag])
    np.savetxt(
        tmp_path / "a.csv", rows, delimiter=",", header="time_s,azimuth_rad,I,Q", comments=""
    )
    stream = source_of("replay", file=tmp_path / "a.csv").stream
    assert (stream.prf, stream.dwell_pulses, stream.rpm) == (pytest.approx(1000), 32, 10)


@pytest.mark.parametrize(("n_wild", "turning"), [(20, False), (100, False), (400, True)])
def test_a_file_with_corrupt_azimuths_still_opens(tmp_path, n_wild, turning):
    rng = np.random.default_rng(0)
    degrees = rng.normal(130, 0.03, 600)
    degrees[rng.choice(600, n_wild, replace=False)] = rng.uniform(-360, 360, n_wild)
    np.savez(tmp_path / "a.npz", sig=noise(600, 2), azimuth_angle=degrees)
    source = source_of("replay", file=tmp_path / "a.npz")
    assert (source.stream.turning, source.stream.rpm) == (turning, None)
    assert "azimuth_angle" in told(source)[0] and not spans(source)[0].azimuths


@pytest.mark.parametrize(("every", "n_batches"), [(None, 1), (0.032, 1), (0.1, 20)])
def test_a_cube_without_times_is_not_joined_in_silence(saved, every, n_batches):
    source = source_of("replay", file=saved(noise(20, 32, 2)), dwell_seconds=every, **CUBE)
    assert len(spans(source)) == n_batches
    assert source.stream.untimed_bursts == ("--dwell-seconds" in str(source.notices)) == (not every)


def test_an_hour_of_bursts_is_read_with_no_list_of_them():
    samples = np.broadcast_to(noise(1, 1), (108_000 * 10, 1))
    bursts = {"prf": 1000, "dwell_pulses": 10, "dwell_seconds": 1 / 30}
    n_objects = sys.getallocatedblocks()
    source = source_of("array", samples=samples, start=3599, **bursts)
    assert sys.getallocatedblocks() - n_objects < 100_000
    found = spans(source)
    assert len(found) == 30 and n_lost(found) == 0


def clutter_spans(source, seconds, most_frames):
    return [batch.span for batch in list(source.read_clutter(seconds, most_frames))[1:]]


def test_the_seconds_of_clutter_are_those_of_the_clock():
    found = clutter_spans(array(6400, times=burst_times(200, 0.1)), 5, 10**6)
    assert [span.dwell for span in found] == list(range(50)) and n_lost(found) == 0


@pytest.mark.parametrize("rpm", [12, 24, 48, 31])
def test_the_clutter_of_a_turning_antenna_is_spread_round_the_circle(rpm):
    found = clutter_spans(array(40_000, prf=2000, rpm=rpm), None, 256)
    degrees = np.sort(np.concatenate([span.azimuths for span in found]))
    assert 200 < len(degrees) <= 256 and np.diff(degrees, append=degrees[0] + 360).max() < 20
