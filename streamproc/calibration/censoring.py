"""Censoring: leaving the targets out of the clutter, so that no one has to promise none.

The sea's bursts must stay in, since the thresholds have to allow for them. So there is one rule:
a path through range and Doppler is a target's if it stands over the bins around it for longer than
a burst could. A burst lasts some seconds, and is a pure tone for only a moment. `paths` finds those
that linger or wander, and `movers` those that cross the bins at a steady rate. A single block shows
nothing of time, so there a target is a cell far more like a tone than the others are.
"""

import dataclasses
import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from streamproc.arrays import Array, blanked, power, whitener_of
from streamproc.calibration.jammers import quiet_of
from streamproc.calibration.movers import on_lines
from streamproc.calibration.paths import best_path
from streamproc.calibration.sampling import refusing_singular, usable_snapshots
from streamproc.calibration.zones import FEWEST_CELLS, find_zones, joined
from streamproc.kernels.filters import Filters
from streamproc.kernels.normalisation import normalise
from streamproc.model.channels import canceller
from streamproc.model.covariance import estimator_for, spread_evenly, tyler
from streamproc.model.medians import known_quantile, range_trend
from streamproc.model.messages.calibration import Clutter
from streamproc.model.messages.stream import Design
from streamproc.model.steering import Steering

FEWEST_BINS = 3  # to tell a lasting target from the sea

_BURST_SECONDS = 5.0  # the longest on the Dartmouth seas lasts under 4 s
# Of a tone's score, −9 ln(1 − share): what a breaker keeps up, and what none does for some frames.
_BREAKER_SCORE, _PURE_SCORE, _PURE_FRAMES = 24.0, 32.0, 25
_CREST, _LEAST_CREST_DB = 0.9, 2.0  # the quantile of the contrast that a wave's crest reaches
_FLANK, _CREST_OVER_FLANK = 0.7, 2.45  # a lower quantile, and the crest over it by a normal law
_OVER_CREST = 0.85  # in crests: the contrast from which a path gains
_TOLL_SECONDS = (0.6, 2.5)  # for a move: in a trough, and on a crest, which a path is not to ride
# A sea needs the whole time if the bin at this quantile has such a burst. A calmer one needs less.
_LIVELY_BINS, _LIVELY_SECONDS, _CALMEST = 0.8, 1.5, 8.0
# A step counts for at most the longer time, since one look shows little of how long a thing lasts.
_STEP_SECONDS, _LONGEST_STEP = 0.1, 1.0
_LIKENESS = 0.985  # of neighbouring filters: close, so that a pure tone looks pure
_SNAPSHOTS = 2048
_OUTLIER = 3.0  # times the median score of a block's cells: noise seldom has so much
_BESIDE, _COMPARED, _SEARCHED = 14, 41, 256  # bins: each side of a zone, in all, and at a time
_FEWEST_WHOLE = 0.15  # of the windows, that targets may leave before the cells close ranks


def censored(
    clutter: Clutter, design: Design, basis: Array, first: int = 0
) -> tuple[Clutter, list[int]]:
    """Clutter from its `first` frame on, without its targets, and where its range zones start.

    The earlier frames only show how long a target has lasted.
    """
    stream, kept = clutter.stream, clutter.since(first)
    usable_snapshots(kept, basis, None)  # for its refusal of clutter that is too short
    eligible = ~np.isin(stream.bins, stream.excluded)
    cells = normalise(clutter.samples, basis, None).snapshots
    cells[:, ~eligible] = np.nan
    usable = np.isfinite(cells[first:, :, 0])
    found = np.zeros(usable.shape, bool)
    with refusing_singular(stream.name):
        rule = _Censor(clutter, design.steering, basis, first)
        starts = (
            find_zones(kept.samples, design.steering, basis, eligible)
            if design.policy.blind
            else [0]
        )
        if is_block := clutter.is_block:
            found = rule.across_range(cells[first:], design.guard) & usable
        for low, high in () if is_block else itertools.pairwise([*starts, len(eligible)]):
            # A zone's bins are judged against those around it too, which outvote a wide target.
            edge = max(min(low - _BESIDE, len(eligible) - _COMPARED), 0)
            held = rule.targets(cells[:, edge : max(high + _BESIDE, _COMPARED)])
            found[:, low:high] = held[:, low - edge : high - edge] & usable[:, low:high]
    # A bin that only now and then stood in for its neighbour is not worth naming.
    counts = found.sum(axis=0)
    targets = tuple(stream.bins[4 * counts > ndimage.maximum_filter1d(counts, 7)].tolist())
    kept, starts = _without(kept, found, usable, starts, design.n_cells)
    return dataclasses.replace(kept, targets=targets), starts


def load_kernels() -> None:
    """Compile the kernels now, since doing so beside a live stream would hold it up."""
    best_path(np.ones((1, 1, 1)), np.ones((1, 1)))
    on_lines(np.ones((1, 1, 1)), np.ones((1, 1)), np.zeros(1), np.ones(1))
    Filters(np.eye(1), np.eye(1)).shares(np.ones((1, 1)), np.arange(2))


