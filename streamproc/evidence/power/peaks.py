"""From a step's contrasts to its plots."""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

_TARGET_SWINGS = np.array([2.0, 3.5])  # by which a target stands over the map, equally likely
_FADE = 0.3  # The chance that a target does not show in a step.
_SURE_SWINGS = 3.5  # Clutter's tail is heavier than the normal one beyond this,
_TAIL = 0.5  # so that each further swing adds only so many nats,
_MOST_SWINGS = 10.0  # up to this many swings.
_CORE_DB = 8.0  # A plot's bins lie within this of its peak.
_DIP_DB = 6.0  # A second peak is another target's only if a dip this deep lies before it.

_GRID = np.linspace(-2, _MOST_SWINGS, 121)


def _tabulated() -> Array:
    sure = np.minimum(_GRID, _SURE_SWINGS)
    shown = np.exp(np.outer(sure, _TARGET_SWINGS) - _TARGET_SWINGS**2 / 2).mean(axis=1)
    return np.asarray(np.log(_FADE + (1 - _FADE) * shown) + _TAIL * (_GRID - sure))


_LOG_RATIOS = _tabulated()


def log_ratios_of(swings: Array) -> Array:
    """Return the log likelihood ratio of a target against clutter, or 0 for a bin that is NaN."""
    return np.asarray(np.nan_to_num(np.interp(swings, _GRID, _LOG_RATIOS)))


@kernel
def find_peaks(decibels: Array, is_lit: Array) -> Array:
    """Return the strongest, the first and the last bin (peaks, 3) of each echo among lit bins."""
    n_bins = len(decibels)
    peaks = np.empty((n_bins, 3), np.int64)
    count = 0
    for position in range(n_bins):
        if not is_lit[position]:
            continue
        top = decibels[position]
        ends = [position, position]
        is_highest = True
        for which, side in enumerate((-1, 1)):
            other = position + side
            while 0 <= other < n_bins and decibels[other] > top - _CORE_DB and is_lit[other]:
                is_highest &= decibels[other] < top or (decibels[other] == top and side > 0)
                ends[which] = other
                other += side
        if is_highest:
            peaks[count, 0] = position
            peaks[count, 1] = ends[0]
            peaks[count, 2] = ends[1]
            count += 1
    return peaks[:count]
