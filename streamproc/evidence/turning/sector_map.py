"""The clutter map of a turning antenna: what each place usually holds, and where the land is.

The sea's level is that of the cells around. Land is too uneven for that, so there each cell goes by
its own earlier turns (Nitzberg, 1986). A strong fixed echo that stands alone is no land but a
target, such as a buoy or a boat at anchor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array
from streamproc.evidence.turning.arcs import GUARD_BEAMS, SIDE_BEAMS, Arc
from streamproc.model.medians import known_quantile
from streamproc.model.messages.setup import Setup

MEMORY_TURNS = 8
_BEAM_DEVIATION = 0.3  # of a point's echo power along the azimuth, in beamwidths
_GUARD_BINS = 2
_SIDE_BINS = 8
_OPEN_SEA = 0.2  # This quantile round the circle is the level of the open sea at each range.
_SAMPLED_SECTORS = 48
_LAND_DB = 12.0  # Land stands so far over that,
_LAND_BEAMS = 4.5  # and is wider than this,
_LAND_BINS = 13  # or deeper than this.
_LONE_DB = 14.0  # A fixed echo at sea is a target if it stands so far over the cells around.


class Contrasts(NamedTuple):
    """An arc held against the map. Each array is (frames, bins), over the whole arc."""

    powers: Array  # summed over the beam
    levels_db: Array  # of the clutter
    decibels: Array  # over that level, or minus infinity where it cannot be told
    is_land: Array
    is_faint_and_fixed: Array


class SectorMap:
    """Keeps the mean power in decibels of each bin in each narrow sector."""

    def __init__(self, setup: Setup) -> None:
        self._beam_frames = max(setup.beam_frames, 1.0)
        beamwidth = setup.stream.beamwidth or 1.0
        # A sector is a little wider than a frame, so that no turn passes one over.
        self._n_sectors = max(int(360 / max(1.1 * beamwidth / setup.beam_frames, beamwidth / 3)), 1)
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
        is_land = self._land_in(after)
        near = (2 * math.ceil(self._beam_frames / 2) + 1, 3)
        land_db = ndimage.maximum_filter(np.nan_to_num(before, nan=np.inf), near)
        levels_db = np.where(is_land, np.maximum(land_db, sea_db), sea_db)
        over = np.where(is_seen, decibels - levels_db, -np.inf)
        is_faint_and_fixed = (over < _LONE_DB) & (before - levels_db > over / 2)
        return Contrasts(powers, levels_db, over, is_land, is_faint_and_fixed)

    def _learn(self, arc: Arc, sectors: Array, decibels: Array) -> None:
        """Each sector learns from the first frame of each pass, and so once in a turn."""
        entries = np.flatnonzero(np.diff(sectors, prepend=-1))
        entries = entries[(entries >= arc.inner.start) & (entries < arc.inner.stop)]
        self._decibels[sectors[entries]] = decibels[entries]
        self._counts[sectors[entries]] += 1

    def _sea_level(self, decibels: Array) -> Array:
        """Return the highest of three means: all round each cell, along its arc, along its spoke.

        A wave's crest may lie along an arc, and another radar's pulse lies along a spoke.
        """
        guard = math.ceil(GUARD_BEAMS * self._beam_frames) - 1
        reach = math.ceil((GUARD_BEAMS + SIDE_BEAMS) * self._beam_frames) - 1
        all_round = ndimage.uniform_filter(decibels, (2 * reach + 1, 2 * _SIDE_BINS + 1))
        along_arc = _mean_beside(decibels, guard, reach, axis=0)
        levels = np.maximum(all_round, along_arc)
        if decibels.shape[1] > _SIDE_BINS:
            along_spoke = _mean_beside(decibels, _GUARD_BINS, _GUARD_BINS + _SIDE_BINS, axis=1)
            levels = np.maximum(levels, along_spoke)
        return np.asarray(levels)

    def _land_in(self, decibels: Array) -> Array:
        """Say which cells of the map lie in or beside a raised patch that is too large for a ship."""
        known = np.flatnonzero(self._counts)
        if not len(known):
            return np.zeros(decibels.shape, bool)
        sampled = known[:: 1 + len(known) // _SAMPLED_SECTORS]
        open_sea_db = np.nan_to_num(known_quantile(self._decibels[sampled], _OPEN_SEA), nan=np.inf)
        open_sea_db = ndimage.minimum_filter1d(open_sea_db, _SIDE_BINS + 1)
        patches, count = ndimage.label(decibels > open_sea_db + _LAND_DB, np.ones((3, 3)))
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
