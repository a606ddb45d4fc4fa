"""Thresholds at any size that is accepted, and singular matrices."""

import math

import numpy as np
import pytest
from scipy import stats

import literal
import streamproc
from harness import noise, statistics
from streamproc.detection.choice import choose
from streamproc.detection.thresholds.null_thresholds import compute_entries, sizes_of
from streamproc.detection.thresholds.tables import read_table, shipped_table
from streamproc.model.laws import null_law
from streamproc.model.laws.splitting import far_quantiles


@pytest.mark.parametrize("seed", range(12))
def test_the_laws_are_sound_when_training_is_scarce(seed, monkeypatch):
    monkeypatch.setattr(null_law.NullLaw, "n_draws", 20_000)
    rng = np.random.default_rng(seed)
    n_pulses, n_cells = int(rng.integers(2, 12)), int(rng.integers(1, 6))
    rank = int(rng.integers(1, n_pulses + 1))
    jammers, training = int(rng.integers(0, n_pulses - rank + 1)), n_pulses + seed % 3
    signal, interference = noise(rng, n_pulses, rank), noise(rng, n_pulses, jammers)
    cells, samples = noise(rng, 4000, n_pulses, n_cells), noise(rng, 4000, n_pulses, training)
    for name in literal.PAPER:
        choice = choose(name)
        eta = float(n_pulses) if choice.plugin.bayesian else None
        sizes = streamproc.Sizes(n_pulses, n_cells, 0 if eta else training, rank, jammers, eta)
        values = [entry.threshold for entry in compute_entries(choice, [0.1, 1e-4, 1e-12], sizes)]
        assert np.isfinite(values).all() and 0 < values[0] < values[1] <= values[2]
        if not eta:
            drawn = streamproc.statistic(
                name, cells, samples @ samples.conj().mT, signal, interference
            )
            assert stats.binomtest(int((drawn > values[0]).sum()), 4000, 0.1).pvalue > 1e-4


def test_a_heavy_tail_meets_its_exact_law():
    """With K = p = 1 and N = p, the energy is a ratio of gamma variables."""
    sizes = {"n_pulses": 1, "n_cells": 1, "n_training": 1, "signal_rank": 1}
    assert streamproc.threshold("2s-glrt-i", 1e-9, **sizes) == pytest.approx(1e9, rel=0.1)
    sizes = {"n_pulses": 10, "n_cells": 2, "n_training": 11, "signal_rank": 1}
    assert math.isfinite(streamproc.threshold("2s-glrt-i", 1e-2, **sizes))


def test_the_saddle_point_agrees_with_the_exact_law(monkeypatch):
    law = null_law.NullLaw(14, 14, 2, 30, 16)
    exact = law.determinant_ratio_quantile(1e-5)
    monkeypatch.setattr(null_law, "_MOST_EXACT_RATES", 0)
    assert law.determinant_ratio_quantile(1e-5) == pytest.approx(exact, rel=0.02)


def test_a_threshold_that_is_not_finite_is_neither_returned_nor_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    sizes = {"n_pulses": 4, "n_cells": 2, "n_training": 5, "signal_rank": 1}
    value = streamproc.threshold("glrt-i", 1e-2, **sizes)
    (cached,) = tmp_path.rglob("*.csv")
    for spoilt in ("nan", "inf"):
        cached.write_text(cached.read_text().replace(repr(value), spoilt))
        assert streamproc.threshold("glrt-i", 1e-2, **sizes) == value
    huge = {"n_pulses": 256, "n_cells": 256, "n_training": 256, "signal_rank": 256}
    monkeypatch.setattr(null_law.NullLaw, "determinant_ratio_quantile", lambda *_: math.inf)
    with pytest.raises(streamproc.StreamprocError, match="not a finite number"):
        streamproc.threshold("glrt-i", 1e-2, **huge)
    assert list(tmp_path.rglob("*.csv")) == [cached]


@pytest.mark.parametrize("name", ["glrt-i", "2s-glrt-i", "ace"])
@pytest.mark.parametrize("rank", [1, 3])
def test_no_singular_scatter_matrix_is_scored(name, rank):
    rng = np.random.default_rng(0)
    training = noise(rng, 10, 10) * np.geomspace(1, 1e-2, 10) @ noise(rng, 20_000, 10, 10)
    training[1:, :, 0] = 0
    scatter = training @ training.conj().mT
    values = streamproc.statistic(name, noise(rng, 10, 2), scatter, noise(rng, 10, rank))
    assert np.isfinite(values[0]) and np.isnan(values[1:]).all()


def test_subset_simulation_finds_the_far_quantiles_of_a_gamma_law():
    tails = [1e-2, 1e-6]
    found = far_quantiles(lambda z: (abs(z) ** 2).sum(axis=1), (6,), tails)
    for tail, (value, error) in zip(tails, found, strict=True):
        assert (
            stats.gamma(6).sf(value) == pytest.approx(tail, rel=0.25) and 0 < error < 0.02 * value
        )


def test_the_preset_table_is_what_plain_simulation_gives():
    entries = read_table(shipped_table("preset"))
    assert {entry.pfa for entry in entries} == {1e-2, 1e-3, 1e-4, 1e-5, 1e-6}
    assert {sizes_of(e) for e in entries} >= {
        sizes_of(e) for e in read_table(shipped_table("paper"))
    }
    cells = noise(np.random.default_rng(0), 40_000, 10, 16)
    cells /= np.sqrt(np.mean(abs(cells) ** 2, axis=1, keepdims=True))
    scatter = cells[..., 4:] @ cells[..., 4:].conj().mT
    for entry in entries:
        if sizes_of(entry)[:5] == (10, 4, 12, 1, 0) and entry.pfa == 1e-2:
            model = {"prior": np.eye(10), "eta": 14}
            values = streamproc.statistic(
                entry.detector, cells[..., :4], scatter, np.ones(10), **model
            )
            assert np.mean(values > entry.threshold) == pytest.approx(1e-2, rel=0.2)


@pytest.mark.parametrize("shape", [0.3, 1.5])
def test_the_preset_chain_holds_its_pfa_at_any_texture(shape):
    threshold = next(streamproc.iterate("preset", {"source.seconds": 1})).thresholds
    assert 0.8e-3 < np.mean(statistics("preset", {"source.shape": shape}) > threshold) < 1.25e-3


def test_the_preset_table_refuses_a_prior_that_it_was_not_made_for():
    with pytest.raises(streamproc.StreamprocError, match="prior is learnt"):
        statistics("preset", {"model.prior": "exponential"})
