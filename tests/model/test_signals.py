"""Tails, integration, screening and the running correction."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from harness import noise
from streamproc import StreamprocError
from streamproc.calibration.screening import Screen
from streamproc.kernels.integration import Integrator
from streamproc.kernels.receiver import RunningCorrection
from streamproc.model.laws.tails import fit_tail


@pytest.mark.parametrize(
    "law, pfa, low, high",
    [
        (stats.expon(), 1e-2, 0.95, 1.05),
        (stats.pareto(3), 1e-3, 0.9, 1.1),
        (stats.pareto(3), 1e-4, 0.8, 1.25),
        (stats.expon(), 1e-3, 0.8, 1.1),
        (stats.beta(1, 9), 1e-4, 0.1, 1.1),
    ],
)
def test_thresholds_give_their_pfa_on_average_or_err_on_the_safe_side(law, pfa, low, high):
    tail = fit_tail(law.rvs((3000, 1, 600), random_state=0), pfa)
    assert low < law.sf(tail.thresholds).mean() / pfa < high
    assert ("extrapolated" in tail.method) == (pfa < 1e-2)
    assert 0.6 < tail.errors.mean() / tail.thresholds.std() < 1.7


def test_the_error_grows_when_false_alarms_come_in_bursts():
    values = np.random.default_rng(0).exponential(size=(1000, 1, 200))
    tail = fit_tail(values.repeat(10, axis=0), 2e-2)
    assert 0.6 < tail.errors.mean() / tail.thresholds.std() < 1.7


def test_a_pfa_beyond_the_data_is_refused():
    with pytest.raises(StreamprocError, match=r"cannot support a Pfa of 1e-05.*3000.*10000"):
        fit_tail(np.random.default_rng(0).exponential(size=(3000, 1, 2)), 1e-5)


def test_integration_is_a_geometric_mean_or_m_of_n_wherever_it_is_cut():
    values = np.random.default_rng(0).exponential(size=(40, 3, 2))
    recent = sliding_window_view(values, 5, axis=0)
    mean_log, three_of_five = Integrator(5), Integrator(5, 3)
    ours = np.concatenate([mean_log(part) for part in np.split(values, [2, 3, 17])])
    assert np.isnan(ours[:4]).all()
    np.testing.assert_allclose(ours[4:], stats.gmean(recent, axis=-1))
    np.testing.assert_array_equal(three_of_five(values)[4:] > 0.8, (recent > 0.8).sum(-1) >= 3)


def test_integration_passes_over_a_skipped_test_and_restarts_after_many():
    nan = np.nan
    ours = Integrator(2)(np.array([1, 4, nan, 16, nan, nan, 9, 1]))
    np.testing.assert_allclose(ours, [nan, 2, nan, 8, nan, nan, nan, 3])


def test_faults_are_screened_and_sound_cells_are_not():
    samples = noise(np.random.default_rng(0), 50, 10, 4)
    samples[10, 9:, 0] = samples[11, :, 0] = samples[12, :1, 0] = 0
    samples[20, :, 1] = 1 + 2j
    loud = samples[30, :, 2] * 100
    samples[30, :, 2] = loud.real.clip(-6, 6) + 1j * loud.imag.clip(-6, 6)
    samples[25, 3, 3] = np.inf
    screen = Screen()
    out, clipped = map(np.concatenate, zip(screen(samples[:21]), screen(samples[21:]), strict=True))
    spoilt = np.argwhere(~np.isfinite(out).all(axis=1)).tolist()
    assert spoilt == [[10, 0], [11, 0], [12, 0], [20, 1], [25, 3]]
    assert np.argwhere(clipped).tolist() == [[30, 2]]


def test_coarse_counts_are_not_taken_for_faults():
    counts = np.round(noise(np.random.default_rng(0), 2000, 10, 4) * 2)
    out, clipped = Screen()(counts)
    assert (np.isnan(out[:, 0]) | clipped).mean() < 0.002


def test_the_running_correction_is_mcmasters_on_all_that_has_come():
    white = noise(np.random.default_rng(0), 200, 10, 2)
    raw = (130 + 9 * white.real + 2 * white.imag) + 1j * (140 + 7 * white.imag)
    raw[50, :, 0] = np.nan
    correct = RunningCorrection(2, memory=1e6)
    ours = np.concatenate([correct(raw[:77])[0], correct(raw[77:])[0]])
    sound = np.delete(raw[:, :, 0], 50, axis=0).ravel()
    i, q = stats.zscore(sound.real), stats.zscore(sound.imag)
    leak = np.mean(i * q)
    np.testing.assert_allclose(
        ours[-1, :, 0], ((i - leak * q) / np.sqrt(1 - leak**2) + 1j * q)[-10:]
    )


def test_the_running_correction_follows_a_drifting_offset():
    raw = noise(np.random.default_rng(0), 3000, 10, 1)
    raw[1000:] += 5
    assert abs(RunningCorrection(1, memory=100)(raw)[0][2500:].mean()) < 0.05


def receiver_output(n_bins):
    """A tone at a fifth of the PRF in noise, on a strong offset: (frames, N, bins)."""
    tone = np.exp(0.4j * np.pi * np.arange(10))[:, None]
    return noise(np.random.default_rng(0), 1500, 10, n_bins) + tone + (8 - 5j)


@pytest.mark.parametrize("frame, size", [(700, 1e3), (700, 1e4j), (0, 1e3), (3, 1e4)])
def test_one_strong_pulse_leaves_the_running_correction_as_it_was(frame, size):
    raw = receiver_output(3)
    clean, _ = RunningCorrection(3, memory=3000)(raw)
    raw[frame, 4] += size
    hit, _ = RunningCorrection(3, memory=3000)(raw)
    assert abs(hit - clean)[701:].max() < 0.1


@pytest.mark.parametrize("gain, offset", [(10, 0), (0.1, 0), (3, 0), (1, 6), (0.1, 7.2 - 4.5j)])
@pytest.mark.parametrize("bins, settled", [(slice(None), 800), (slice(1), 1100)])
def test_the_running_correction_follows_a_step_wherever_it_is_cut(gain, offset, bins, settled):
    raw = receiver_output(3)
    clean, _ = RunningCorrection(3, memory=3000)(raw)
    raw[707:, :, bins] = raw[707:, :, bins] * gain + offset
    whole, _ = RunningCorrection(3, memory=3000)(raw)
    assert np.std((whole - clean)[settled:]) < 0.1 > abs((whole - clean)[settled:].mean())
    correct = RunningCorrection(3, memory=3000)
    parts = [correct(part)[0] for part in np.split(raw, [13, 711, 722])]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_strong_target_in_one_bin_is_not_taken_for_a_step():
    raw = receiver_output(3)
    raw[700:900, :, 1] += 100
    correct = RunningCorrection(3, memory=3000)
    assert abs(correct(raw)[0][700:900, :, 1]).min() > 50 and not correct.n_steps
