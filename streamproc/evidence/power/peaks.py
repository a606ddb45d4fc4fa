"""From a step's contrasts to likelihood ratios, and to the echoes that stand out in range."""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine

_TARGET_SWINGS = np.array([2.0, 3.5])  # by which a target stands over the map, equally likely
_FADE = 0.3  # The chance that a target does not show in a step.
_SURE_SWINGS = 3.5  # Clutter's tail is heavier than the normal one beyond this,
_TAIL = 0.5  # so that each further swing adds only so many nats,
_MOST_SWINGS = 10.0  # up to this many swings.
_CORE_DB = 8.0  # An echo's bins lie within this of its peak.

ECHO = np.dtype([("bin", "i8"), ("place", "f8"), ("width", "f8"), ("log_ratio", "f8")])

_GRID = np.linspace(-2, _MOST_SWINGS, 121)


def _tabulated() -> Array:
    """A target of m swings makes z swings likelier by the factor exp(m z − m² / 2)."""
    sure = np.minimum(_GRID, _SURE_SWINGS)
    shown = np.exp(np.outer(sure, _TARGET_SWINGS) - _TARGET_SWINGS**2 / 2).mean(axis=1)
    return np.asarray(np.log(_FADE + (1 - _FADE) * shown) + _TAIL * (_GRID - sure))


_LOG_RATIOS = _tabulated()


def log_ratios_of(swings: Array) -> Array:
    """Return the log likelihood ratio of a target against clutter, or 0 for a bin that is NaN."""
    return np.where(np.isnan(swings), 0.0, np.interp(swings, _GRID, _LOG_RATIOS))


@kernel
def find_echoes(decibels: Array, log_ratios: Array, echoes: Array) -> int:
    """Fill in a record of ECHO for each peak of some contrasts, and return their count.

    An echo's place is its centroid, and its likelihood ratio is the mean of its bins' ratios.
    """
    count = 0
    for position in range(len(decibels)):
        if log_ratios[position] <= 0:
            continue
        first = _end_of_echo(decibels, log_ratios, position, -1)
        last = _end_of_echo(decibels, log_ratios, position, 1)
        if first < 0 or last < 0:
            continue
        total = 0.0
        moment = 0.0
        ratios = 0.0
        for other in range(first, last + 1):
            ratios += math.exp(log_ratios[other])
            if not math.isnan(decibels[other]):
                weight = 10 ** ((decibels[other] - decibels[position]) / 10)
                total += weight
                moment += weight * other
        echo = echoes[count]
        echo.bin = position
        echo.place = moment / total
        echo.width = last - first + 1
        echo.log_ratio = math.log(ratios / echo.width)
        count += 1
    return count


@routine
def _end_of_echo(decibels: Array, log_ratios: Array, peak: int, side: int) -> int:
    """Return the last bin of a peak's echo on one side, or −1 if that runs into a higher peak.

    Speckle cuts holes into a long echo, so up to two bins may be passed over.
    """
    end = peak
    other = peak + side
    while 0 <= other < len(decibels) and abs(other - end) <= 3:
        if log_ratios[other] > 0 and decibels[other] > decibels[peak] - _CORE_DB:
            if decibels[other] > decibels[peak]:
                return -1
            end = other
        other += side
    return end
