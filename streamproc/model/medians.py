"""Order statistics that pass over NaN, and a reference level along range."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Array

_REACH = 20  # bins on each side, which outvote a target of 16
_EDGE_BINS, _EDGE_DB = 5, 10.0


def known_quantile(values: Array, share: float = 0.5, axis: int = 0) -> Array:
    """The nearest value at or above a quantile. NumPy's nanquantile is far slower."""
    ranked = np.sort(values, axis=axis)
    known = np.count_nonzero(~np.isnan(ranked), axis=axis, keepdims=True)
    ranks = np.ceil(share * (known - 1).clip(0)).astype(int)
    return np.take_along_axis(ranked, ranks, axis).squeeze(axis)


def known_quantiles(rows: Array, shares: tuple[float, ...]) -> Array:
    """Return several quantiles (shares, rows) of each row of a matrix, with one sort."""
    ranked = np.sort(rows, axis=1)
    n_known = np.count_nonzero(~np.isnan(ranked), axis=1)
    ranks = np.outer(shares, (n_known - 1).clip(0)).round().astype(int)
    return np.asarray(ranked[np.arange(len(ranked)), ranks])


def range_trend(decibels: Array, total: Array | None = None) -> Array:
    """A running median of (bins, …), which keeps a slope or a step and loses a target.

    It goes on past each end at that end's level. A sea may be brighter there, but only by so much,
    and in no one Doppler by more than its `total` power is.
    """
    decibels = np.where(np.isnan(decibels), known_quantile(decibels), decibels)
    ends = []
    for side in (1, -1):
        edge, inner = _edge_and_inner(decibels[::side])
        rise = np.inf if total is None else np.subtract(*_edge_and_inner(total[::side]))
        level = np.minimum(edge, inner + np.clip(np.nan_to_num(rise), 0, _EDGE_DB))
        ends.append(level[None].repeat(_REACH, axis=0))
    around = sliding_window_view(np.concatenate([ends[0], decibels, ends[1]]), 2 * _REACH + 1, 0)
    return np.partition(around, _REACH, axis=-1)[..., _REACH]


def _edge_and_inner(decibels: Array) -> tuple[Array, Array]:
    return known_quantile(decibels[:_EDGE_BINS]), known_quantile(decibels[: 2 * _REACH + 1])