class _Censor:
    """Finds targets' paths in steps of time.

    No step crosses a gap in the clutter. The step before a gap counts for the gap's time too.
    """

    def __init__(self, clutter: Clutter, steering: Steering, basis: Array, first: int) -> None:
        self._steering, self._basis, self._first = steering, basis, first
        period, n_frames = steering.n_pulses / clutter.stream.prf, len(clutter.frames)
        length = max(round(_STEP_SECONDS / period), 1)
        stretches = itertools.pairwise([*clutter.stretches, n_frames])
        self._starts = np.concatenate([np.arange(low, high, length) for low, high in stretches])
        self._lengths = np.diff(self._starts, append=n_frames)
        spans = period * np.diff(clutter.frames[self._starts], append=clutter.frames[-1] + 1)
        self._seconds = np.maximum(spans.clip(max=_LONGEST_STEP), period * self._lengths)
        self._times = period * (clutter.frames[self._starts] - clutter.frames[0])
        self._unjamming = None
        if steering.n_channels > 1:
            cancelling = canceller(quiet_of(clutter, steering))
            self._unjamming = (np.kron(cancelling, np.eye(steering.n_pulses)) @ basis).T

    def across_range(self, cells: Array, guard: int) -> Array:
        """Which cells (frames, bins, n) of a single block hold a target, or lie beside one."""
        found = np.zeros(cells.shape[:2], bool)
        for _ in range(2):
            scores = -np.log1p(-self._filtered(cells, cells[~found])[0].max(axis=2).clip(max=0.999))
            found = ndimage.maximum_filter1d(
                scores > _OUTLIER * np.nanmedian(scores), 2 * guard + 1
            )
        return found

    def targets(self, cells: Array) -> Array:
        """Which of some cells (frames, bins, n) hold one, from the first frame that is wanted.

        Targets bend the clutter's shape towards themselves, and so hide. It is fitted to the weaker
        half of the cells at first, and then to all but those that were found.
        """
        unjammed = cells if self._unjamming is None else cells @ self._unjamming
        total = _over_swath(self._means(power(unjammed).mean(axis=2, keepdims=True)))
        held, n_parts = total[:, :, 0] > 0, -(-cells.shape[1] // _SEARCHED)
        for _ in range(2):
            sea = cells[self._first :][~self._by_frame(held)]
            shares, energies = self._filtered(cells, sea)
            by_doppler = _over_swath(self._means(shares * energies))
            moving = self._movers(by_doppler, total)
            waves = np.nan_to_num(_in_crests(total, total, moving)[:, :, 0]).clip(0, 1)
            tolls = np.interp(waves, (0, 1), _TOLL_SECONDS)
            gains = self._gains(shares, _in_crests(by_doppler, total, moving), waves, moving)
            parts = (np.array_split(own, n_parts, axis=1) for own in (gains, tolls))
            held = moving | np.concatenate(list(map(self._on_paths, *parts)), axis=1)
        return self._by_frame(held)

    def _by_frame(self, steps: Array) -> Array:
        return np.repeat(steps, self._lengths, axis=0)[self._first :]

    def _filtered(self, cells: Array, sea: Array) -> tuple[Array, Array]:
        """Each cell's largest share in each Doppler cell, and its energy, whitened by some sea."""
        size, steering = cells.shape[2], self._steering
        sea = spread_evenly(sea, max(_SNAPSHOTS, 20 * size))
        sea /= np.sqrt(power(sea).sum(axis=1, keepdims=True))
        whitener = whitener_of(tyler(sea, 0.02, 10, estimator_for(steering, sea)))
        bank = steering.filters(self._basis, whitener, _LIKENESS)
        flat, shape = cells.reshape(-1, size), (*cells.shape[:2], -1)
        shares = Filters(bank.weights, whitener, steering.rank).shares(flat, bank.starts)
        return shares.reshape(shape), power(flat @ whitener.T).sum(axis=1).reshape(shape)

    def _movers(self, by_doppler: Array, total: Array) -> Array:
        """Return which cells (steps, bins) hold a target that crosses bins."""
        contrasts = _contrasts(by_doppler, total)
        # A mover is in each bin for a while, and so would raise the crests of them all.
        lower = known_quantile(contrasts.reshape(-1, contrasts.shape[2]), _FLANK)
        crests = contrasts / np.maximum(_CREST_OVER_FLANK * lower, _LEAST_CREST_DB)
        gains = _standing(crests) * self._seconds[:, None, None]
        waves = _contrasts(total, total)[:, :, 0]
        found = on_lines(gains, waves, self._times, self._seconds)
        return np.asarray(ndimage.maximum_filter1d(found.any(axis=2), 3, axis=0))

    def _gains(self, shares: Array, crests: Array, waves: Array, moving: Array) -> Array:
        """(steps, bins, Doppler cells): the seconds for which each counts, for a target or not."""
        size = self._basis.shape[1]
        # Longer frames are asked for the same share, and shorter ones for the same score.
        scores = self._means(-min(size - 1, 9) * np.log(np.maximum(1 - shares, 1e-6)))
        seconds = self._seconds[:, None, None]
        standing = -seconds
        if np.count_nonzero(~np.isnan(scores[:, :, 0]).all(axis=0)) >= FEWEST_BINS:
            scores = (scores - known_quantile(scores, 0.25, axis=1)[:, None]).clip(0)
            standing = _standing(crests) * seconds
            of_sea = np.where(moving[:, :, None], np.minimum(standing, 0), standing)
            standing = np.minimum(standing * _calmness(of_sea, waves), _LONGEST_STEP)
        purity = (scores - _BREAKER_SCORE).clip(0) / (_PURE_SCORE - _BREAKER_SCORE)
        pure = purity**2 * self._lengths[:, None, None] / _PURE_FRAMES
        return np.nan_to_num(standing + _BURST_SECONDS * pure)

    def _means(self, values: Array) -> Array:
        """Over each step, passing over NaN."""
        known = ~np.isnan(values)
        sums = np.add.reduceat(np.where(known, values, 0), self._starts)
        with np.errstate(invalid="ignore"):
            return np.asarray(sums / np.add.reduceat(known[:, :, :1], self._starts, dtype=int))

    def _on_paths(self, gains: Array, tolls: Array) -> Array:
        """Take out the best path, again and again, with all that stands out and touches it."""
        held: Array = np.zeros(gains.shape[:2], bool)
        gains, every = gains.copy(), np.arange(len(gains))
        while held.mean() < 0.5:
            total, path = best_path(gains, tolls)
            if total < _BURST_SECONDS:
                break
            steps, bins, cells = path[::-1].T
            standing = gains[every, :, cells[(every - steps[0]).clip(0, len(steps) - 1)]] > 0
            standing[steps, bins] = True
            regions = ndimage.label(standing)[0]
            # A step more at each end, since a target fades, comes and goes within one.
            own = ndimage.maximum_filter1d(np.isin(regions, regions[steps, bins]), 3, axis=0)
            held |= own
            gains[own] = -_BURST_SECONDS
        return held


def _over_swath(powers: Array) -> Array:
    """Powers (steps, bins, Doppler cells) in dB over the median bin's."""
    decibels = 10 * np.log10(powers)
    return np.asarray(decibels - known_quantile(decibels, axis=1)[:, None])


def _contrasts(decibels: Array, total: Array) -> Array:
    """The same over the bins around."""
    return np.asarray(decibels - range_trend(known_quantile(decibels), known_quantile(total)))


def _standing(crests: Array) -> Array:
    """Return what a second counts for a target, at some contrasts in crests."""
    return np.asarray(np.nan_to_num(2 * (crests - _OVER_CREST)).clip(-2, 1))


def _in_crests(decibels: Array, total: Array, moving: Array) -> Array:
    """The contrasts in units of the sea's own crests, which are measured where no mover is."""
    contrasts = _contrasts(decibels, total)
    of_sea = np.where(moving[:, :, None], np.nan, contrasts)
    crests = known_quantile(known_quantile(of_sea, _CREST))
    return np.asarray(contrasts / np.maximum(crests, _LEAST_CREST_DB))


def _calmness(gains: Array, waves: Array) -> Array:
    """How many times a second counts: more, the shorter this sea's own bursts are.

    In a trough that goes by each Doppler's bursts. On a crest, a burst may come at any Doppler.
    """
    sums = np.pad(gains.cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
    bursts = known_quantile((sums - np.minimum.accumulate(sums)).max(axis=0), _LIVELY_BINS)
    bursts = bursts + waves[:, :, None] * (bursts.max() - bursts)
    return np.asarray((_LIVELY_SECONDS / bursts.clip(1e-9)).clip(1, _CALMEST))


def _without(
    clutter: Clutter, found: Array, usable: Array, starts: list[int], n_cells: int
) -> tuple[Clutter, list[int]]:
    samples, gains = blanked(clutter.samples, found), clutter.gains
    clipped = None if clutter.clipped is None else clutter.clipped & ~found
    whole = ~sliding_window_view(found, n_cells, axis=1).any(axis=2)
    if whole.mean() < _FEWEST_WHOLE:
        order = np.argsort(~usable | found, axis=1, kind="stable")
        samples = np.take_along_axis(blanked(samples, ~usable), order[:, None], 2)
        gains = None if gains is None else np.take_along_axis(gains, order, axis=1)
        clipped = None if clipped is None else np.take_along_axis(clipped, order, axis=1)
        starts = [0]
    whole &= sliding_window_view(usable, n_cells, axis=1).all(axis=2)
    starts = joined(starts, np.pad(whole.sum(axis=0), (0, n_cells - 1)), FEWEST_CELLS / 3)
    return dataclasses.replace(clutter, samples=samples, gains=gains, clipped=clipped), starts
