import codecs

import numpy as np
import pytest
from scipy import stats

import literal
import streamproc
from harness import cli, noise, sea, statistics
from streamproc import StreamprocError
from streamproc.detection.choice import choose
from streamproc.detection.thresholds.null_thresholds import compute_entries, sizes_of
from streamproc.detection.thresholds.tables import read_table, shipped_table
from streamproc.model.laws.null_law import NullLaw

SIZES = {"n_pulses": 10, "n_cells": 4, "n_training": 12, "signal_rank": 7, "interference_rank": 3}
TRIALS = 30_000
PAPER = shipped_table("paper")


def trials(sigma2, rho, k, p, q, training, eta=14, seed=0):
    """The paper's model from its definition: R⁻¹ is a sum of η outer products."""
    rng = np.random.default_rng(seed)
    prior = sigma2 * rho ** abs(np.subtract.outer(range(10), range(10)))
    vectors = np.linalg.cholesky(np.linalg.inv(eta * prior)) @ noise(rng, TRIALS, 10, eta)
    root = np.linalg.cholesky(np.linalg.inv(vectors @ vectors.conj().mT))
    samples, interference = root @ noise(rng, TRIALS, 10, training), noise(rng, 10, q)
    cells = root @ noise(rng, TRIALS, 10, k) + 10 * interference @ noise(rng, TRIALS, q, k)
    return (cells, samples @ samples.conj().mT, noise(rng, 10, p), interference), {
        "prior": prior,
        "eta": eta,
    }


def assert_binomial(count, total, pfa):
    assert stats.binomtest(int(count), total, pfa).pvalue > 2e-4, count / total


@pytest.mark.parametrize(
    "sigma2, rho, k, p, q, training",
    [
        (1, 0.9, 4, 7, 3, 12),
        (100, 0.1, 4, 7, 3, 12),
        (0.01, 0.99, 4, 2, 4, 12),
        (5, 0.5, 6, 3, 5, 8),
        (1, 0.9, 2, 1, 0, 11),
    ],
)
def test_simulated_false_alarms_match_the_pfa(sigma2, rho, k, p, q, training):
    arrays, model = trials(sigma2, rho, k, p, q, training, seed=round(100 * rho))
    sizes = dict(zip(SIZES, (10, k, training, p, q), strict=True))
    for name in literal.PAPER if training >= 10 else literal.PAPER[:3]:
        values = streamproc.statistic(name, *arrays, **model)
        for pfa in (1e-2, 1e-3):
            assert_binomial(
                (values > streamproc.threshold(name, pfa, **sizes, eta=14)).sum(), TRIALS, pfa
            )


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
def test_kellys_and_the_beta_law_are_met_exactly(pfa):
    kelly = streamproc.threshold("glrt-i", pfa, n_pulses=8, n_cells=1, n_training=20, signal_rank=1)
    assert kelly == pytest.approx(pfa ** (-1 / (20 - 8 + 1)), rel=1e-9)
    ours = streamproc.threshold("b-glrt-i", pfa, **SIZES | {"n_cells": 1}, eta=14.5)
    assert stats.beta.cdf(1 / ours, 26.5 - 10 + 1, 7) == pytest.approx(pfa, rel=1e-7)


def test_importance_sampling_is_within_its_stated_error_far_into_the_tail():
    law, pfas = NullLaw(3, 2, 4, 19, 23), [1e-2, 1e-4, 1e-6, 1e-9]
    for pfa, (value, error) in zip(pfas, law.quantiles("determinant-ratio", pfas), strict=True):
        assert abs(value - law.determinant_ratio_quantile(pfa)) < 4 * error < 0.02 * value


def test_the_papers_table_is_what_the_laws_give():
    entries = read_table(PAPER)
    assert {entry.pfa for entry in entries} == {1e-2, 1e-3, 1e-4, 1e-5, 1e-6}
    assert all(entry.method and entry.error is not None for entry in entries)
    first = entries[:5]
    again = compute_entries(
        choose(first[0].detector), [entry.pfa for entry in first], sizes_of(first[0])
    )
    assert [e.threshold for e in again] == pytest.approx([e.threshold for e in first], rel=2e-3)


def test_other_settings_are_computed_once_and_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    value = streamproc.threshold("b-glrt-i", 3e-3, **SIZES, eta=15)
    (cached,) = tmp_path.rglob("*.csv")
    cached.write_text(cached.read_text().replace(repr(value), "123.0"))
    assert streamproc.threshold("b-glrt-i", 3e-3, **SIZES, eta=15) == 123
    cached.write_text("torn")
    assert streamproc.threshold("b-glrt-i", 3e-3, **SIZES, eta=15) == value


