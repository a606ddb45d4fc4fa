"""Thresholds from a detector's own statistics on clutter, one for each Doppler hypothesis."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError

# With fewer false alarms than this to count, a tail model is fitted to this many largest values.
ANCHOR = 10
# The model is trusted to one decade beyond the largest value.
FEWEST_EXPECTED = 0.1
FEWEST_TESTS = 30
_BLOCKS = 20
_SAMPLE = 2000
NO_TAIL = (
    "The largest statistics on the clutter are not positive, finite and distinct, so no threshold "
    "can be set. The clutter may be constant, or the detector may saturate."
)


class Tail(NamedTuple):
    thresholds: Array
    errors: Array  # standard errors
    method: str


def fit_tail(statistic: Array, pfa: float, overlap: int = 1) -> Tail:
    """Thresholds that new clutter should exceed with probability `pfa`.

    `statistic` is (frames, windows, hypotheses), NaN where a test was skipped. `overlap` is how
    many frames share their data, as after integration.

    The value of rank r among n is exceeded with mean probability r / (n + 1) under any law. Further
    out, a Pareto tail is fitted by Hill's estimator and read off its predictive law, which is right
    on average for a Pareto tail and on the safe side for a lighter one.
    """
    columns = statistic.reshape(-1, statistic.shape[-1]).T
    fits = [_fit(column[~np.isnan(column)], pfa, overlap) for column in columns]
    thresholds, errors, counts = np.array(fits).T
    count = int(counts.min())
    method = "quantile" if pfa * count / overlap >= ANCHOR else "extrapolated by a Pareto tail"
    return Tail(thresholds, errors, f"{method} of {count} tests on clutter")


def tenths(statistic: Array) -> Array:
    """About the value that a tenth of the tests pass, for each hypothesis."""
    values = statistic.reshape(-1, statistic.shape[-1])
    values = values[:: len(values) // _SAMPLE | 1]
    values = np.sort(values.T, axis=1)
    ranks = 9 * np.count_nonzero(~np.isnan(values), axis=1, keepdims=True) // 10
    return np.take_along_axis(values, ranks, axis=1)[:, 0].astype(float)


def _fit(values: Array, pfa: float, overlap: int) -> tuple[float, float, int]:
    count = len(values)
    _check_support(count / overlap, pfa)
    rank = pfa * (count + 1)
    anchor = min(max(round(rank), ANCHOR * overlap), count - 1)
    largest = -np.sort(np.partition(-values, anchor)[: anchor + 1]).astype(float)
    if not 0 < largest[anchor] < largest[0] < np.inf:
        raise StreamprocError(NO_TAIL)
    index = float(np.log(largest[:anchor] / largest[anchor]).mean())
    if rank >= anchor - 1:
        threshold, reach = float(np.interp(rank - 1, np.arange(anchor + 1), largest)), 0.0
    else:
        independent, reach = anchor / overlap, math.log((anchor + 1) / rank)
        threshold = largest[anchor] * math.exp(
            index * independent * math.expm1(reach / independent)
        )

    # False alarms come in bursts, so the error of their count is taken from blocks of time.
    counts = [np.count_nonzero(part > largest[anchor]) for part in np.array_split(values, _BLOCKS)]
    rate_variance = max(_BLOCKS * float(np.var(counts, ddof=1)), anchor) / anchor**2
    error = threshold * index * math.sqrt(rate_variance + reach**2 * overlap / anchor)
    return threshold, error, count


def tests_needed(pfa: float) -> int:
    """Return the fewest independent tests from which a threshold for a Pfa can be set."""
    return max(FEWEST_TESTS, math.ceil(round(FEWEST_EXPECTED / pfa, 6)))


def _check_support(independent: float, pfa: float) -> None:
    """Refuse a Pfa that lies too far beyond so many tests."""
    needed = tests_needed(pfa)
    if independent < needed:
        mend = "Calibrate on more clutter (calibration.seconds, calibration.max_cells)"
        if independent >= FEWEST_TESTS:
            mend += f", or ask for a Pfa above {FEWEST_EXPECTED / independent:.2g}"
        raise StreamprocError(
            f"The clutter cannot support a Pfa of {pfa:g}: it gives {independent:.0f} separate "
            f"tests for each Doppler hypothesis, and that Pfa needs at least {needed}. {mend}."
        )
