"""The clutter map: the power that each bin usually has, and how far it usually swings.

Both are running means (Nitzberg, 1986), in decibels. They are learnt from the troughs above all,
since a target only ever adds power.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array, power
from streamproc.evidence.power.steps import Step
from streamproc.kernels.lanes import kernel

_MEMORY_STEPS = 250  # That is a few periods of a swell.
_STEPS_BETWEEN_DRAWINGS = 8
_WIDEST_TARGET = 13  # bins. A narrower hump of the map is taken for a target that stays there,
_HUMP_DB = 3.0  # but for so much of it,
_SWAY = 0.03  # and for this share of the bin's fixed echo, which flutters.
_LEAST_SWING_DB = 2.0  # A receiver's gain is not trusted further.
_AROUND = 33  # bins, whose swings and common changes are taken together
_BESIDE = 5
_TROUGH_TO_SWING = 2.5  # the deviation of a normal variable, over the mean of its negative part


class Contrasts(NamedTuple):
    """A step held against the map. Arrays are (bins,), with NaN where a bin was not seen."""

    decibels: Array  # over the map
    swings: Array  # the same, in units of the clutter's swing
    departures: Array  # from the bin's own usual level, in those units


class PowerMap:
    """Learns from each step, after that step has been held against it."""

    def __init__(self, n_bins: int) -> None:
        self._levels = np.zeros(n_bins)
        self._troughs = np.zeros(n_bins)
        self._counts = np.zeros(n_bins)
        self._means = np.zeros(n_bins, complex)
        self._humps = np.zeros(n_bins)
        self._swings = np.full(n_bins, _LEAST_SWING_DB)
        self._n_steps = 0

    def add(self, step: Step, fixed_powers: Array) -> Contrasts:
        """Take in a step. `fixed_powers` are those of the echoes that were taken out before it."""
        decibels = 10 * np.log10(step.powers)
        excesses = _learn(
            decibels, step.means, self._swings, self._levels, self._troughs, self._counts, self._means
        )
        self._n_steps += 1
        if self._n_steps < _STEPS_BETWEEN_DRAWINGS or self._n_steps % _STEPS_BETWEEN_DRAWINGS == 0:
            self._draw(fixed_powers)

        # What most bins gain at once is a change of gain, or interference.
        _less_common_rise(excesses)
        over_map = excesses + self._humps
        return Contrasts(over_map, over_map / self._swings, excesses / self._swings)

    def _draw(self, fixed_powers: Array) -> None:
        known = np.flatnonzero(self._counts)
        if not len(known):
            return
        every = np.arange(len(self._levels))
        levels = np.interp(every, known, self._levels[known])
        # An opening keeps a slope or a step, and loses a hump.
        padded = np.pad(levels, _WIDEST_TARGET, mode="edge")
        floor = ndimage.grey_opening(padded, _WIDEST_TARGET)[_WIDEST_TARGET:-_WIDEST_TARGET]
        flutter = _SWAY * ndimage.maximum_filter1d(fixed_powers + power(self._means), 3)
        with np.errstate(divide="ignore"):
            explained = np.maximum(floor + _HUMP_DB, 10 * np.log10(flutter))
        self._humps = np.maximum(levels - explained, 0)

        swings = _TROUGH_TO_SWING * np.interp(every, known, self._troughs[known])
        beside = ndimage.uniform_filter1d(swings, _BESIDE)
        around = ndimage.uniform_filter1d(swings, _AROUND)
        self._swings = np.maximum(np.maximum(beside, around), _LEAST_SWING_DB)


@kernel
def _learn(
    decibels: Array,
    step_means: Array,
    swings: Array,
    levels: Array,
    troughs: Array,
    counts: Array,
    means: Array,
) -> Array:
    """Bring the running means up to date, and return each bin's excess over its earlier level."""
    excesses = np.full(len(decibels), np.nan)
    for position, value in enumerate(decibels):
        if not np.isfinite(value):
            continue
        if not counts[position]:
            levels[position] = value
        counts[position] = min(counts[position] + 1, _MEMORY_STEPS)
        weight = 1 / counts[position]
        excess = value - levels[position]
        excesses[position] = excess
        levels[position] += weight * min(excess, swings[position])
        troughs[position] += weight * (max(-excess, 0.0) - troughs[position])
        means[position] += weight * (step_means[position] - means[position])
    return excesses


def _less_common_rise(excesses: Array) -> None:
    """Take the median of the swath from some excesses, if it is positive."""
    known = np.sort(excesses[~np.isnan(excesses)])
    if len(known):
        excesses -= max(known[(len(known) - 1) // 2], 0.0)
