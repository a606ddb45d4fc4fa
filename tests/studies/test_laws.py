"""Studies of simulated data, against detection theory."""

import numpy as np
import pytest
from scipy import integrate, stats

from streamproc.studies.study import Study

SWEEP = {"first": 4, "last": 19, "step": 3}


def measured(study, model=None, inject=None, source=None, **tables):
    tables |= {"study": study, "model": model or {}, "source": source or {}}
    return Study(tables | {"inject": {"snr_db": SWEEP} | (inject or {})}).run()[0]


def kelly_pd(snr, pfa, n_pulses, n_training):
    """Kelly's law for one cell: a noncentral F, given a loss factor that has a Beta law."""
    spare = n_training - n_pulses + 1
    threshold, loss = stats.f.isf(pfa, 2, 2 * spare), stats.beta(spare + 1, n_pulses - 1)
    return integrate.fixed_quad(
        lambda beta: loss.pdf(beta) * stats.ncf.sf(threshold, 2, 2 * spare, 2 * snr * beta),
        0,
        1,
        n=60,
    )[0]


@pytest.fixture(scope="module")
def kelly():
    study = {"detectors": "glrt-i", "thresholds": "model", "null_trials": 40_000}
    model = {"n_pulses": 6, "n_cells": 1, "signal": [130]}
    return measured(study, model, source={"covariance": "fixed"})


def test_pd_follows_kellys_law(kelly):
    law = [kelly_pd(10 ** (snr / 10), 1e-2, 6, 12) for snr in kelly.curves.snrs]
    assert kelly.curves.pd.value[0] == pytest.approx(law, abs=0.015)
    assert kelly.pfa.low[0] < 1e-2 < kelly.pfa.high[0]


def test_the_roc_follows_kellys_law(kelly):
    law = [kelly_pd(10.0, pfa, 6, 12) for pfa in kelly.curves.roc_pfas]
    value, low, high = (part[0, 2] for part in kelly.curves.roc)
    assert np.all(np.abs(value - law) < high - low)
    assert (high - low)[-5:].max() < 0.04


def test_pd_intervals_cover_the_law_although_the_threshold_is_rough():
    study = {"detectors": "glrt-i", "thresholds": "matched", "pfa": 0.05, "null_trials": 300}
    model = {"n_pulses": 2, "n_cells": 1, "n_training": 4, "signal": [130]}
    tables = {"study": study | {"trials": 2000}, "model": model, "source": {"covariance": "fixed"}}
    tables["inject"] = {"snr_db": {"first": 6, "last": 6}}
    tables["case"] = [{"label": f"repeat {number}"} for number in range(20)]
    law, pds = kelly_pd(10**0.6, 0.05, 2, 4), [result.curves.pd for result in Study(tables).run()]
    assert sum(pd.low.item() < law < pd.high.item() for pd in pds) >= 17


@pytest.mark.parametrize("amplitudes", ["gaussian", "even", "rank-one"])
def test_a_sure_prior_gives_the_noncentral_chi_square_of_a_known_covariance(amplitudes):
    study = {"detectors": "b-2s-glrt-i", "trials": 4000, "pfa": 0.05, "null_trials": 20_000}
    model = {"n_cells": 3, "signal": [100, 270], "eta": 1e6, "sigma2": 7}
    curves = measured(study, model, {"amplitudes": amplitudes}).curves
    law = stats.ncx2.sf(stats.chi2.isf(0.05, 12), 12, 2 * 10 ** (curves.snrs / 10))
    assert curves.pd.value[0] == pytest.approx(law, abs=0.03)


@pytest.mark.parametrize(("amplitudes", "shares"), [("even", [1, 1, 1]), ("rank-one", [3, 0, 0])])
def test_amplitudes_share_the_whitened_energy_as_named(amplitudes, shares):
    overrides = {"study.detectors": "ace", "model.signal": [0, 70, 300]}
    study = Study({"inject": {"amplitudes": amplitudes}}, overrides)
    injection = study.experiments[0].injection
    echoes = injection.targets(np.random.default_rng(0), 5, 1).echoes[:, 0]
    gram = echoes.conj().swapaxes(1, 2) @ np.linalg.solve(injection.covariance, echoes)
    np.testing.assert_allclose(3 * np.linalg.eigvalsh(gram)[:, :0:-1], [shares] * 5, atol=1e-9)


def test_a_target_between_two_hypotheses_loses_what_the_filter_does():
    study = {"detectors": "b-2s-glrt-i", "trials": 4000, "pfa": 0.05, "null_trials": 20_000}
    result = measured(study, {"n_cells": 1, "eta": 1e6, "rho": 0}, {"doppler": 240})
    gain = (np.sinc(0.4) / np.sinc(0.04)) ** 2
    law = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, 2 * gain * 10 ** (result.curves.snrs / 10))
    assert result.doppler == 200
    assert result.curves.pd.value[0] == pytest.approx(law, abs=0.03)
    assert result.curves.scr_offset == pytest.approx(-10)  # the gain of ten pulses


def test_a_jammer_in_the_known_subspace_changes_nothing():
    study, model = {"detectors": ["b-rao-i", "ca-cfar"], "trials": 200}, {"interference": [-300]}
    sea = {"type": "synthetic", "n_bins": 8, "seconds": 6}
    weak, strong = (measured(study, model, {"inr_db": inr}, dict(sea)) for inr in (0, 80))
    np.testing.assert_allclose(strong.thresholds, weak.thresholds, rtol=1e-6)
    np.testing.assert_array_equal(strong.curves.pd.value, weak.curves.pd.value)


def test_the_normaliser_caps_a_target_only_if_that_comes_first():
    study = {"detectors": "2s-glrt-i", "trials": 400, "thresholds": "matched"}
    sea = {"type": "synthetic", "n_bins": 1, "seconds": 40}
    strong, named = {"snr_db": {"first": 60, "last": 60}}, {"normalise": {"method": "whitened"}}
    before, after = (
        measured(study, {}, strong | {"order": order}, dict(sea), **named).curves.pd.value.item()
        for order in ("before", "after")
    )
    assert before < 0.5
    assert after == 1
