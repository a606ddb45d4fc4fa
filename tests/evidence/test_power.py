"""The evidence of power: its measurements, and the broad echoes that it gives a track."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from harness import k_clutter, noise
from streamproc.evidence.power.clutter_map import PowerMap
from streamproc.evidence.power.steps import Canceller, Pace

POWER_ALONE = {"tracks.input": "power"}


def steps_of(pulses, n_pulses, frames_at_once=1000):
    canceller = Canceller(1, pulses.shape[1], n_pulses)
    frames = pulses.reshape(-1, 10, pulses.shape[1]).swapaxes(1, 2)
    steps = []
    for first in range(0, len(frames), frames_at_once):
        steps += canceller.add(10 * first, frames[None, first : first + frames_at_once], False)
    return steps


def map_of(pulses, n_pulses=80):
    power_map = PowerMap(np.zeros(pulses.shape[1]), Pace.unbroken(n_pulses / 0.08))
    power_map.learn(steps_of(pulses, n_pulses))
    return power_map


@pytest.mark.parametrize("n_pulses, frames_at_once", [(2, 1000), (7, 3), (80, 1)])
def test_a_steps_power_is_that_of_the_literal_formula(n_pulses, frames_at_once):
    pulses = noise(np.random.default_rng(0), 560, 4) + np.array([0, 0, 300, 1000j])
    pulses = pulses.astype(np.complex64)
    blocks = pulses.astype(complex).reshape(-1, n_pulses, 4)
    cancelled = (abs(blocks[1:] - blocks[:-1].mean(axis=1, keepdims=True)) ** 2).mean(axis=1)
    expected = np.minimum(cancelled, (abs(blocks[1:]) ** 2).mean(axis=1))
    found = [step.decibels for step in steps_of(pulses, n_pulses, frames_at_once)]
    np.testing.assert_allclose(found, 10 * np.log10(expected), atol=1e-6)


def test_bursts_are_measured_as_short_in_noise_and_as_long_under_a_slow_texture():
    rng = np.random.default_rng(1)
    speckle = noise(rng, 20_000, 32)
    slow = lfilter([1], [1, -0.9995], rng.normal(size=(30_000, 32)), axis=0)[10_000:]
    assert map_of(speckle).burst_steps.max() < 2
    assert map_of(speckle * 10 ** (slow / slow.std() / 5)).burst_steps.min() > 10


@pytest.mark.parametrize(
    "profile_db, humps",
    [
        (60 - 30 * np.log10(3 + np.arange(32)), []),
        (18.0 * (np.arange(32) >= 8) - 30 * np.log10(3 + np.arange(32)), []),
        (15.0 * np.isin(np.arange(32), [11, 12, 13]), [11, 12, 13]),
    ],
)
def test_the_map_takes_in_a_slope_and_a_step_but_not_a_target_that_stays(profile_db, humps):
    pulses = noise(np.random.default_rng(2), 8000, 32) * 10 ** (profile_db / 20)
    contrasts = [map_of(pulses).contrasts(step).swings for step in steps_of(pulses, 80)[:9]]
    assert np.flatnonzero(np.median(contrasts, axis=0) > 2).tolist() == humps


def with_broad_echo():
    pulses = k_clutter(32, 16)
    pulses[:, 12] += 10 * k_clutter(1, 16, shape=50, seed=1)[:, 0]
    return pulses


def test_power_alone_holds_a_broad_echo_and_a_stricter_setting_takes_longer():
    starts = []
    for rate in (1, 1e-9):
        chosen = POWER_ALONE | {"tracks.false_per_hour": rate}
        (track,) = streamproc.detect(with_broad_echo(), 1000, overrides=chosen).summary["tracks"]
        assert (round(track["bin"]), track["evidence"], track["detector"]) == (13, "power", "")
        starts.append(track["start_seconds"])
    assert starts[0] < 6
    assert starts[1] > starts[0] + 1


@pytest.mark.parametrize("seconds, n_tracks", [(18, 1), (3, 0)])
def test_on_a_swell_a_broad_echo_is_tracked_only_if_it_outlasts_a_wave(seconds, n_tracks):
    source = {"type": "synthetic", "clutter": "swell", "n_bins": 32, "seconds": 30}
    batches = streamproc.iterate({"source": source}, stage="detector")
    pulses = np.concatenate([batch.echoes for batch in batches]).swapaxes(1, 2).reshape(-1, 32)
    echo = noise(np.random.default_rng(3), 1000 * seconds)
    pulses[12_000 : 12_000 + len(echo), 12] += 20 * pulses.std() * echo
    tracks = streamproc.detect(pulses, 1000, overrides=POWER_ALONE).summary["tracks"]
    assert [round(track["bin"]) for track in tracks] == [13] * n_tracks


def test_a_car_is_tracked_past_fixed_echoes_in_five_seconds_at_12_hz():
    rng = np.random.default_rng(4)
    seconds = np.arange(60) / 12
    metres = 110 - 17 * seconds
    car = np.exp(-((metres[:, None] - np.arange(128)) ** 2) / 2 - 96j * metres[:, None])
    pulses = noise(rng, 60, 128) + 300 * noise(rng, 128) + 20 * car
    chosen = {"source.carrier": 2.3e9}
    result = streamproc.detect(pulses, 12, ranges=np.arange(128.0), overrides=chosen)
    (track,) = result.summary["tracks"]
    assert track["start_seconds"] < 2.5
    assert track["speed_m_s"] == pytest.approx(17, rel=0.1)
