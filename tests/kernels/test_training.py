import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyriemann.estimation import Covariances

import literal
from harness import noise
from streamproc.kernels.scatter import in_full
from streamproc.kernels.training import TrainingWindow, weights_of
from streamproc.model import covariance
from streamproc.model.geometry import lay_out, window_firsts

NONE = np.array([], int)


def matrices(window, snapshots, estimator="scm", prior=None, eta=14):
    pool, cells, _, _ = window(snapshots, np.ones(snapshots.shape[:2]))
    weights = None if estimator == "scm" else weights_of(estimator, pool, cells, prior, eta)
    return in_full(pool, cells, weights)


def sliding(n_bins, n_cells, n_training, estimator="scm", prior=None, eta=14):
    layout = lay_out(np.arange(1, n_bins + 1), NONE, n_cells, n_training, 1)
    window, prior = TrainingWindow(layout), np.eye(6) if prior is None else prior
    return lambda snapshots: matrices(window, snapshots, estimator, prior, eta)


@given(
    numbers=st.sets(st.integers(1, 40), min_size=1).map(sorted)
    | st.integers(1, 40).map(lambda n: range(1, n + 1)),
    excluded=st.sets(st.integers(1, 40), max_size=8),
    n_cells=st.integers(1, 4),
    n_training=st.integers(0, 9),
    guard=st.integers(0, 3),
    cut=st.integers(1, 11),
)
def test_scatter_is_the_sum_over_the_cells_that_the_rule_names(
    numbers, excluded, n_cells, n_training, guard, cut
):
    numbers = np.array(numbers)
    assume(len(window_firsts(numbers, n_cells)) and set(numbers) - excluded)
    layout = lay_out(numbers, np.array(sorted(excluded)), n_cells, n_training, guard)
    snapshots = noise(np.random.default_rng(0), 12, len(numbers), 3)
    window = TrainingWindow(layout)
    ours = np.concatenate([matrices(window, part) for part in np.split(snapshots, [cut])])
    for frame, (window, first) in itertools.product((0, cut, 11), enumerate(layout.firsts)):
        rule = literal.training_cells(numbers, excluded, first, n_cells, guard, frame)
        cells = np.array([snapshots[cell] for cell in itertools.islice(rule, n_training)]).reshape(
            -1, 3
        )
        want = cells.T @ cells.conj() * (1 if len(cells) == n_training else np.nan)
        np.testing.assert_allclose(ours[frame, window], want, atol=1e-12)


@pytest.mark.parametrize("n_bins, n_cells", [(1, 1), (14, 4), (34, 4)])
def test_unusable_cells_are_passed_over(n_bins, n_cells):
    snapshots = noise(np.random.default_rng(0), 30, n_bins, 6)
    snapshots[25, :] = snapshots[29, 6:9] = np.nan
    rule = literal.training_cells(
        range(n_bins), (), 0, n_cells, 1, 29, lambda *at: np.isfinite(snapshots[at][0])
    )
    cells = np.array([snapshots[cell] for cell in itertools.islice(rule, 12)])
    np.testing.assert_allclose(
        (sliding(n_bins, n_cells, 12)(snapshots)[29, 0]), cells.T @ cells.conj()
    )


def test_no_trace_remains_of_a_return_100_db_up():
    snapshots = noise(np.random.default_rng(0), 50_000, 1, 6)
    spiked = snapshots.copy()
    spiked[100] *= 1e5
    clean, after = sliding(1, 1, 12)(snapshots), sliding(1, 1, 12)(spiked)
    assert abs(after[112]).max() > 1e9
    np.testing.assert_array_equal(after[113:], clean[113:])


def spiky(count, size=6):
    rng = np.random.default_rng(0)
    return noise(rng, count, size) @ noise(rng, size, size) * rng.gamma(0.5, size=(count, 1))


def test_scm_and_tyler_agree_with_pyriemann():
    cells = spiky(300)
    scm = Covariances("scm", assume_centered=True).transform(cells.T[None])[0]
    np.testing.assert_allclose(covariance.sample_covariance(cells), scm, rtol=1e-10)
    last = sliding(1, 1, 300)(np.concatenate([cells, cells[:1]])[:, None])[-1, 0]
    np.testing.assert_allclose(last / 300, scm, rtol=1e-10)
    theirs = Covariances("tyl", assume_centered=True, tol=1e-12, n_iter_max=500).transform(
        cells.T[None]
    )[0]
    ours = covariance.tyler(cells)
    np.testing.assert_allclose(ours / np.trace(ours), theirs / np.trace(theirs), atol=1e-7)


@pytest.mark.parametrize("n_training", [3, 12])
def test_the_fixed_point_solves_its_equation_with_fewer_cells_than_pulses_too(n_training):
    cells, prior = spiky(n_training + 1), covariance.exponential(6, 2.0, 0.8)
    scatter = sliding(1, 1, n_training, "fixed-point", prior, 10)(cells[:, None])[:, 0]
    assert np.isnan(scatter[:-1]).all()
    inverse = np.linalg.inv((scatter[-1] + 10 * prior) / (n_training + 10))
    again = sum(6 * np.outer(z, z.conj()) / (z.conj() @ inverse @ z) for z in cells[:-1])
    np.testing.assert_allclose(scatter[-1], again, rtol=1e-6)


def test_the_normalised_scm_ignores_each_cells_power():
    cells = spiky(13)
    ours = sliding(1, 1, 12, "nscm")(cells[:, None])[-1, 0]
    np.testing.assert_allclose(
        ours, sum(6 * np.outer(z, z.conj()) / np.vdot(z, z) for z in cells[:-1])
    )
