"""The tracker's parts, each against its formula, and the tracker on cells with no chain."""

import numpy as np
import pytest
from streamproc.detection.long_looks.history import History
from streamproc.detection.long_looks.looks import LongLook
from streamproc.kernels.lines import BOBBING, Look, measure_line
from streamproc.tracking.track_before_detect import LineSearch

import streamproc
from harness import noise, sea
from streamproc.model.messages.calibration import Clutter
from streamproc.tracking.plots import PLOT
from streamproc.tracking.scales import radar_of, sea_width_hz
from streamproc.tracking.score import level_for
from streamproc.tracking.tracker import MOST_TRACKS, MultiTargetTracker, Step


def looks_at(pulses):
    """Each look at pulses (pulses, bins), which come 70 at a time."""
    n_bins = pulses.shape[1]
    history, looker = History(n_bins, 250), LongLook(BOBBING, 160, n_bins, 1000.0)
    for first in range(0, len(pulses), 70):
        cells = pulses[first : first + 70].reshape(-1, 10, n_bins).swapaxes(1, 2)
        history.add(first, cells, np.zeros(n_bins, complex))
        for look in looker.take(history, np.zeros(n_bins)):
            yield look._replace(ratios=look.ratios.copy(), powers=look.powers.copy())


def test_a_look_is_the_hann_spectrum_of_its_pulses():
    pulses = noise(np.random.default_rng(0), 1000, 3)
    looks, taper = list(looks_at(pulses)), np.sin(np.pi * np.arange(160) / 160) ** 2
    assert [look.seconds for look in looks] == pytest.approx(0.08 * np.arange(1, 12))
    for look, first in zip(looks, range(0, 1000, 80), strict=False):
        spectra = np.fft.fft(pulses[first : first + 160].T * taper) / taper.sum()
        np.testing.assert_allclose(look.powers, abs(spectra) ** 2, rtol=1e-3, atol=1e-7)


def test_noise_gains_nothing_on_average_however_its_power_swings():
    """A likelihood ratio has a mean of 1 on noise, and these are tempered."""
    pulses = noise(np.random.default_rng(0), 20_000, 16)
    swings = np.exp(2 * np.sin(np.arange(20_000) / 400))[:, None]
    steady, swinging = (
        np.mean([look.ratios for look in looks_at(own)]) for own in (pulses, swings * pulses)
    )
    assert steady < 1 and swinging == pytest.approx(steady, rel=0.02)


def test_the_search_is_the_shiryaev_roberts_recursion():
    pulses = noise(np.random.default_rng(1), 2000, 4)
    pulses[:, 2] += 0.4 * np.exp(2j * np.pi * 0.25 * np.arange(2000))
    moves = np.exp(-0.5 * (np.arange(-2, 3) / 0.65) ** 2)
    search, sums = LineSearch(4, 160, 12.0), np.zeros((4, 160))
    for look in looks_at(pulses):
        moved = sum(move * np.roll(sums, by, 1) for by, move in enumerate(moves / moves.sum(), -2))
        sums, cues = look.ratios * (1 + moved), search.add(look)
    assert cues[["bin", "cell"]].tolist() == [(2, 40)]
    assert cues["score"][0] == pytest.approx(np.log(sums.max()), abs=1e-3)


@pytest.mark.parametrize("width_hz, prf", [(8, 1000), (40, 1000), (30, 5000)])
def test_the_width_of_a_sea_is_measured_through_noise_and_land(width_hz, prf):
    scene = {"clutter": "gaussian", "width_hz": width_hz, "cnr_db": 15, "land": "1-5"}
    config = sea(**scene, targets=[], seconds=10_000 / prf, prf=prf)
    stream = streamproc.Stream("sea", prf, np.arange(1, 15), np.arange(14.0))
    clutter = Clutter.of(stream, list(streamproc.iterate(config, stage="source")))
    assert sea_width_hz(clutter) == pytest.approx(width_hz, rel=0.25)


def test_a_line_is_measured_on_its_core_and_an_empty_cell_on_itself():
    powers = np.array([[0, 0.5, 100, 100, 0, 50, 5, 5, 0]], np.float32).T
    look = Look(BOBBING, 0.0, np.where(powers > 0, 50, 0.5).astype(np.float32), powers, 6.25)
    assert measure_line.py_func(look, 1, 0) == pytest.approx((3.0, 4, 100))
    assert measure_line.py_func(look._replace(powers=0 * powers), 4, 0) == (4, 1, 0)


def tracker_after(pulses):
    """With no plots. NaN is a bin that was not looked at."""
    bins = np.arange(1, pulses.shape[1] + 1)
    stream = streamproc.Stream("cells", 1000.0, bins, 15.0 * bins)
    tracker = MultiTargetTracker(radar_of(stream, 10), level_for(1.0, len(bins), 1000.0))
    frames = pulses.reshape(-1, 20, 10, len(bins)).swapaxes(2, 3)
    for index, cells in enumerate(frames):
        seen = np.isfinite(cells[:, :, 0])
        tracker.advance(Step(20 * index, seen, np.zeros(0, PLOT), cells, 1e-3))
    return tracker


def test_a_bin_that_is_not_looked_at_costs_its_track_nothing():
    pulses = noise(np.random.default_rng(2), 30_000, 32)
    pulses[:4000, 15] += np.exp(2j * np.pi * 0.2 * np.arange(4000))
    assert (len((gone := tracker_after(pulses)).confirmed), gone.n_confirmed) == (0, 1)
    pulses[4000:, 1:-1] = np.nan
    assert tracker_after(pulses).confirmed["number"].tolist() == [1]


def test_a_tone_in_every_bin_is_no_target():
    rng = np.random.default_rng(3)
    jammer = 30 * noise(rng, 32) * np.exp(2j * np.pi * 0.31 * np.arange(6000))[:, None]
    assert tracker_after(noise(rng, 6000, 32) + jammer).n_confirmed == 0


def test_it_holds_its_most_tracks_and_knows_of_more():
    rng, count = np.random.default_rng(4), MOST_TRACKS + 100
    cycles = (0.381966 * np.arange(count)) % 0.9 + 0.05
    pulses = noise(rng, 1400, count) + 3 * np.exp(2j * np.pi * np.outer(np.arange(1400), cycles))
    tracker = tracker_after(pulses.astype(np.complex64))
    assert len(tracker.confirmed) == tracker.n_confirmed == 4096 and tracker.overflowed
