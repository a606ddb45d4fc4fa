"""The clutter map: the power that each bin usually has, and how far it usually swings.

Both are taken from low quantiles of the bin's latest steps, since a target only ever adds power.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array, power
from streamproc.evidence.power.steps import Step
from streamproc.model.medians import known_quantiles

_MEMORY_STEPS = 256  # That is a few periods of a swell.
_STEPS_BETWEEN_DRAWINGS = 16
_USUAL = 0.4  # This quantile is a bin's level,
_TROUGH = 0.1  # and this one lies a standard deviation under it.
_WIDEST_TARGET = 13  # bins. A narrower hump of the map is taken for a target that stays there,
_HUMP_DB = 3.0  # but for so much of it,
_FLUTTER = 0.03  # and for this share of the bin's fixed echo.
_SPECKLE_DB = 6.6  # Noise swings by this, over the root of the pulses in a step.
_LEAST_SWING_DB = 2.0  # A receiver's gain is not trusted further.


class Contrasts(NamedTuple):
    """A step held against the map. Arrays are (bins,), with NaN where a bin was not seen."""

    decibels: Array  # over the map
    swings: Array  # the same, in units of the clutter's swing
    departures: Array  # from the bin's own level, in those units


class PowerMap:
    """Keeps the latest steps, and draws the map from them now and then."""

    def __init__(self, fixed_powers: Array, n_pulses: int) -> None:
        """`fixed_powers` (bins,) are those of the echoes that were taken out further up."""
        n_bins = len(fixed_powers)
        self._fixed_powers = fixed_powers
        self._decibels = np.full((n_bins, _MEMORY_STEPS), np.nan, np.float32)
        self._means = np.zeros(n_bins, complex)
        self._n_steps = 0
        self._levels = np.full(n_bins, np.nan)
        self._humps = np.zeros(n_bins)
        self._swings = np.full(n_bins, _LEAST_SWING_DB)
        self._speckle_db = _SPECKLE_DB / n_pulses**0.5

    def learn(self, step: Step) -> None:
        """Take in a step."""
        self._decibels[:, self._n_steps % _MEMORY_STEPS] = step.decibels
        self._n_steps += 1
        self._means += (step.means - self._means) / min(self._n_steps, _MEMORY_STEPS)
        if self._n_steps < _STEPS_BETWEEN_DRAWINGS or self._n_steps % _STEPS_BETWEEN_DRAWINGS == 0:
            self.draw()

    def contrasts(self, step: Step) -> Contrasts:
        """Hold a step against the map. What most bins gain at once is no target's."""
        excesses = step.decibels - self._levels
        known = np.sort(excesses[~np.isnan(excesses)])
        if len(known):
            excesses -= max(known[int(_USUAL * (len(known) - 1))], 0.0)
        over_map = excesses + self._humps
        return Contrasts(over_map, self._in_swings(over_map), excesses / self._swings)

    def draw(self) -> None:
        """Draw the map anew. A bin that has not been seen goes by its neighbours."""
        troughs, levels = known_quantiles(self._decibels[:, : self._n_steps], (_TROUGH, _USUAL))
        known = np.flatnonzero(~np.isnan(levels))
        if not len(known):
            return
        every = np.arange(len(levels))
        self._levels = np.interp(every, known, levels[known])

        # An opening keeps a slope or a step, and loses a hump.
        padded = np.pad(self._levels, _WIDEST_TARGET, mode="edge")
        floor = ndimage.grey_opening(padded, _WIDEST_TARGET)[_WIDEST_TARGET:-_WIDEST_TARGET]
        fixed = ndimage.maximum_filter1d(self._fixed_powers + power(self._means), 3)
        with np.errstate(divide="ignore"):
            explained = np.maximum(floor + _HUMP_DB, 10 * np.log10(_FLUTTER * fixed))
        self._humps = np.maximum(self._levels - explained, 0)

        swings = np.interp(every, known, (levels - troughs)[known])
        self._swings = np.maximum(ndimage.median_filter(swings, _WIDEST_TARGET), _LEAST_SWING_DB)

    def _in_swings(self, decibels: Array) -> Array:
        """Put some contrasts on a scale on which the clutter's are nearly standard normal.

        For speckle that is the cube root of the power (Wilson and Hilferty, 1931), and for a
        texture its logarithm. The Box–Cox transform goes from one to the other.
        """
        of_speckle = np.minimum(self._speckle_db / self._swings, 1) ** 2
        rate = of_speckle / 3 * np.log(10) / 10
        return np.asarray(np.expm1(rate * decibels) / -np.expm1(-rate * self._swings))
