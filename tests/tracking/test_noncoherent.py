"""The non-coherent look: its measurements, and the broad echoes that it gives a track."""

import numpy as np
import pytest
from streamproc.tracking.noncoherent import bright_plots

import streamproc
from harness import k_clutter, noise


def test_a_peak_is_measured_and_a_fixed_echo_is_passed_over():
    pulses = noise(np.random.default_rng(0), 200, 32)
    pulses[:, 10:12] += 30 * np.exp(2j * np.pi * 0.23 * np.arange(200))[:, None]
    pulses[:, 25] += 100
    (peak,) = bright_plots(pulses.reshape(20, 10, 32).swapaxes(1, 2), 1000.0)
    measured = [peak[name] for name in ("place", "width", "doppler", "power", "weight")]
    assert measured == pytest.approx([10.5, 2, 230, 900, 1], rel=0.03)


@pytest.mark.parametrize("seconds, n_tracks", [(16, 1), (3, 0)])
def test_an_echo_with_the_seas_own_spectrum_is_tracked_if_it_outlasts_a_wave(seconds, n_tracks):
    pulses = k_clutter(32, 16)
    pulses[: 1000 * seconds, 12] += 10 * k_clutter(1, 16, shape=50, seed=1)[: 1000 * seconds, 0]
    tracks = streamproc.detect(pulses, 1000).summary["tracks"]
    assert [round(track["bin"]) for track in tracks] == [13] * n_tracks
