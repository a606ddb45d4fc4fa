"""Paired differences between two detectors, and figures that a sweep may not have reached."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, stdtrit

from streamproc.arrays import Array
from streamproc.studies.intervals import TAIL, Estimate


class Figure(NamedTuple):
    """A measured figure and its 95 % interval.

    `least` and `most` are equal if the figure was reached. Otherwise it lies between them. Any of
    the four is infinite where the study sets no limit.
    """

    least: float
    most: float
    low: float
    high: float

    @property
    def value(self) -> float:
        """The figure itself, or NaN if it was not reached."""
        if self.least == self.most:
            return self.least
        return math.nan


UNKNOWN = Figure(-math.inf, math.inf, -math.inf, math.inf)


class Difference(NamedTuple):
    """One detector's figure less another's, on the same trials."""

    conditions: dict[str, str | float]  # under which both were measured, by the name of a column
    measure: str  # the name of the figure's column in the study's other tables
    detector: str
    baseline: str
    figure: Figure
    note: str = ""  # why the two may not be comparable


class Bounds(NamedTuple):
    """Measurements, each of which lies between two values. Those are equal if it was reached."""

    least: Array
    most: Array

    @classmethod
    def within(cls, values: Array, first: float, last: float) -> "Bounds":
        """The bounds of values that are -inf below a sweep from `first` to `last`, or inf above."""
        least = np.where(values == np.inf, last, values)
        most = np.where(values == -np.inf, first, values)
        return cls(least, most)

    def minus(self, other: "Bounds") -> "Bounds":
        return Bounds(self.least - other.most, self.most - other.least)


def median(samples: Bounds) -> Figure:
    """The median of independent samples.

    Its interval is that of the sign test, which assumes no law. It needs six samples.
    """
    least = np.sort(samples.least)
    most = np.sort(samples.most)
    count = len(least)
    # The k-th lowest sample is above the median when fewer than k samples are below that.
    rank = np.count_nonzero(bdtr(np.arange(count), count, 0.5) <= TAIL)
    low = -math.inf
    high = math.inf
    if rank:
        low = float(least[rank - 1])
        high = float(most[-rank])
    return Figure(float(np.median(least)), float(np.median(most)), low, high)


def paired(difference: float, jackknifed: Array, n_trials: float = math.inf) -> Figure:
    """A difference, with Student's interval from its values with each block of trials left out.

    Two rates that agree in every block may still differ by what is too rare to have been seen. So
    for rates, give the number of separate trials, and that much widens the interval in quadrature.
    """
    if not np.isfinite(difference):
        return UNKNOWN
    freedom = len(jackknifed) - 1
    standard_error = math.sqrt(freedom * np.var(jackknifed))
    unseen = -math.log(TAIL) / n_trials
    reach = math.hypot(stdtrit(freedom, 1 - TAIL) * standard_error, unseen)
    return Figure(difference, difference, difference - reach, difference + reach)


def bounded(first: Estimate, second: Estimate, sweep: tuple[float, float]) -> Figure:
    """The first figure less the second, where one is near or beyond an end of a sweep.

    The interval is the widest that their own two allow.
    """

    def apart(minuend: Array, subtrahend: Array) -> Bounds:
        return Bounds.within(minuend, *sweep).minus(Bounds.within(subtrahend, *sweep))

    measured = apart(first.value, second.value)
    low = apart(first.low, second.high).least
    high = apart(first.high, second.low).most
    return Figure(float(measured.least), float(measured.most), float(low), float(high))
