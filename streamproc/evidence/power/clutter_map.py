"""The clutter map: each bin's usual power, how far that swings, and how long a burst of it lasts.

It is drawn from the latest steps. Targets are few, so each figure is a quantile over time and then
over range, which they hardly move.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from streamproc.arrays import Array, power
from streamproc.evidence.fixed import FLUTTER
from streamproc.evidence.power.steps import Pace, Step
from streamproc.model.medians import known_quantiles

_MEMORY_STEPS = 256  # That is a few periods of a swell.
_STEPS_BETWEEN_DRAWINGS = 16
_SETTLING_SECONDS = 4.0  # A younger map cannot yet tell that bursts are short.

_WIDEST_TARGET = 13  # bins. A narrower hump of the map is taken for a target that stays there,
_HUMP_DB = 3.0  # but for so much of it, and for the flutter of the bin's fixed echo.
_STEEPEST_DB = 1.0  # Clutter may fall by so much a bin, behind a step of gain.

_TROUGH = 0.2  # These quantiles of a bin's power give its swing.
_CREST = 0.9
_AROUND = 129  # bins, whose clutter is taken to be of one kind
_UNVISITED_PERCENT = 25  # of those, that no target crosses
_LEAST_SWING_DB = 2.0  # A receiver's gain is not trusted further.
_SPECKLE_DB = 7.4  # Noise swings by up to this, over the root of the pulses in a step.
_COHERENT = 0.65  # Clutter that is more alike from pulse to pulse has no fresh speckle in a step.
_LEAST_SPECKLE = 0.05  # Its share is then this, which keeps the Box–Cox exponent from zero.
_CUBE_ROOT = np.log(10) / 30  # as a rate of growth with decibels

# The power is held against that of so many steps before. The crests of the real seas outlast the
# correlation ρ that this gives, by about this factor times ρ² in steps.
_LAG_STEPS = 4
_BURST_FACTOR = 200.0
_LONGEST_BURST_STEPS = 13.0  # No crest of theirs stays in a bin for over four times as long.


class Contrasts(NamedTuple):
    """A step held against the map. Arrays are (bins,), with NaN where a bin was not seen."""

    decibels: Array  # over the map
    swings: Array  # the same, in standard deviations of the clutter


class PowerMap:
    """Keeps the latest steps, and draws the map from them now and then.

    `burst_steps` (bins,) is the clutter's correlation time: so many steps of it count as one.
    They are steps as an unbroken stream has them.
    """

    def __init__(self, fixed_powers: Array, pace: Pace, may_measure: bool = True) -> None:
        """`fixed_powers` (bins,) are those of the echoes that were taken out further up.

        Unless it `may_measure` the clutter's bursts, they are taken to be the longest.
        """
        n_bins = len(fixed_powers)
        self._fixed_powers = fixed_powers
        self._speckle_db = _SPECKLE_DB / pace.n_pulses**0.5
        self._step_seconds = pace.seconds
        self._lag = max(round(_LAG_STEPS / pace.sparseness), 1)
        self._may_measure = may_measure

        self._decibels = np.full((n_bins, _MEMORY_STEPS), np.nan, np.float32)
        self._means = np.zeros(n_bins, complex)
        self._correlations = np.zeros(n_bins, complex)
        self._counts = np.zeros(n_bins, int)
        self._n_steps = 0

        self.burst_steps = np.full(n_bins, _LONGEST_BURST_STEPS)
        self._levels = np.full(n_bins, np.nan)
        self._humps = np.zeros(n_bins)
        self._bends = np.full(n_bins, _CUBE_ROOT)
        self._swings = np.full(n_bins, _LEAST_SWING_DB)

    def learn(self, steps: list[Step]) -> None:
        """Take in some steps."""
        has_new_bins = False
        for step in steps:
            is_seen = ~np.isnan(step.decibels)
            self._decibels[:, self._n_steps % _MEMORY_STEPS] = step.decibels
            self._n_steps += 1
            self._counts += is_seen
            weights = is_seen / self._counts.clip(1, _MEMORY_STEPS)
            self._means += weights * (step.means - self._means)
            self._correlations += weights * (step.correlations - self._correlations)
            has_new_bins = bool((is_seen & (self._counts < _STEPS_BETWEEN_DRAWINGS)).any())
        if has_new_bins or self._n_steps % _STEPS_BETWEEN_DRAWINGS < len(steps):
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
        decibels = self._decibels[:, : self._n_steps]
        known = np.flatnonzero(~np.isnan(decibels).all(axis=1))
        if not len(known):
            return
        if len(known) > _WIDEST_TARGET:
            decibels = decibels - _common_changes(decibels[known[:: 1 + len(known) // _AROUND]])

        def everywhere(values: Array) -> Array:
            """A bin that has not been seen goes by its neighbours."""
            return np.interp(np.arange(len(decibels)), known, values[known])

        troughs, levels, crests = known_quantiles(decibels, (_TROUGH, 0.5, _CREST))
        self._levels = levels
        self._humps = self._humps_of(everywhere(levels))
        of_speckle = self._draw_swings(everywhere(troughs - levels), everywhere(crests - levels))

        if not self._may_measure:
            return
        # Where speckle accounts for the whole swing, only targets can make the power persist.
        persistence = everywhere(_persistence(decibels, levels, self._lag))
        persistence = ndimage.median_filter(persistence, _AROUND)
        measured = 1 + _BURST_FACTOR * (1 - of_speckle) * persistence.clip(0) ** 2
        unsettled = 1 - self._n_steps * self._step_seconds / _SETTLING_SECONDS
        self.burst_steps = measured.clip(unsettled * _LONGEST_BURST_STEPS, _LONGEST_BURST_STEPS)

    def _humps_of(self, levels: Array) -> Array:
        """Return by how much each bin's level is more than its clutter's.

        A morphological opening keeps a slope or a step of the levels, and loses a hump.
        """
        slope = _STEEPEST_DB * np.arange(len(levels))
        floor = np.maximum(_opened(levels), _opened(levels + slope) - slope)
        humps = levels - floor - _HUMP_DB
        with np.errstate(divide="ignore"):
            flutters = 10 * np.log10(FLUTTER * (self._fixed_powers + power(self._means)))
        return np.where(humps > 0, np.minimum(humps, levels - flutters), 0.0)

    def _draw_swings(self, falls: Array, rises: Array) -> Array:
        """Set each bin's swing, and return the share of its variance that is speckle's.

        Troughs show the swing even where targets pass. Crests also show spikes over a quiet floor.
        """
        falls = ndimage.median_filter(falls, _WIDEST_TARGET)
        usual_db = ndimage.median_filter(falls, _AROUND) / special.ndtri(_TROUGH)
        of_speckle = (self._speckle_db / usual_db.clip(_LEAST_SWING_DB)).clip(max=1) ** 2
        is_coherent = ndimage.median_filter(abs(self._correlations), _AROUND) > _COHERENT
        of_speckle[is_coherent] = _LEAST_SPECKLE
        self._bends = of_speckle * _CUBE_ROOT
        by_troughs = self._evened(falls) / special.ndtri(_TROUGH)
        by_crests = self._evened(rises) / special.ndtri(_CREST)
        by_crests = ndimage.percentile_filter(by_crests, _UNVISITED_PERCENT, _AROUND)
        self._swings = np.maximum(by_troughs, by_crests).clip(_LEAST_SWING_DB)
        return np.asarray(of_speckle)


def _opened(levels: Array) -> Array:
    """Return some levels without their humps. Each end is taken to go on level."""
    padded = np.pad(levels, _WIDEST_TARGET, mode="edge")
    return np.asarray(ndimage.grey_opening(padded, _WIDEST_TARGET)[_WIDEST_TARGET:-_WIDEST_TARGET])


def _common_changes(decibels: Array) -> Array:
    """Return what most of some bins (bins, steps) have over their medians in each step."""
    (usual,) = known_quantiles(decibels, (0.5,))
    (common,) = known_quantiles((decibels - usual[:, None]).T, (0.5,))
    return np.asarray(common)


def _persistence(decibels: Array, levels: Array, lag: int) -> Array:
    """Return the correlation of being over its level with being so a little later, for each bin."""
    signs = (decibels > levels[:, None]).view(np.int8) - (decibels < levels[:, None]).view(np.int8)
    products = signs[:, lag:] * signs[:, :-lag]
    n_pairs = np.count_nonzero(products, axis=1)
    return np.asarray(products.sum(axis=1) / np.maximum(n_pairs, 1))
