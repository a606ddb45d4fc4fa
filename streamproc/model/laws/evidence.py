"""Unlike statistics on one scale: about −ln of the chance that clutter gives as much.

A scale is a few quantiles of a statistic in each Doppler cell, joined by straight lines. A few
minutes of sea hold only a handful of its bursts, and the next may come at a nearby Doppler or be
stronger. So no cell is given a lighter tail than most have, a heavy tail counts against its
neighbours too, and a statistic that bursts easily is trusted less than its own past suggests.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.laws.tails import ANCHOR, NO_TAIL, Tail, fit_tail

_N_KNOTS = 4
_DEEPEST = 7.0  # quantiles further out than e⁻⁷ rest on single bursts
_USUAL = 0.3  # the quantile, over the Doppler cells, of a tail that has no bursts in it
_PRIOR_CROSSINGS = 9  # of a Doppler cell, that the other cells are worth
_MARGIN_DB = 6.0  # over the sea's strongest, where the evidence of a strength starts
_AMPLE = 65_536  # tests that have seen a sea's strongest; fewer call for a wider margin
_SHORTAGE_DB = 2.0  # for each factor e by which they fall short


class Scale(NamedTuple):
    knots: Array  # (Doppler cells, knots): rising values of the statistic
    levels: Array  # (knots,): the evidence at each


def _quantiles(values: Array, tails: Array) -> Array:
    """(cells, falling tails) from values (tests, cells), with NaN passed over."""
    out = np.empty((values.shape[1], len(tails)))
    for column, found in zip(values.T, out, strict=True):
        left = column[~np.isnan(column)]
        count, passed = len(left), 0
        for index, tail in enumerate(tails if count else ()):
            rank = min(int(count * (1 - tail)), count - 1) - passed
            left.partition(rank)
            found[index], left, passed = left[rank], left[rank:], passed + rank
        found[:] = found if count else np.nan
    return out


class TailMargin(NamedTuple):
    """How much heavier than measured the tail of a test is taken to be, if bursts fool it."""

    inflation: float = 0.0  # a tail's excess over the usual counts 1 + this many times
    most: float = math.inf  # but by no more than this in all, so that strong targets stay in reach
    handicap: float = 0.0  # taken off its evidence, which leaves more false alarms to other tests


def fit_scale(values: Array, margin: TailMargin, least_slope: float = 0.0) -> Scale:
    """From a statistic's values (tests, Doppler cells) on clutter.

    `least_slope` is the least rise in it that is worth one more of evidence.
    """
    levels = np.linspace(1, np.clip(math.log(len(values) / ANCHOR), 2, _DEEPEST), _N_KNOTS)
    knots = _quantiles(values, np.exp(-levels))
    steps = np.diff(knots, axis=1)
    usual = np.quantile(steps, _USUAL, axis=0)
    if not np.all(np.isfinite(steps)) or not usual[-1] > 0:
        raise StreamprocError(NO_TAIL)
    usual = np.maximum(usual, usual[-1] / 1000)  # a statistic may be zero most of the time
    usual = np.maximum(usual, least_slope * np.diff(levels))
    nearby = np.max([np.roll(steps, shift, axis=0) for shift in (-1, 0, 1)], axis=0)
    wary = usual + (1 + margin.inflation) * (nearby - usual).clip(0)
    bound = np.maximum((steps + nearby) / 2, usual) + margin.most / len(usual)
    knots[:, 1:] = knots[:, :1] + np.minimum(wary, bound).cumsum(axis=1)
    return Scale(knots, levels - margin.handicap)


def ceiling_scale(decibels: Array) -> Scale:
    """For a strength (tests, Doppler cells): its evidence is the dB by which it tops the sea's."""
    levels = np.arange(1.0, _N_KNOTS + 1)
    top = _quantiles(decibels, np.array([min(ANCHOR / len(decibels), 0.5)]))
    margin = _MARGIN_DB + _SHORTAGE_DB * max(math.log(_AMPLE / len(decibels)), 0)
    return Scale(top + margin + levels, levels)


def evidence_thresholds(evidence: Array, pfa: float) -> Tail:
    """Each Doppler cell's own threshold, drawn towards that of all where it rests on few tests."""
    own = fit_tail(evidence, pfa)
    common = fit_tail(evidence.reshape(len(evidence), -1, 1), pfa)
    crossings = pfa * np.count_nonzero(~np.isnan(evidence[:, :, 0]))
    weight = max(crossings / (crossings + _PRIOR_CROSSINGS), 0.5)
    errors = np.hypot(weight * own.errors, (1 - weight) * common.errors)
    return Tail(weight * own.thresholds + (1 - weight) * common.thresholds, errors, own.method)
