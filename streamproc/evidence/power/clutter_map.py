"""The clutter map: each bin's usual power, how far that swings, and how long a burst of it lasts.

It is drawn from the latest steps. Targets are few, so each figure is a quantile over time and then
over range, which they hardly move.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from streamproc.arrays import Array, power
from streamproc.evidence.power.steps import Step
from streamproc.model.medians import known_quantiles

_MEMORY_STEPS = 256  # That is a few periods of a swell.
_STEPS_BETWEEN_DRAWINGS = 16
_TROUGH = 0.2  # the quantiles of a bin's troughs
_CREST = 0.9  # and of its crests
_WIDEST_TARGET = 13  # bins. A narrower hump of the map is taken for a target that stays there,
_HUMP_DB = 3.0  # but for so much of it,
_FLUTTER = 0.03  # and for this share of the bin's fixed echo.
_AROUND = 129  # bins, of which targets visit less than three quarters
_AQ = 25
_SPECKLE_DB = 6.6  # Noise swings by this, over the root of the pulses in a step.
_CUBE_ROOT = np.log(10) / 30
_L = 0.5
_PQ = 50
_LEAST_SWING_DB = 2.0  # A receiver's gain is not trusted further.
_LAG_STEPS = 4
_BK = 200.0
_CM = 1
_BE = 2.0
_LONGEST_BURST_STEPS = 18.0
_SETTLING_SECONDS = 4.0


class Contrasts(NamedTuple):
    """A step held against the map. Arrays are (bins,), with NaN where a bin was not seen."""

    decibels: Array  # over the map
    swings: Array  # the same, in standard deviations of the clutter


class PowerMap:
    """Keeps the latest steps, and draws the map from them now and then.

    `burst_steps` (bins,) is the number of steps for which the clutter's power stays alike.
    """

    def __init__(self, fixed_powers: Array, step_seconds: float, n_pulses: int) -> None:
        """`fixed_powers` (bins,) are those of the echoes that were taken out further up."""
        n_bins = len(fixed_powers)
        self.burst_steps = np.full(n_bins, _LONGEST_BURST_STEPS)
        self._fixed_powers = fixed_powers
        self._step_seconds = step_seconds
        self._decibels = np.full((n_bins, _MEMORY_STEPS), np.nan, np.float32)
        self._means = np.zeros(n_bins, complex)
        self._n_steps = 0
        self._speckle_db = _SPECKLE_DB / n_pulses**0.5
        self._bends = np.full(n_bins, _CUBE_ROOT)
        self._levels = np.full(n_bins, np.nan)
        self._humps = np.zeros(n_bins)
        self._swings = np.full(n_bins, _LEAST_SWING_DB)

    def learn(self, steps: list[Step]) -> None:
        """Take in one or more steps."""
        for step in steps:
            self._decibels[:, self._n_steps % _MEMORY_STEPS] = step.decibels
            self._n_steps += 1
            self._means += (step.means - self._means) / min(self._n_steps, _MEMORY_STEPS)
        is_young = self._n_steps < _STEPS_BETWEEN_DRAWINGS
        if is_young or self._n_steps % _STEPS_BETWEEN_DRAWINGS < len(steps):
            self._draw()

    def contrasts(self, step: Step) -> Contrasts:
        """Hold a step against the map. What most bins gain at once is no target's."""
        excesses = step.decibels - self._levels
        known = np.sort(excesses[~np.isnan(excesses)])
        if len(known):
            excesses -= max(known[(len(known) - 1) // 2], 0.0)
        over_map = excesses + self._humps
        return Contrasts(over_map, self._evened(over_map) / self._swings)

    def _evened(self, decibels: Array) -> Array:
        """Put some contrasts on a scale on which the clutter's are nearly normal.

        For speckle that is the cube root of the power (Wilson and Hilferty, 1931), and for a
        texture its logarithm. The Box–Cox transform goes from one to the other.
        """
        return np.asarray(np.expm1(self._bends * decibels) / self._bends)

    def _draw(self) -> None:
        """Draw the map anew. A bin that has not been seen goes by its neighbours."""
        decibels = self._decibels[:, : self._n_steps]
        known = np.flatnonzero(~np.isnan(decibels).all(axis=1))
        if not len(known):
            return

        def everywhere(values: Array) -> Array:
            return np.interp(np.arange(len(decibels)), known, values[known])

        if _CM and len(known) > _WIDEST_TARGET:
            some = decibels[known[:: max(len(known) // 64, 1)]]
            (usual,) = known_quantiles(some, (0.5,))
            (common,) = known_quantiles((some - usual[:, None]).T, (0.5,))
            decibels = decibels - common
        troughs, levels, crests = known_quantiles(decibels, (_TROUGH, _L, _CREST))
        self._levels = everywhere(levels)
        self._humps = self._humps_of(self._levels)

        falls = ndimage.median_filter(everywhere(troughs - levels), _WIDEST_TARGET)
        usual = ndimage.median_filter(falls, _AROUND) / (special.ndtri(_TROUGH) - special.ndtri(_L))
        of_speckle = (self._speckle_db / usual.clip(_LEAST_SWING_DB)).clip(max=1) ** 2
        self._bends = of_speckle * _CUBE_ROOT
        nearby = self._evened(falls) / (special.ndtri(_TROUGH) - special.ndtri(_L))
        rises = self._evened(everywhere(crests - levels)) / (special.ndtri(_CREST) - special.ndtri(_L))
        around = ndimage.percentile_filter(rises, _AQ, _AROUND)
        self._swings = np.maximum(np.maximum(nearby, around), _LEAST_SWING_DB)

        persistence = ndimage.percentile_filter(everywhere(_persistence(decibels, levels)), _PQ, _AROUND)
        unsettled = 1 - self._n_steps * self._step_seconds / _SETTLING_SECONDS
        measured = 1 + _BK * (1 - of_speckle) * persistence.clip(0) ** _BE
        self.burst_steps = measured.clip(unsettled * _LONGEST_BURST_STEPS, _LONGEST_BURST_STEPS)

    def _humps_of(self, levels: Array) -> Array:
        """Return by how much each bin's level is more than clutter's. An opening keeps slopes."""
        padded = np.pad(levels, _WIDEST_TARGET, mode="edge")
        floor = ndimage.grey_opening(padded, _WIDEST_TARGET)[_WIDEST_TARGET:-_WIDEST_TARGET]
        fixed = ndimage.maximum_filter1d(self._fixed_powers + power(self._means), 3)
        with np.errstate(divide="ignore"):
            explained = np.maximum(floor + _HUMP_DB, 10 * np.log10(_FLUTTER * fixed))
        return np.asarray(np.maximum(levels - explained, 0))


def _persistence(decibels: Array, levels: Array) -> Array:
    """Return the correlation of being over its level with being so a little later, for each bin."""
    signs = np.nan_to_num(np.sign(decibels - levels[:, None]))
    products = signs[:, _LAG_STEPS:] * signs[:, :-_LAG_STEPS]
    return np.asarray(products.sum(axis=1) / np.maximum(np.count_nonzero(products, axis=1), 1))
