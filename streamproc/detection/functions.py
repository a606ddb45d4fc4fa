"""Detectors and their thresholds as plain functions, for notebooks and scripts."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array, adjoint, as_numbers
from streamproc.detection.cells import GivenTests, Hypotheses
from streamproc.detection.choice import Choice, Given, choose
from streamproc.detection.detector import Detector, Sizes, check_training, scored
from streamproc.detection.subspace import compiled
from streamproc.detection.thresholds.null_thresholds import null_threshold
from streamproc.errors import StreamprocError
from streamproc.kernels.matrices import Operands
from streamproc.model.covariance import check_positive_definite
from streamproc.model.subspaces import check_ranks, check_subspaces, complement


def statistic(
    detector: Given,
    cells: ArrayLike,
    scatter: ArrayLike,
    signal: ArrayLike,
    interference: ArrayLike | None = None,
    *,
    prior: ArrayLike | None = None,
    eta: float | None = None,
) -> Array:
    """A detector's statistic for each test. The leading axes of cells and scatter broadcast.

    detector       a name such as "b-rao-i", a class or an instance
    cells          Z (..., N, K)
    scatter        S (..., N, N): the sum, not the mean, of z zᴴ over the training cells
    signal         Φ (N, p)
    interference   Υ (N, q), or None
    prior, eta     Σ (N, N) and η, which the Bayesian detectors need

    Returns (...). A test whose input is not finite, or whose whitening matrix is singular, is NaN.
    """
    choice = choose(detector)
    name, plugin = choice.name, choice.instance or choice.make()
    cells, scatter = as_numbers("cells", cells), as_numbers("scatter", scatter)
    if cells.ndim < 2 or 0 in cells.shape[-2:] or scatter.shape[-2:] != (cells.shape[-2],) * 2:
        raise StreamprocError(
            f"cells must be (..., N, K) and scatter (..., N, N); they are {cells.shape} and "
            f"{scatter.shape}."
        )
    n_pulses = cells.shape[-2]
    signal = _columns("signal", signal, n_pulses)
    interference = _columns("interference", [] if interference is None else interference, n_pulses)
    if not signal.size:
        raise StreamprocError("signal needs at least one column.")
    check_subspaces(signal, interference)
    if plugin.bayesian and (prior is None or not _is_positive(eta)):
        raise StreamprocError(f"{name} is Bayesian: give it prior= and a positive eta=.")
    if prior is not None:
        prior = as_numbers("prior", prior).astype(complex)
        if prior.shape != (n_pulses, n_pulses):
            raise StreamprocError(f"prior must be {n_pulses} × {n_pulses}, not {prior.shape}.")
        check_positive_definite(prior, "prior")

    try:
        leading = np.broadcast_shapes(cells.shape[:-2], scatter.shape[:-2])
    except ValueError:
        raise StreamprocError(
            f"The leading axes of cells {cells.shape} and scatter {scatter.shape} do not broadcast."
        ) from None

    bank = Hypotheses(signal[None], prior, eta, np.eye(n_pulses))
    values = _score(plugin, Operands.from_arrays(cells, scatter), bank, interference)
    if plugin.min_training(n_pulses) >= n_pulses and len(values) and np.isnan(values).all():
        _refuse_singular(name, scatter)
    return values.reshape(leading)[()]


def _is_positive(value: object) -> bool:
    number = np.asarray(value)
    return number.shape == () and number.dtype.kind in "iuf" and bool(0 < number < np.inf)


def _score(plugin: Detector, operands: Operands, bank: Hypotheses, interference: Array) -> Array:
    if compiled(plugin):  # the kernel needs no preparation
        return scored(plugin, GivenTests(bank, None, operands, interference))
    cells, scatter = operands.cells.whole(), operands.scatter.hermitian()
    usable = np.isfinite(cells).all(axis=(1, 2)) & np.isfinite(scatter).all(axis=(1, 2))
    cells, scatter = cells[usable], scatter[usable]
    if interference.size:
        basis, bank = complement(interference), bank.without(interference)
        cells, scatter = adjoint(basis) @ cells, adjoint(basis) @ scatter @ basis
    values = np.full((len(operands), 1), np.nan)
    values[usable] = scored(plugin, GivenTests(bank, None, Operands.from_arrays(cells, scatter)))
    return values


def _columns(name: str, matrix: ArrayLike, n_pulses: int) -> Array:
    columns = as_numbers(name, matrix).astype(complex)
    if columns.size and (columns.ndim not in (1, 2) or len(columns) != n_pulses):
        raise StreamprocError(
            f"{name} must have N = {n_pulses} rows; its shape is {columns.shape}."
        )
    return columns.reshape(n_pulses, columns.size // n_pulses)


def _refuse_singular(detector: str, scatter: Array) -> None:
    """When no test at all could be scored, too few training cells is the likely cause."""
    first = scatter.reshape(-1, *scatter.shape[-2:])[0]
    if np.isfinite(first).all() and (rank := np.linalg.matrix_rank(first)) < len(first):
        raise StreamprocError(
            f"{detector} needs L ≥ N training cells, and the scatter matrix has rank {rank} with "
            f"N = {len(first)}. Train on more cells, or use a Bayesian detector such as b-rao-i."
        )


def threshold(
    detector: Given,
    pfa: float,
    *,
    n_pulses: int,
    n_cells: int,
    n_training: int,
    signal_rank: int,
    interference_rank: int = 0,
    eta: float | None = None,
) -> float:
    """The threshold that a detector's statistic exceeds with probability `pfa` under the model.

    That is Gaussian noise, whose covariance is drawn from the prior for a Bayesian detector. Real
    clutter needs a calibration instead.
    """
    choice = choose(detector)
    sizes = checked_sizes(
        choice, n_pulses, n_cells, n_training, signal_rank, interference_rank, eta
    )
    if not _is_positive(pfa):
        raise StreamprocError(f"A Pfa must be a positive number, not {pfa!r:.40}.")
    return null_threshold(choice, float(pfa), sizes).value


def checked_sizes(choice: Choice, *sizes: float | None) -> Sizes:
    """N, K, L, p, q and η, refused if the detector cannot work with them."""
    *counts, eta = sizes
    for name, count, least in zip(Sizes._fields, counts, (1, 1, 0, 1, 0), strict=False):
        if not isinstance(count, numbers.Integral) or count < least:
            raise StreamprocError(
                f"{name} must be a whole number of at least {least}, not {count}."
            )
    if eta is not None and not _is_positive(eta):
        raise StreamprocError(f"eta must be a positive number, not {eta!r:.40}.")
    checked = Sizes._make([*(int(count or 0) for count in counts), eta and float(eta)])
    check_ranks(checked.n_pulses, checked.signal_rank, checked.interference_rank)
    plugin = choice.make()
    check_training(choice.name, plugin, checked.n_pulses, checked.n_training)
    if plugin.bayesian and not (eta and eta + checked.n_training >= checked.n_pulses):
        raise StreamprocError(f"{choice.name} is Bayesian: give it a positive eta, with η + L ≥ N.")
    return checked._replace(eta=checked.eta if plugin.bayesian else None)
