"""The one rule that keeps targets out of the clutter, and the path sum beneath it."""

import itertools

import numpy as np
import pytest

import streamproc
from harness import add_target, clutter_of, k_clutter, noise, search_design
from streamproc.calibration.censoring import censored
from streamproc.calibration.paths import best_path
from streamproc.calibration.sampling import check_not_repeated


def left_out(pulses):
    """The share of each bin's cells that censoring leaves out, and the bins that it names."""
    clutter = clutter_of(pulses)
    kept, _ = censored(clutter, search_design(clutter), np.eye(10, dtype=complex))
    return np.isnan(kept.samples[:, 0]).mean(axis=0), kept.targets


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    gains, tolls = rng.normal(size=(4, 3, 4)), rng.random((4, 3))

    def worth(rows):
        total = sum(gains[row] for row in rows)
        for (step, *here), (_, *there) in itertools.pairwise(rows):
            if abs(here[0] - there[0]) > 1 or (here[1] - there[1]) % 4 == 2:
                return -np.inf
            total -= (here != there) * max(tolls[step, here[0]], tolls[step + 1, there[0]])
        return total

    every = (
        [(step, *place) for step, place in enumerate(places, first)]
        for first, stop in itertools.combinations(range(5), 2)
        for places in itertools.product(np.ndindex(3, 4), repeat=stop - first)
    )
    total, path = best_path(gains, tolls)
    assert total == pytest.approx(max(map(worth, every)))
    assert total == pytest.approx(worth([*map(tuple, path[::-1].tolist())]))


def test_an_empty_sea_is_kept_whole():
    shares, targets = left_out(k_clutter(24, 10))
    assert not shares.any() and targets == ()


@pytest.mark.parametrize("width_hz", [0, 15, 60, 300])
def test_a_lasting_target_is_left_out_whatever_the_width_of_its_doppler(width_hz):
    pulses, hertz = k_clutter(24, 10), np.fft.fftfreq(10_000, 1e-3)
    spectrum = np.exp(-(((hertz - 40) / (width_hz + 0.01)) ** 2) / 4)
    echo = np.fft.ifft(spectrum * noise(np.random.default_rng(0), 10_000))
    pulses[:, 8] += 10 * echo / np.sqrt(np.mean(abs(echo) ** 2))
    shares, targets = left_out(pulses)
    assert 9 in targets and shares[8] > 0.95
    # Bursts that touch it go with it, and a bin is over the median for half of the time at most.
    assert np.delete(shares, 8).max() < 0.5 and not shares[16:].any()


def test_a_burst_of_the_sea_stays_in():
    pulses = k_clutter(24, 10)
    pulses[4000:5000, 8] *= 10  # this sea's own last a third as long
    assert not left_out(pulses)[0].any()


def test_a_target_that_moves_is_left_out_only_where_it_is():
    shares, _ = left_out(add_target(k_clutter(24, 10), 5, 1, 300, 10, bins_per_second=1))
    assert shares[5:14].min() >= 0.1 and shares.max() < 0.25 and not shares[16:].any()


def test_clutter_that_repeats_itself_is_refused():
    pulses = k_clutter(24, 10)
    check_not_repeated(clutter_of(pulses))
    with pytest.raises(streamproc.StreamprocError, match="repeats itself"):
        check_not_repeated(clutter_of(np.tile(pulses[:337], (30, 1))[:10_000]))
