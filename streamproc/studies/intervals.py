"""Rates with their confidence intervals, and the SNR at which a curve reaches a Pd."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, stdtrit

from streamproc.arrays import Array

TAIL = 0.025  # on each side: 95 % intervals


class Estimate(NamedTuple):
    value: Array
    low: Array
    high: Array

    def at(self, index: int) -> "Estimate":
        return Estimate(self.value[index], self.low[index], self.high[index])


def rate(hits: Array, tests: Array, independent: bool, overlap: ArrayLike = 1) -> Estimate:
    """Σ hits / Σ tests over the first axis, which runs over blocks of trials.

    The interval is Clopper and Pearson's. Where tests are not independent, their number is first
    cut to that of the independent tests that would vary as much as the blocks do (the method of
    Korn and Graubard for clustered samples). Where `overlap` tests in a row share their data, they
    count for at most one.
    """
    count = np.broadcast_to(tests, hits.shape).sum(axis=0).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        value = hits.sum(axis=0) / count
        if not independent:
            freedom = len(hits) - 1
            variance = ((hits - value * tests) ** 2).sum(axis=0) / count**2 * len(hits) / freedom
            # The variance is itself an estimate, which Student's t allows for.
            variance *= (stdtrit(freedom, TAIL) / ndtri(TAIL)) ** 2
            count = np.fmin(count / overlap, value * (1 - value) / variance)
    found, missed = value * count, (1 - value) * count
    low = np.where(value == 0, 0.0, betaincinv(found, missed + 1, TAIL))
    high = np.where(value == 1, 1.0, betaincinv(found + 1, missed, 1 - TAIL))
    return Estimate(value, low, high)


def snr_needed(snrs: Array, pd: Estimate, wanted: float) -> Estimate:
    """Where each curve (detectors, SNRs) first reaches a Pd; ±inf if that is beyond the sweep."""
    crossings = (
        np.array([first_reaching(snrs, curve, wanted) for curve in curves])
        for curves in (pd.value, pd.high, pd.low)
    )
    return Estimate(*crossings)


def first_reaching(snrs: Array, curve: Array, wanted: float) -> float:
    above = np.flatnonzero(curve >= wanted)
    if not len(above):
        return np.inf
    if above[0] == 0:
        return -np.inf
    around = slice(above[0] - 1, above[0] + 1)
    return float(np.interp(wanted, curve[around], snrs[around]))
