"""The clutter map of a turning antenna: what each place usually holds, and where the land is.

The sea's level is that of the cells around. Land is too uneven for that, so there each cell goes by
its own earlier turns (Nitzberg, 1986). A fixed echo that stands alone is no land but a
target, such as a buoy or a boat at anchor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array
from streamproc.evidence.turning.arcs import GUARD_BEAMS, SIDE_BEAMS, Arc
from streamproc.model.medians import known_quantile, known_quantiles
from streamproc.model.messages.setup import Setup

MEMORY_TURNS = 8
_BEAM_DEVIATION = 0.3  # of a point's echo power along the azimuth, in beamwidths
_GUARD_BINS = 2
_SIDE_BINS = 8
_LINE_DB = 3.0  # A mean along one line has few cells, and is so much too high by chance.
_HIGHEST_SEA_DB = 20.0  # A higher cell counts for this in the sea's mean, since it may be a target.
_OPEN_SEA = (0.2, 0.4)  # These quantiles round the circle give the open sea's level and spread.
_SAMPLED_SECTORS = 48
_LAND_DB = 12.0  # Land stands so far over that level,
_LAND_SPREADS = 6.5  # and by so many spreads, since a young map still shows a spiky sea's crests,
_LAND_BEAMS = 4.5  # and it is wider than this,
_LAND_BINS = 13  # or deeper than this.
_LAND_LIKENESS = 0.4  # Fainter land shows by a pattern that is so alike from turn to turn.
_OVER_LAND_DB = 4.0  # The beam meets land a little differently on each turn.


class Contrasts(NamedTuple):
    """An arc held against the map. Each array is (frames, bins), over the whole arc."""

    powers: Array  # summed over the beam
    levels_db: Array  # of the clutter
    decibels: Array  # over that level, or minus infinity where it cannot be told
    is_land: Array
    mean_over_level: float  # the sea's mean power over its level, which is a mean of decibels


class SectorMap:
    """Keeps the mean power in decibels of each bin in each narrow sector."""

    def __init__(self, setup: Setup) -> None:
        self._beam_frames = max(setup.beam_frames, 1.0)
        # A sector is a third of a beam, but wider than a frame, so that no turn passes one over.
        sector_frames = max(setup.beam_frames / 3, 1.1)
        self._n_sectors = max(int(360 / (sector_frames * setup.frame_degrees)), 1)
        shape = (self._n_sectors, len(setup.stream.bins))
        self._decibels = np.full(shape, np.nan, np.float32)
        self._counts = np.zeros((self._n_sectors, 1))

    def contrasts(self, arc: Arc, powers: Array) -> Contrasts:
        """Hold an arc's powers (frames, bins) against the map, and then take them into it."""
        is_seen = powers > 0
        usual = np.nan_to_num(known_quantile(np.where(is_seen, powers, np.nan)), nan=1.0)
        powers = np.where(is_seen, powers, usual)
        powers = ndimage.gaussian_filter1d(powers, _BEAM_DEVIATION * self._beam_frames, axis=0)
        decibels = 10 * np.log10(powers)
        sectors = (arc.azimuths % 360 * (self._n_sectors / 360)).astype(int) % self._n_sectors

        before = self._decibels[sectors]
        weights = 1 / np.minimum(self._counts[sectors] + 1, MEMORY_TURNS)
        after = np.where(np.isnan(before), decibels, before + weights * (decibels - before))
        self._learn(arc, sectors, np.where(is_seen, after, before))

        sea_db = self._sea_level(decibels)
        is_land = self._is_raised(after) | self._is_patterned(decibels, before)
        near = (2 * math.ceil(self._beam_frames / 2) + 1, 3)
        land_db = ndimage.maximum_filter(np.nan_to_num(before, nan=np.inf), near)
        levels_db = np.where(is_land, np.maximum(land_db + _OVER_LAND_DB, sea_db), sea_db)
        over = np.where(is_seen, decibels - levels_db, -np.inf)
        of_sea = over[is_seen & ~is_land].clip(max=_HIGHEST_SEA_DB)
        mean_over_level = float(np.mean(10 ** (of_sea / 10))) if len(of_sea) else 1.0
        return Contrasts(powers, levels_db, over, is_land, mean_over_level)

    def _learn(self, arc: Arc, sectors: Array, decibels: Array) -> None:
        """Each sector learns once in a turn, from the highest of its frames."""
        entries = np.flatnonzero(np.diff(sectors, prepend=-1))
        highest = np.fmax.reduceat(decibels, entries)
        is_inner = (entries >= arc.inner.start) & (entries < arc.inner.stop)
        self._decibels[sectors[entries[is_inner]]] = highest[is_inner]
        self._counts[sectors[entries[is_inner]]] += 1

    def _sea_level(self, decibels: Array) -> Array:
        """Return the highest of three means: all round each cell, along its arc, along its spoke.

        A wave's crest may lie along an arc, and another radar's pulse lies along a spoke.
        """
        guard = math.ceil(GUARD_BEAMS * self._beam_frames) - 1
        reach = math.ceil((GUARD_BEAMS + SIDE_BEAMS) * self._beam_frames) - 1
        all_round = ndimage.uniform_filter(decibels, (2 * reach + 1, 2 * _SIDE_BINS + 1))
        along_arc = _mean_beside(decibels, guard, reach, axis=0) - _LINE_DB
        levels = np.maximum(all_round, along_arc)
        if decibels.shape[1] > _SIDE_BINS:
            along_spoke = _mean_beside(decibels, _GUARD_BINS, _GUARD_BINS + _SIDE_BINS, axis=1)
            levels = np.maximum(levels, along_spoke - _LINE_DB)
        return np.asarray(levels)

    def _is_patterned(self, decibels: Array, before: Array) -> Array:
        """Say which cells lie where the same ones stand over their neighbours on every turn."""
        beam = math.ceil(self._beam_frames)

        def signs(values: Array) -> Array:
            return np.asarray(np.sign(values - ndimage.uniform_filter(values, (2 * beam + 1, 3))))

        is_known = ~np.isnan(before)
        agreement = is_known * signs(decibels) * signs(np.where(is_known, before, decibels))
        likeness = ndimage.uniform_filter(agreement, (8 * beam + 1, 2 * _SIDE_BINS + 1))
        beside = (4 * beam + 1, _SIDE_BINS + 1)
        return np.asarray(ndimage.maximum_filter(likeness, beside) > _LAND_LIKENESS)

    def _is_raised(self, decibels: Array) -> Array:
        """Say which cells of the map lie by a raised patch that is too large for a ship."""
        known = np.flatnonzero(self._counts)
        if not len(known):
            return np.zeros(decibels.shape, bool)
        sampled = known[:: 1 + len(known) // _SAMPLED_SECTORS]
        open_sea_db, higher_db = known_quantiles(self._decibels[sampled].T, _OPEN_SEA)
        spread_db = np.nan_to_num(known_quantile(higher_db - open_sea_db))
        open_sea_db = ndimage.median_filter(
            np.nan_to_num(open_sea_db, nan=np.inf), 2 * _SIDE_BINS + 1
        )
        least_db = open_sea_db + max(_LAND_DB, _LAND_SPREADS * spread_db)
        patches, count = ndimage.label(decibels > least_db, np.ones((3, 3)))
        is_large = np.zeros(count + 1, bool)
        for number, (frames, bins) in enumerate(ndimage.find_objects(patches), 1):
            is_wide = frames.stop - frames.start > _LAND_BEAMS * self._beam_frames
            is_large[number] = is_wide or bins.stop - bins.start > _LAND_BINS
        beside = (2 * math.ceil(self._beam_frames) + 1, 3)
        return np.asarray(ndimage.maximum_filter(is_large[patches], beside))


def _mean_beside(values: Array, guard: int, reach: int, axis: int) -> Array:
    """Return the mean of the values that are over `guard` and up to `reach` away along an axis."""
    outer = (2 * reach + 1) * ndimage.uniform_filter1d(values, 2 * reach + 1, axis)
    inner = (2 * guard + 1) * ndimage.uniform_filter1d(values, 2 * guard + 1, axis)
    return np.asarray((outer - inner) / (2 * (reach - guard)))
