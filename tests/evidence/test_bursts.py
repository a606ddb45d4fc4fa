"""A staring radar that sends bursts, through the whole chain. Echoes are built from physics."""

import numpy as np
import pytest

import streamproc
from streamproc.arrays import complex_normal
from streamproc.evidence.power.bursts import BurstCanceller
from streamproc.evidence.power.steps import Pace
from streamproc.model.messages.calibration import Clutter

PRF = 1000
N_BINS = 16
CARRIER = 9.39e9
RADAR = {"source.carrier": CARRIER, "source.first_range": 0, "source.range_step": 15}


def times_of(dwell_pulses, dwell_seconds, seconds=8):
    starts = np.arange(0, seconds, dwell_seconds)
    return (starts[:, None] + np.arange(dwell_pulses) / PRF).ravel()


def noise_at(times, n_bins=N_BINS):
    return complex_normal(np.random.default_rng(0), len(times), n_bins)


def echo(metres):
    response = np.exp(-((metres[:, None] / 15 - np.arange(N_BINS)) ** 2))
    return response * np.exp(-4j * np.pi * CARRIER / 299_792_458 * metres)[:, None]


@pytest.mark.parametrize(
    ("dwell_pulses", "dwell_seconds", "closing", "amplitude", "evidence"),
    [(32, 0.1, 5, 3, "power"), (100, 1.0, -4, 3, "frames"), (100, 0.25, 3, 1, "looks")],
)
def test_each_evidence_alone_holds_a_target_over_the_pauses(
    dwell_pulses, dwell_seconds, closing, amplitude, evidence
):
    times = times_of(dwell_pulses, dwell_seconds)
    samples = noise_at(times) + amplitude * echo(120 - closing * times)
    result = streamproc.detect(samples, times=times, overrides=RADAR | {"tracks.input": [evidence]})
    rows = result.tracks
    assert set(rows["track"]) == {1}
    assert rows["seconds"][0] < 4
    assert rows["seconds"][-1] >= 7
    assert not rows["coasting"].any()
    assert rows["range_m"] == pytest.approx(120 - closing * rows["seconds"], abs=10)
    assert rows["speed_m_s"] == pytest.approx(closing, abs=0.5)
    assert result.summary["dropped_frames"] == 0


@pytest.mark.parametrize("new_phases", [False, True])
def test_fixed_echoes_get_no_track_and_a_slow_target_is_not_one(new_phases):
    times = times_of(30, 0.2, seconds=10)
    samples = noise_at(times) + 5 * echo(120 - 0.3 * times)
    samples[:, [2, 13]] += [100, 10j]
    if new_phases:
        samples *= np.repeat(np.exp(2j * np.pi * np.random.default_rng(1).random(50)), 30)[:, None]
    result = streamproc.detect(samples, times=times, overrides=RADAR)
    assert set(result.tracks["track"]) == {1}
    assert result.tracks["bin"] == pytest.approx(9, abs=1)
    assert np.isin(result.detections["bin"].round(), [3, 14]).sum() < 15


def test_a_target_whose_doppler_is_folded_gets_a_track_at_a_low_duty():
    times = times_of(50, 0.5, seconds=12)
    samples = noise_at(times) + 10 * echo(40 + 12 * times)
    overrides = RADAR | {"tracks.input": ["frames"]}
    rows = streamproc.detect(samples, times=times, overrides=overrides).tracks
    assert set(rows["track"]) == {1}
    assert rows["speed_m_s"][-10:] == pytest.approx(-12, abs=0.5)


def test_one_bin_trains_on_earlier_bursts():
    times = times_of(30, 0.1)
    summary = streamproc.detect(noise_at(times, 1), times=times).summary
    assert summary["tests"] > 0.8 * 10 * summary["frames"]


def test_a_detector_whose_look_outlasts_a_dwell_is_refused():
    times = times_of(30, 0.1)
    with pytest.raises(streamproc.StreamprocError, match="a dwell has 30"):
        streamproc.detect(noise_at(times), times=times, detector="long-look")


def test_no_sensitivity_is_claimed():
    times = times_of(900, 1.0, seconds=6)
    summary = streamproc.detect(noise_at(times), times=times, overrides=RADAR).summary
    assert summary["tracks"] == []
    assert summary["sensitivity"] is None


def test_a_step_sums_brief_bursts_without_their_own_means():
    canceller = BurstCanceller(Pace(40, 20, length=60, stride=80, seconds=0.08))
    tone = 2 * np.exp(2j * np.pi * 0.25 * np.arange(20))
    steps = []
    for first_pulse, fixed in ((0, 30), (40, -30j)):
        frames = (fixed + tone).reshape(1, 2, 1, 10)
        steps += canceller.add(first_pulse, frames[:, :1], after_gap=True)
        steps += canceller.add(first_pulse + 10, frames[:, 1:], after_gap=False)
    (step,) = steps
    assert step.first_pulse == 0
    assert step.decibels == pytest.approx([10 * np.log10(4)])
    assert step.correlations == pytest.approx([1j])


def test_clutter_tells_a_pause_from_a_loss():
    stream = streamproc.Stream("bursts", PRF, np.arange(1, 2), np.zeros(1))
    spans = [
        streamproc.Span(0, 2),
        streamproc.Span(2, 2, dwell=1),
        streamproc.Span(10, 2, dwell=2, idle=6),
        streamproc.Span(20, 2, dwell=3, idle=12),
    ]
    batches = [streamproc.Frames(span, np.ones((2, 10, 1), complex)) for span in spans]
    given = [batch.span for batch in Clutter.of(stream, batches).batches()]
    assert [(span.stretch, span.dwell) for span in given] == [(0, 0), (0, 1), (0, 2), (1, 3)]