def test_a_plugin_with_no_law_is_simulated():
    ours = streamproc.threshold("ace", 1e-2, n_pulses=10, n_cells=1, n_training=14, signal_rank=1)
    arrays, _ = trials(3, 0.8, 1, 1, 0, 14)
    assert_binomial((streamproc.statistic("ace", *arrays) > ours).sum(), TRIALS, 1e-2)


@pytest.mark.parametrize(
    "name, change, cause",
    [
        ("glrt-i", {"n_training": 9}, "at least 10 training cells"),
        ("b-rao-i", {"signal_rank": 8}, r"p \+ q > N"),
        ("b-rao-i", {"eta": None}, "Bayesian"),
        ("b-rao-i", {"n_cells": 0}, "n_cells"),
        ("b-rao-i", {"pfa": 1.5}, "Pfa"),
    ],
)
def test_impossible_settings_are_refused(name, change, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.threshold(name, **{"pfa": 1e-3, "eta": 14, **SIZES} | change)


def paper_chain(**detector):
    return {
        "model": {"prior": "exponential", "signal": [0, 50], "interference": [200, 300, 400, -200]},
        "source": {
            "type": "synthetic",
            "clutter": "paper",
            "n_bins": 18,
            "seconds": 100,
            "inr_db": 10,
        },
        "normalise": {"method": "none"},
        "detector": {"pfa": 1e-2, "table": "model", **detector},
    }


def test_the_chain_holds_the_models_pfa_on_the_papers_clutter():
    threshold = streamproc.threshold(
        "b-rao-i", 1e-2, **SIZES | {"signal_rank": 2, "interference_rank": 4}, eta=14
    )
    one_window = statistics(paper_chain())[:, 7, 0]
    assert_binomial((one_window > threshold).sum(), len(one_window), 1e-2)


def thresholds_from(table, overrides=None):
    return next(streamproc.iterate(paper_chain(table=str(table)), overrides)).thresholds


SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "titled": lambda text: f"Seuils de détection\n\n{text}\n\n".encode("cp1252"),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "table.csv").write_bytes(SAVED[form](PAPER.read_text()))
    assert read_table(tmp_path / "table.csv") == read_table(PAPER)


def test_a_table_made_by_the_command_serves_its_settings_and_no_others(tmp_path):
    table = tmp_path / "table.csv"
    cli("thresholds", "--out", table, "--sizes", "10,4,12,2,4,14", "--detector", "b-glrt-i")
    glrt = {"detector.name": "b-glrt-i"}
    assert thresholds_from(table, glrt) == thresholds_from(PAPER, glrt) != thresholds_from(PAPER)
    for change, cause in {
        "detector.name": ("b-rao-i", "detector = b-rao-i"),
        "model.n_cells": (3, "n_cells = 3, and the table has 4"),
        "model.eta": (20, "eta = 20"),
        "detector.pfa": (0.02, "pfa = 0.02"),
        "normalise.method": ("power", "normalisation = power"),
    }.items():
        with pytest.raises(StreamprocError, match=f"made for other settings.*{cause[1]}"):
            thresholds_from(table, glrt | {change: cause[0]})
    table.write_text(table.read_text().replace("\n1,", "\n3,"))
    with pytest.raises(StreamprocError, match="version 3"):
        thresholds_from(table, glrt)


def test_a_table_whose_names_a_spreadsheet_has_put_in_capitals_is_used(tmp_path):
    (table := tmp_path / "typed.csv").write_text(
        "version,detector,n_pulses,n_cells,n_training,signal_rank,interference_rank,eta,"
        "normalisation,estimator,calibration,doppler_hz,pfa,threshold,error,method\n"
        "1,B-GLRT-I,10,4,12,1,0,14,WHITENED,scm,,,0.01,1.44,0,typed\n"
        "1,b-glrt-i,10,4,12,1,0,14,whitened,scm,,,0.001,1.61,0,typed\n"
    )
    detector = {"name": "b-glrt-i", "pfa": 0.01, "table": table}
    config = {"source": {"type": "synthetic", "seconds": 0.1}, "detector": detector}
    assert (next(streamproc.iterate(config)).thresholds == 1.44).all()


def test_a_great_many_named_dopplers_get_the_thresholds_that_each_would_alone():
    config, dopplers = sea(seconds=0.1), np.linspace(-500, 499, 600)
    many, few = (
        next(streamproc.iterate(config, {"model.dopplers": own.tolist()}, stage="detector"))
        for own in (dopplers, dopplers[::100])
    )
    np.testing.assert_allclose(many.thresholds[::100], few.thresholds, rtol=1e-5)
