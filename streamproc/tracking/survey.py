"""What a bare table of plots shows of its radar: how often it looks, how exactly, and at what."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array

_SAMPLED = 2000  # plots, whose successors are sought
_SEARCHED = 500  # plots after each
_FEWEST_CHAINS = 20  # of three plots, from which an error can be told
_LOOKS_AROUND = 2  # before and after a plot, whose clutter is taken to be like its own
_NEIGHBOURS = 4  # in each of those looks, out to the furthest of which clutter is counted


class PlotTable(NamedTuple):
    """Float arrays (plots,). The seconds do not fall, and NaN stands for what is not known."""

    seconds: Array
    range_m: Array
    bearing_deg: Array
    doppler_hz: Array
    strength_db: Array

    @property
    def places(self) -> Array:
        """Metres north as the real part, and metres east as the imaginary one."""
        return np.asarray(self.range_m * np.exp(1j * np.radians(np.nan_to_num(self.bearing_deg))))


class Rhythm(NamedTuple):
    """How a table's radar seems to look."""

    revisit_seconds: float  # from one look at a place to the next
    is_stepped: bool  # whether the plots of one look share their time
    linked_share: float  # of the plots, that have another near them in the next look


def rhythm_of(table: PlotTable, cell_m: float, max_speed: float) -> Rhythm:
    """Measure how soon a plot is followed by another that could be of the same target."""
    seconds = table.seconds
    times = np.unique(seconds)
    if len(times) < 2:
        return Rhythm(1.0, True, 0.0)
    places = table.places
    lags = []
    for index in _sample_of(table):
        first = np.searchsorted(seconds, seconds[index], side="right")
        later = slice(first, first + _SEARCHED)
        elapsed = seconds[later] - seconds[index]
        is_near = abs(places[later] - places[index]) < cell_m + max_speed * elapsed / 2
        lags.append(elapsed[is_near].min(initial=math.inf))

    is_stepped = len(seconds) > 1.5 * len(times)
    revisit = float(np.quantile(lags, 0.25, method="lower"))
    if is_stepped or math.isinf(revisit):
        revisit = float(np.median(np.diff(times)))
    return Rhythm(revisit, is_stepped, float(np.mean(np.less(lags, 1.5 * revisit))))


def range_error_m(table: PlotTable, rhythm: Rhythm, reach_m: float) -> float | None:
    """Return the standard error of a plot's range, or None if too few plots follow each other.

    A target's range hardly bends in three looks, so what bend there is comes from the errors.
    `reach_m` is the furthest that a target goes from one look to the next.
    """
    places = table.places
    bends = []
    for index in _sample_of(table):
        chain = []
        for looks in (-1, 1):
            others = _look_at(table, index, looks, rhythm)
            distances = abs(places[others] - places[index])
            if distances.min(initial=math.inf) < reach_m:
                chain.append(table.range_m[others][distances.argmin()])
        if len(chain) == 2:
            bends.append(abs(sum(chain) - 2 * table.range_m[index]))
    if len(bends) < _FEWEST_CHAINS:
        return None
    return float(np.median(bends) / (0.6745 * math.sqrt(6)))


def clutter_densities(table: PlotTable, rhythm: Rhythm) -> Array:
    """Return the plots of clutter in a square metre of one look, around each of a table's plots.

    They are counted in the looks around it. The nearest plot of each look may be the same
    target's, so that one is left out. Where a look has too few, the density is 0.
    """
    places = table.places
    densities = np.zeros(len(places))
    for index, place in enumerate(places):
        radii = []
        for looks in range(-_LOOKS_AROUND, _LOOKS_AROUND + 1):
            distances = abs(places[_look_at(table, index, looks, rhythm)] - place)
            if len(distances) >= _NEIGHBOURS:
                radii.append(np.partition(distances, _NEIGHBOURS - 1)[_NEIGHBOURS - 1])
        if radii and (area := math.pi * float(np.mean(np.square(radii)))):
            densities[index] = (_NEIGHBOURS - 2) / area
    return densities


def _sample_of(table: PlotTable) -> range:
    return range(0, len(table.seconds), 1 + len(table.seconds) // _SAMPLED)


def _look_at(table: PlotTable, index: int, looks: int, rhythm: Rhythm) -> slice:
    """Return the plots of the look that comes so many looks after a plot's own."""
    middle = table.seconds[index] + looks * rhythm.revisit_seconds
    half = rhythm.revisit_seconds / 2
    return slice(*table.seconds.searchsorted([middle - half, middle + half]))
