"""Names for the array types, and small operations on stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.errors import StreamprocError

Array = NDArray[Any]


def as_numbers(name: str, given: Any) -> Array:
    """A caller's argument as an array of numbers, or an error that names it."""
    try:
        array = np.asarray(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise StreamprocError(f"{name} must be an array of numbers, not {given!r:.60}.")
    return array


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def power(values: Array) -> Array:
    """|z|², element by element."""
    return values.real**2 + values.imag**2


def decibels(powers: Array) -> Array:
    """Return 10 log₁₀ of some powers, or NaN where one is not over zero."""
    return np.asarray(10 * np.log10(np.where(powers > 0, powers, np.nan)))


def complex_normal(rng: np.random.Generator, *shape: int) -> Array:
    """Independent CN(0, 1) values. Drawing in pieces gives the same values as drawing at once."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * np.sqrt(0.5)


def frozen(array: Array, dtype: type) -> Array:
    """A contiguous read-only view, so that each kernel is compiled for one array type only."""
    view: Array = np.ascontiguousarray(array, dtype)
    view = view.view() if view.flags.aligned else view.copy()
    view.setflags(write=False)
    return view


def whitener_of(covariance: Array) -> Array:
    """The lower triangular W with W Σ Wᴴ = I."""
    return np.linalg.inv(np.linalg.cholesky(covariance))


def blanked(samples: Array, cells: Array | None) -> Array:
    """Samples (frames, N, bins) with NaN in some cells (frames, bins)."""
    return (
        samples if cells is None or not cells.any() else np.where(cells[:, None], np.nan, samples)
    )
