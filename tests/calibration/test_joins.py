"""Bursts that were joined end to end show by their jumps of phase, and nothing else does."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from harness import clutter_of, noise
from streamproc.calibration.joins import joined_burst_pulses


def mover(seconds, n_bins=8):
    """Return a tone of 10 dB in one bin of noise, at the given times."""
    pulses = noise(np.random.default_rng(0), len(seconds), n_bins)
    pulses[:, 3] += 3 * pulses.std() * np.exp(2j * np.pi * 163 * seconds)
    return pulses


def burst_times(n_bursts, burst_pulses):
    starts = (burst_pulses / 1000 + 0.07) * np.arange(n_bursts)
    return (starts[:, None] + np.arange(burst_pulses) / 1000).ravel()


@pytest.mark.parametrize("burst_pulses", [16, 20, 64, 250])
def test_the_length_of_a_burst_is_measured(burst_pulses):
    pulses = mover(burst_times(8000 // burst_pulses, burst_pulses))
    assert joined_burst_pulses(clutter_of(pulses)) == burst_pulses


def test_an_unbroken_train_has_no_joins():
    assert joined_burst_pulses(clutter_of(mover(np.arange(8000) / 1000))) is None
    sea = lfilter([1], [1, -0.95], noise(np.random.default_rng(0), 8000, 8), axis=0)
    assert joined_burst_pulses(clutter_of(sea)) is None


def test_a_target_that_is_drawn_afresh_in_each_frame_is_no_burst():
    assert joined_burst_pulses(clutter_of(mover(burst_times(800, 10)))) is None


def test_another_radars_pulses_are_no_joins():
    pulses = mover(np.arange(8000) / 1000)
    pulses[::37] += 5 * noise(np.random.default_rng(1), *pulses[::37].shape)
    assert joined_burst_pulses(clutter_of(pulses)) is None


def test_joined_bursts_get_a_notice_and_a_caveat_until_they_are_timed():
    pulses = mover(burst_times(100, 40))
    quick = {"looks.enabled": False, "power.enabled": False}
    result = streamproc.detect(pulses, 1000, overrides=quick)
    assert any("source.dwell_pulses = 40 and" in notice for notice in result.notices)
    assert "source.dwell_seconds" in result.summary["caveat"]

    no_pause = {"source.dwell_pulses": 40, "source.dwell_seconds": 0.04}
    result = streamproc.detect(pulses, 1000, overrides=quick | no_pause)
    assert not any("phase jumps" in notice for notice in result.notices)
