"""Change detection: whether the sea is still the one that a calibration was made on.

Each block of frames gives two figures for each tone and group of bins. One is the typical bin's
profile, which targets hardly move. The other is how often a cell is as tone-like as the rarest
of the calibration's were, which tells of bursts. Page's CUSUM adds up each figure's
departure, less an allowance for chance. So the larger a change is, the sooner it is called.
"""

import itertools
from collections import deque

import numpy as np

from streamproc.arrays import Array
from streamproc.calibration.profiles import Profiler, deviation, known_mean, thinned
from streamproc.model.medians import known_quantile
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.stream import Stream

_GROUP_BINS, _MOST_GROUPS = 32, 16
_BLOCK_CELLS, _MOST_BLOCKS = 1 << 13, 40
# In a profile's units, of which 1 is about 4 dB.
_LEAST_ALLOWANCE, _ALARM = 0.12, 1.5
_RARE, _BURSTS_WEIGHT = 0.003, 0.7  # what a fourfold rise in their rate counts for
_MOST_BY_BURSTS = 0.28  # in a block, so that a new target is censored before it calls a change


class _Group:
    """Some neighbouring bins, and their figures in the calibration's own blocks."""

    def __init__(self, profiler: Profiler, blocks: list[Array], n_groups: int) -> None:
        self._profiler = profiler
        self._limits = known_quantile(
            np.concatenate(blocks).reshape(-1, blocks[0].shape[2]).T, 1 - _RARE, 1
        )
        figures = np.array([self._figures(logs) for logs in blocks])
        self._usual = figures.mean(axis=0)
        # Few blocks may agree by chance, so the scatter among the bins sets a floor.
        means = np.concatenate([known_mean(logs) for logs in blocks])
        means, n_cells = means[~np.isnan(means[:, 0])], blocks[0][:, :, 0].size
        by_bins = 1.25 * deviation(means) * np.sqrt(len(blocks) / len(means))
        floors = np.r_[
            by_bins, np.full(len(by_bins), _BURSTS_WEIGHT / 2 / np.sqrt(_RARE * n_cells))
        ]
        scatter = np.maximum(deviation(figures), floors)
        # Chance has a try in each group, and goes further in the luckiest of many.
        deviations = (0.7 + 2 / np.sqrt(len(blocks))) * (1 + np.log(n_groups) / 6)
        self._allowance = np.maximum(deviations * scatter, _LEAST_ALLOWANCE)

    def _figures(self, logs: Array) -> Array:
        rare = np.count_nonzero(logs > self._limits, axis=(0, 1))
        expected = _RARE * np.count_nonzero(~np.isnan(logs[:, :, 0]))
        bursts = _BURSTS_WEIGHT * (np.sqrt(rare / expected) - 1)
        return np.concatenate([known_quantile(known_mean(logs)), bursts])

    def excess(self, samples: Array) -> Array:
        """How far each figure of a block is over its allowance: upwards, and then downwards."""
        logs = self._profiler(samples) if samples.size else np.empty(0)
        moved = 0 * self._usual if np.isnan(logs).all() else self._figures(logs) - self._usual
        most = np.repeat([np.inf, _MOST_BY_BURSTS], len(moved) // 2)
        return np.minimum([moved - self._allowance, -moved - self._allowance], most).ravel()


class ChangeDetector:
    """S ← max(0, S + departure − allowance) for each figure, with an alarm at a fixed level.

    `ignored` marks the bins of the stream that are left out, as holding a target.
    """

    def __init__(self, calibration: Calibration, stream: Stream, block_frames: int) -> None:
        clutter = calibration.fitted_to
        assert clutter is not None
        own, n_blocks = clutter.stream, max(len(clutter.samples) // block_frames, 1)
        blocks = np.array_split(clutter.samples, n_blocks)[:: -(-n_blocks // _MOST_BLOCKS)]
        blocks = [thinned(block, _BLOCK_CELLS) for block in blocks]
        width = max(_GROUP_BINS, len(own.bins) // _MOST_GROUPS)
        n_groups = max(len(own.bins) // width, 1)
        self._groups, firsts = list[_Group](), []
        for zone, at in calibration.divide(own.bins):
            shape = zone.shape if zone.design.normalisation == "whitened" else zone.prior
            assert shape is not None
            level = zone.design.normalisation == "none"
            profiler = Profiler(zone.design.steering, zone.basis, shape, level)
            places = np.arange(at.start, at.stop)
            for part in np.array_split(places, max(len(places) // width, 1)):
                first, part = own.bins[part[0]], part[~np.isin(own.bins[part], own.excluded)]
                logs = (profiler(block[:, :, part]) for block in blocks if len(part))
                if seen := [each for each in logs if not np.isnan(each).all()]:
                    self._groups.append(_Group(profiler, seen, n_groups))
                    firsts.append(first)
        edges = [0, *np.searchsorted(stream.bins, firsts[1:]).tolist(), len(stream.bins)]
        self._places = [np.arange(*span) for span in itertools.pairwise(edges)]
        self._excluded = np.isin(stream.bins, stream.excluded)
        self.ignored = np.isin(stream.bins, clutter.targets)
        self._excesses: deque[Array] = deque(maxlen=_MOST_BLOCKS)  # the latest first

    def add(self, samples: Array) -> int:
        """Take a block (frames, N, bins). Returns how many blocks ago a change began, or 0."""
        samples, left_out = thinned(samples, _BLOCK_CELLS), self._excluded | self.ignored
        pairs = zip(self._groups, self._places, strict=False)
        each = [group.excess(samples[:, :, at[~left_out[at]]]) for group, at in pairs]
        self._excesses.appendleft(np.concatenate([[0], *each]))
        alarms = np.flatnonzero(self._sums() > _ALARM)
        return int(alarms[0]) + 1 if len(alarms) else 0

    def _sums(self) -> Array:
        return np.asarray(np.cumsum(self._excesses, axis=0).max(axis=1))

    def confirms(self, blocks: list[Array]) -> bool:
        """Whether the blocks of an alarm, now without their targets, still show it."""
        self._excesses.clear()
        for samples in blocks:
            self.add(samples)
        return bool(self._sums().max() > _ALARM - _MOST_BY_BURSTS)
