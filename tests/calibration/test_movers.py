"""A target that crosses bins is left out of the clutter, and a wave that does is kept."""

import dataclasses

import numpy as np
import pytest

from harness import clutter_of, k_clutter, noise, search_design
from streamproc.calibration.censoring import censored


def left_out(pulses, prf=1000):
    """Which cells (frames, bins) the censoring blanks."""
    clutter = clutter_of(pulses)
    clutter = dataclasses.replace(clutter, stream=dataclasses.replace(clutter.stream, prf=prf))
    kept, _ = censored(clutter, search_design(clutter), np.eye(10, dtype=complex))
    return np.isnan(kept.samples[:, 0])


@pytest.mark.parametrize(
    ("n_bins", "bins_per_second", "decibels", "prf"),
    [(64, 1.7, 9, 1000), (16, 1.3, 25, 1000), (64, 6, 6, 1000), (32, 2, 9, 100), (32, 2.5, 12, 30)],
)
def test_a_mover_is_left_out_where_it_is_and_seldom_elsewhere(
    n_bins, bins_per_second, decibels, prf
):
    seconds = np.arange(10 * prf) / prf
    offsets = (1 + bins_per_second * seconds)[:, None] - np.arange(n_bins)
    tone = np.exp(2j * np.pi * 0.37 * prf * seconds)[:, None]
    echo = 10 ** (decibels / 20) * np.exp(-(offsets**2)) * tone
    blanks = left_out(noise(np.random.default_rng(0), *echo.shape) + echo, prf)
    assert blanks[abs(offsets[5::10]) < 0.5].mean() > 0.95
    assert blanks[abs(offsets[5::10]) > 4].mean() < 0.05


@pytest.mark.parametrize("bins_per_second", [0.8, -2])
def test_waves_that_travel_through_the_swath_are_kept(bins_per_second):
    places = np.arange(32) - bins_per_second * np.arange(10_000)[:, None] / 1000
    swell_db = 6 * np.sin(2 * np.pi * places / 7) + 3 * np.sin(2 * np.pi * places / 11)
    assert left_out(k_clutter(32, 10) * 10 ** (swell_db / 20)).mean() < 0.01
