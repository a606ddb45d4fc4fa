"""The evidence of power: its measurements, and the broad echoes that it gives a track."""

import numpy as np
import pytest

import streamproc
from harness import k_clutter, noise
from streamproc.evidence.power import bright_peaks


def with_broad_echo(seconds):
    pulses = k_clutter(32, 16)
    pulses[: 1000 * seconds, 12] += 10 * k_clutter(1, 16, shape=50, seed=1)[: 1000 * seconds, 0]
    return pulses


def test_a_peak_is_measured_and_a_fixed_echo_is_passed_over():
    pulses = noise(np.random.default_rng(0), 200, 32)
    pulses[:, 10:12] += 30 * np.exp(2j * np.pi * 0.23 * np.arange(200))[:, None]
    pulses[:, 25] += 100
    (peak,) = bright_peaks(pulses.reshape(20, 10, 32).swapaxes(1, 2), 1000.0)
    measured = [peak[name] for name in ("place", "width", "doppler_hz", "power", "log_ratio")]
    assert measured == pytest.approx([10.5, 2, 230, 900, 1], rel=0.03)


@pytest.mark.parametrize("seconds, n_tracks", [(16, 1), (3, 0)])
def test_an_echo_with_the_seas_own_spectrum_is_tracked_if_it_outlasts_a_wave(seconds, n_tracks):
    tracks = streamproc.detect(with_broad_echo(seconds), 1000).summary["tracks"]
    assert [round(track["bin"]) for track in tracks] == [13] * n_tracks


def test_power_alone_holds_it_with_no_detector_and_a_stricter_setting_takes_longer():
    pulses = with_broad_echo(16)
    starts = []
    for rate in (1, 1e-4):
        chosen = {"tracks.input": "power", "tracks.false_per_hour": rate}
        (track,) = streamproc.detect(pulses, 1000, overrides=chosen).summary["tracks"]
        assert (track["evidence"], track["detector"]) == ("power", "")
        starts.append(track["start_seconds"])
    assert starts[0] < 6 and starts[1] > starts[0] + 2
