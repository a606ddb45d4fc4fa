"""The parts of a long look, each against its formula or its physics."""

import numpy as np
import pytest
from scipy import stats

import streamproc
from harness import noise, sea
from streamproc.detection.choice import choose
from streamproc.evidence.looks.cells import SIGNAL, SIZE, CellChooser, cut, normalised
from streamproc.evidence.looks.clutter_map import ClutterMap
from streamproc.evidence.looks.lengths import LookDesign
from streamproc.evidence.looks.look import LongLook
from streamproc.evidence.looks.paths import PathSums
from streamproc.evidence.looks.scorer import RARITY_STEP, LookScorer
from streamproc.evidence.looks.spectra import Spectrometer
from streamproc.evidence.looks.tests import ETA, LookTests
from streamproc.model.messages.calibration import Clutter
from streamproc.model.slowness import sea_width_hz

LENGTH = 128
FLAT = np.ones((1, LENGTH), np.float32)


def stream_of(n_bins):
    bins = np.arange(1, n_bins + 1)
    return streamproc.Stream("cells", 1000.0, bins, 15.0 * bins)


def spectra_of(pulses):
    """Each look at pulses (pulses, bins), which come 70 at a time."""
    n_bins = pulses.shape[1]
    spectrometer = Spectrometer(stream_of(n_bins), [LENGTH], 10)
    for first in range(0, len(pulses), 70):
        cells = pulses[first : first + 70].reshape(-1, 10, n_bins).swapaxes(1, 2)
        for _, spectrum in spectrometer.add(first // 10, cells[:, :, None], after_gap=False):
            yield spectrum._replace(values=spectrum.values.copy())


def ratios_of(pulses, detector="b-rao-i"):
    look = LongLook(stream_of(pulses.shape[1]), LookDesign(LENGTH))
    scorer = LookScorer(choose(detector))
    spectra = spectra_of(pulses)
    return np.array([look.ratios(one.values, one.fixed, scorer, 0).copy() for one in spectra])


def cells_at(spectra, doppler):
    n_bins = len(spectra)
    return cut(spectra, FLAT, np.zeros(n_bins, int), np.arange(n_bins), np.full(n_bins, doppler))


def test_a_look_is_the_hann_spectrum_of_its_pulses():
    pulses = noise(np.random.default_rng(0), 700, 3)
    taper = np.sin(np.pi * np.arange(LENGTH) / LENGTH) ** 2
    spectra = list(spectra_of(pulses))
    assert [spectrum.first_pulse for spectrum in spectra] == list(range(0, 573, 64))
    for spectrum in spectra:
        first = spectrum.first_pulse
        literal = np.fft.fft(pulses[first : first + LENGTH].T * taper) / taper.sum()
        # The three Dopplers around zero have the fixed echo taken out.
        np.testing.assert_allclose(spectrum.values[0, :, 2:-1], literal[:, 2:-1], atol=1e-5)


def test_a_fixed_echo_is_taken_out_and_a_bin_with_holes_is_not_seen():
    pulses = noise(np.random.default_rng(0), 3500, 3)
    pulses[:, 0] += 100
    pulses[3300:3330, 2] = np.nan
    last = list(spectra_of(pulses))[-2]
    assert last.fixed[0] and abs(last.values[0, 0]).max() < 0.5
    assert last.seen.tolist() == [True, True, False] and not last.values[0, 2].any()


@pytest.mark.parametrize("doppler", [5, 40, 125])
def test_the_cells_of_white_noise_are_white_and_a_tone_is_their_signal(doppler):
    """Some of these wrap round an end of the spectrum."""
    rng = np.random.default_rng(doppler)
    taper = np.hanning(LENGTH + 1)[:-1]
    cells = cells_at(np.fft.fft(noise(rng, 20_000, LENGTH) * taper).astype("c8"), doppler)
    np.testing.assert_allclose(cells.T @ cells.conj() / len(cells), np.eye(SIZE), atol=0.04)

    tone = np.exp(2j * np.pi * doppler * np.arange(LENGTH) / LENGTH)
    (cell,) = cells_at(np.fft.fft(tone * taper)[None].astype("c8"), doppler)
    assert abs(np.vdot(SIGNAL[:, 0], cell)) == pytest.approx(SIZE, rel=1e-4)


def test_the_cells_that_are_chosen_are_those_with_a_peak_in_their_middle():
    spectra = noise(np.random.default_rng(0), 40, LENGTH).astype("c8")
    powers = abs(spectra) ** 2
    middles = sum(np.roll(powers, by, 1) for by in (-1, 0, 1))
    wholes = sum(np.roll(powers, -by, 1) for by in range(-8, 8))
    no_land = np.zeros(40, bool)
    chosen = CellChooser(40, LENGTH).choose(spectra, FLAT, np.zeros(40, int), no_land)
    expected = np.argwhere(middles > 0.44 * wholes).tolist()
    assert np.column_stack([chosen.bins, chosen.dopplers]).tolist() == expected != []


@pytest.mark.parametrize("name", ["b-rao-i", "b-glrt-i", "b-2s-glrt-i"])
def test_the_quick_statistic_of_an_untrained_cell_is_the_papers(name):
    cells = normalised(noise(np.random.default_rng(0), 50, SIZE) + SIGNAL[:, 0])
    quick = choose(name).make().score_all(LookTests.of(cells, None))[:, 0]
    general = streamproc.statistic(
        name, cells[:, :, None], np.zeros((SIZE, SIZE)), SIGNAL, prior=np.eye(SIZE), eta=ETA
    )
    np.testing.assert_allclose(quick, general, rtol=1e-4)


def test_a_rarity_is_that_of_the_beta_law_of_a_tones_share():
    """On the sphere of n complex dimensions, one direction's share is Beta(1, n − 1)."""
    rng = np.random.default_rng(0)
    cells = normalised(noise(rng, 400, SIZE) + rng.uniform(0, 2, (400, 1)) * SIGNAL[:, 0])
    shares = abs(cells @ SIGNAL[:, 0].conj()) ** 2 / SIZE**2
    exact = -stats.beta(1, SIZE - 1).logsf(shares)
    rarities = LookScorer(choose("b-rao-i")).rarities(LookTests.of(cells, None))
    # A rarity is rounded down to its step. The ladder's own error is a tenth or so.
    errors = (exact - rarities)[exact < 20]
    assert exact.max() > 20 and errors.min() > -0.3 and errors.max() < RARITY_STEP + 0.3


def test_noise_gains_nothing_on_average_however_its_power_swings():
    """A likelihood ratio has a mean of 1 on noise, and these err low."""
    pulses = noise(np.random.default_rng(0), 14_000, 16)
    swings = np.exp(2 * np.sin(np.arange(14_000) / 400))[:, None]
    steady = ratios_of(pulses).mean()
    assert 0.5 < steady < 1 and ratios_of(swings * pulses).mean() == pytest.approx(steady, rel=0.03)


def test_a_cell_that_is_chosen_gains_nothing_by_that_alone():
    class Dice(streamproc.Detector):
        bayesian = True

        def statistic(self, cells, scatter, model):
            return abs(cells[:, 0, 0].real) * 1e4 % 1

    pulses = noise(np.random.default_rng(0), 14_000, 8)
    pulses[:, 3] += 10 * np.exp(2j * np.pi * 0.25 * np.arange(14_000))
    assert np.log(ratios_of(pulses, Dice)[:, 3, 32]).mean() < 0
    assert np.log(ratios_of(pulses)[:, 3, 32]).mean() > 5


def test_the_map_learns_the_seas_spectrum_and_not_a_targets():
    rng = np.random.default_rng(0)
    dopplers = np.arange(LENGTH)
    sea_db = 20 * np.exp(-(((dopplers - 30) / 12) ** 2))
    clutter = ClutterMap(np.ones(12, bool), LENGTH, 16)
    for _ in range(160):
        spectra = noise(rng, 12, LENGTH) * 10 ** (sea_db / 20)
        spectra[:4, 90] *= 100
        clutter.learn_spectrum(spectra.astype("c8"), np.zeros(12, bool))
    prior_db = -20 * np.log10(clutter.gains[0])
    np.testing.assert_allclose(prior_db - prior_db[100:].mean(), sea_db / 2, atol=0.7)


def test_the_sum_along_paths_is_the_shiryaev_roberts_recursion():
    rng = np.random.default_rng(1)
    moves = np.exp(-0.5 * (np.arange(-2, 3) / 0.5) ** 2)
    moves /= moves.sum()
    paths = PathSums(4, LENGTH, most_log_sum=70)
    sums = np.zeros((4, LENGTH))
    for _ in range(30):
        ratios = rng.uniform(0.3, 1.3, sums.shape).astype("f4")
        ratios[2, 127] = 3
        before = 1 + sum(move * np.roll(sums, by, 1) for by, move in enumerate(moves, -2))
        sums = ratios * before
        paths.add(ratios)
    np.testing.assert_allclose(paths.sums, sums, rtol=1e-4)

    (peak,) = paths.peaks(ratios, np.ones((1, 4, LENGTH), "c8"), 2.0)
    near = [125, 126, 127, 0, 1]
    assert peak["place"] == 2 and peak["doppler_hz"] == pytest.approx(-2, abs=0.1)
    assert peak["path_log_ratio"] == pytest.approx(np.log(sums.max()), abs=1e-3)
    added = np.log(sums[2, near].sum() / before[2, near].sum())
    assert peak["log_ratio"] == pytest.approx(added, abs=1e-3)


def test_a_line_in_several_bins_is_one_peak_that_is_measured_on_its_core():
    powers = np.array([0.01, 0.5, 100, 90, 0.01, 50, 5, 5, 0.01])
    spectra = np.full((1, 9, LENGTH), 0.1, "c8")
    spectra[0, :, 20] = np.sqrt(powers)
    ratios = np.full((9, LENGTH), 0.5, "f4")
    ratios[powers > 0.1, 20] = 1000
    paths = PathSums(9, LENGTH)
    paths.add(ratios)
    (peak,) = paths.peaks(ratios, spectra, 1.0)
    centroid = (2 * 100 + 3 * 90 + 5 * 50) / 240
    assert (peak["place"], peak["width"], peak["power"]) == pytest.approx((centroid, 4, 100))


@pytest.mark.parametrize("width_hz, prf", [(8, 1000), (40, 1000), (30, 5000)])
def test_the_width_of_a_sea_is_measured_through_noise_and_land(width_hz, prf):
    scene = {"clutter": "gaussian", "width_hz": width_hz, "cnr_db": 15, "land": "1-5"}
    config = sea(**scene, targets=[], seconds=10_000 / prf, prf=prf)
    stream = streamproc.Stream("sea", prf, np.arange(1, 15), np.arange(14.0))
    clutter = Clutter.of(stream, list(streamproc.iterate(config, stage="source")))
    assert sea_width_hz(clutter) == pytest.approx(width_hz, rel=0.25)
