"""Finding bursts that were joined end to end, by the jump of phase at each join.

Each pulse of a coherent bin is predicted from the one before. At a join that prediction fails in
all such bins at once, and at no other pulse of a burst.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamproc.arrays import Array, power
from streamproc.model.messages.calibration import Clutter

_BLOCK_PULSES = 128  # over which an echo keeps its Doppler
_SHORTEST_BLOCK = 32
_MOST_PULSES = 1 << 15
_MOST_BINS = 16  # of a block, which are its most coherent ones
_LEAST_COHERENCE = 0.3  # the share of a bin's power that the prediction accounts for
_LARGEST_ERROR = 8.0  # in mean errors, so that no single bin or pulse decides
_LONGEST_BURST = 4096  # pulses
_CANDIDATES = 12
_FEWEST_JOINS = 6
_DEVIATIONS = 7.0  # by which the error at the joins stands out
_LEAST_EXCESS = 0.4  # of that error, in mean errors
_RUNNER_UP = 0.5  # No other pulse of the burst may have this share of that excess.


class _Errors(NamedTuple):
    """The errors of prediction along some pulses without a gap. They are NaN where unknown."""

    first_pulse: int
    values: Array


def joined_burst_pulses(clutter: Clutter) -> int | None:
    """Return the pulses in each burst, if some uncensored clutter is of bursts that were joined.

    Only bursts that are longer than a frame are sought.
    """
    n_pulses = clutter.samples.shape[1] // clutter.stream.n_channels
    stretches = _errors_of(clutter, n_pulses)
    if not stretches:
        return None
    pulses = np.concatenate([own.first_pulse + np.arange(len(own.values)) for own in stretches])
    errors = np.concatenate([own.values for own in stretches])
    is_known = np.isfinite(errors)
    pulses, errors = pulses[is_known], errors[is_known]
    longest = min(len(errors) // _FEWEST_JOINS, _LONGEST_BURST)
    if longest <= n_pulses:
        return None

    periods = _candidates(stretches, range(n_pulses + 1, longest + 1))
    scores = [_standing(pulses % period, errors, period) for period in periods]
    return periods[int(np.argmax(scores))] if max(scores) > _DEVIATIONS else None


def _errors_of(clutter: Clutter, n_pulses: int) -> list[_Errors]:
    stretches = []
    n_left = _MOST_PULSES // n_pulses
    for low, high in itertools.pairwise([*clutter.stretches.tolist(), len(clutter.frames)]):
        frames = clutter.samples[low : min(high, low + n_left), :n_pulses]
        n_left -= len(frames)
        pulses = frames.reshape(-1, frames.shape[2])
        if len(pulses) >= _SHORTEST_BLOCK:
            edges = np.linspace(0, len(pulses) - 1, len(pulses) // _BLOCK_PULSES + 2).astype(int)
            blocks = (pulses[first : last + 1] for first, last in itertools.pairwise(edges))
            values = np.concatenate([_errors_of_block(block) for block in blocks])
            stretches.append(_Errors(int(clutter.frames[low]) * n_pulses + 1, values))
    return stretches


def _errors_of_block(pulses: Array) -> Array:
    """Return the error at each pulse but the first, as a mean of 1 over the coherent bins."""
    with np.errstate(all="ignore"):
        moving = pulses - pulses.mean(axis=0, dtype=complex)  # A fixed echo has no jump.
        earlier, later = moving[:-1], moving[1:]
        factors = (later * earlier.conj()).sum(axis=0) / power(earlier).sum(axis=0)
        coherences = np.nan_to_num(power(factors)).clip(0, 1)
        bins = np.argsort(-coherences)[:_MOST_BINS]
        errors = power(later[:, bins] - factors[bins] * earlier[:, bins])
        errors /= errors.mean(axis=0)
    weights = (coherences[bins] - _LEAST_COHERENCE).clip(0) * np.isfinite(errors).all(axis=0)
    if not weights.any():
        return np.full(len(later), np.nan)
    return np.asarray(np.nan_to_num(errors).clip(0, _LARGEST_ERROR) @ weights / weights.sum())


def _candidates(stretches: list[_Errors], periods: range) -> list[int]:
    """Return the periods at whose multiples the errors are most alike."""
    reach = _FEWEST_JOINS * periods.stop
    likeness = np.zeros(reach)
    for stretch in stretches:
        excess = np.nan_to_num(stretch.values - 1)
        spectrum = power(fft.rfft(excess, size := fft.next_fast_len(2 * len(excess))))
        lags = fft.irfft(spectrum, size)[: min(len(excess), reach)]
        likeness[: len(lags)] += lags
    lengths = np.array(periods)
    multiples = lengths[:, None] * np.arange(1, _FEWEST_JOINS)
    # A sea's slow changes make all short lags alike, and a join only its own.
    scores = (2 * likeness[multiples] - likeness[multiples - 1] - likeness[multiples + 1]).sum(1)
    best = lengths[np.argsort(-scores)[:_CANDIDATES], None]
    # A multiple of the true period may score as well as it does.
    return lengths[(best % lengths == 0).any(axis=0)].tolist()


def _standing(places: Array, errors: Array, period: int) -> float:
    """Return by how many deviations one place in the period stands out, if it does so alone."""
    counts = np.bincount(places, minlength=period)
    is_known = counts >= _FEWEST_JOINS
    if is_known.mean() < 0.9:
        return 0.0
    excess = np.bincount(places, errors, period) / counts.clip(1)
    excess = np.where(is_known, excess - np.median(excess[is_known]), 0)
    second, first = np.argsort(excess)[-2:]
    if excess[first] < _LEAST_EXCESS or excess[second] > _RUNNER_UP * excess[first]:
        return 0.0
    return float(excess[first] * np.sqrt(counts[first]) / errors.std())
