"""Evidence of a lasting target, summed along range and Doppler before any threshold.

Each test is scored by s = −ln(the share of the clutter's tests at its Doppler that reach as high),
with a cap, so that a spike counts for no more than a fair hint. A path gains s − 2 a frame, and
starts anew when its sum falls to nothing. The sea's own bursts tell how large a sum to believe.
"""

import math
from typing import NamedTuple

import numpy as np

CAP, DRIFT = 4.0, 2.0
_TOLL = 0.5  # for a move to a neighbouring window or Doppler cell, in typical bursts
_KNOTS = np.array([1e-3, 1.0, 2.0, 3.0, CAP])
_PEAKS = 10
_SAMPLE = 30_000  # tests, which are enough to place the knots
_GATHERED = 10_000  # statistics, which are scored together
_GATE_WINDOWS = 4
_LEAST_BURST = 10.0
# A burst may come where the calibration saw none, so no Doppler is held far calmer than the worst.
_CALMEST = 0.6
# A calibration holds few bursts. Its highest peak is taken to be among the top e^2.5 of them.
_DEPTH_OF_TOP = 2.5
_ERRORS = 1.5  # standard errors, by which the level is raised
_BEYOND = 0.5  # how far past the clutter's range a statistic is unmistakable, in that range


class Sums:
    """The best sum of a path that ends at each window and Doppler cell."""

    def __init__(self, shape: tuple[int, ...], toll: float) -> None:
        self.values, self.toll = np.zeros(shape), toll

    def advance(self, gains: np.ndarray) -> np.ndarray:
        best, moved = self.values.copy(), self.values - self.toll
        np.maximum(best[1:], moved[:-1], out=best[1:])
        np.maximum(best[:-1], moved[1:], out=best[:-1])
        moved = np.concatenate([best[:, -1:], best, best[:, :1]], axis=1) - self.toll
        best = np.maximum(best, np.maximum(moved[:, :-2], moved[:, 2:]))
        self.values = np.maximum(best + gains, 0)
        return self.values


class Level(NamedTuple):
    sums: np.ndarray  # at which a track is confirmed, for each Doppler cell
    toll: float  # as a share of that
    error: float  # its standard error, likewise
    usual: np.ndarray  # the best mean score of a step near any one place, for each Doppler cell


class Scoring:
    """Learnt from a detector's statistics on clutter, (frames, windows, Doppler cells)."""

    def __init__(self, on_clutter: np.ndarray) -> None:
        self._on_clutter = on_clutter
        values = on_clutter.reshape(-1, on_clutter.shape[2])
        self._n_tests = int(np.count_nonzero(~np.isnan(values[:, 0])))
        ranked = np.sort(values[:: len(values) // _SAMPLE | 1].T.astype(np.float32), axis=1)
        counts = np.count_nonzero(~np.isnan(ranked), axis=1)[:, None]
        knots = np.take_along_axis(ranked, (counts * -np.expm1(-_KNOTS)).astype(int), axis=1).T
        top = np.fmax.reduce(on_clutter.reshape(len(on_clutter), -1)).reshape(-1, len(ranked))
        top = np.fmax.reduce(top).astype(np.float32)
        # Laid out for a whole frame: NumPy is slow to broadcast along an axis of ten.
        self._knots, self._n_windows = knots, 0
        self._top = top + _BEYOND * (top - knots[2])

    def _lay_out(self, n_windows: int) -> None:
        if n_windows != self._n_windows:
            knots, self._n_windows = np.tile(self._knots, n_windows), n_windows
            self._lows, self._slopes = knots[:-1], 1 / np.maximum(np.diff(knots, axis=0), 1e-30)
            self._tops = np.tile(self._top, n_windows)

    def unmistakable(self, statistic: np.ndarray) -> np.ndarray:
        """How many frames of statistics (frames, windows, Doppler cells) are far beyond the sea."""
        self._lay_out(statistic.shape[1])
        beyond = statistic.reshape(len(statistic), -1) > self._tops
        return beyond.view(np.uint8).sum(axis=0, dtype=np.uint16).reshape(statistic.shape[1:])

    def __call__(self, statistic: np.ndarray) -> np.ndarray:
        """The scores of statistics (frames, windows, Doppler cells). A skipped test is typical."""
        self._lay_out(statistic.shape[1])
        with np.errstate(over="ignore"):
            values = statistic.astype(np.float32, copy=False).reshape(len(statistic), -1)
            scores, part = np.zeros(values.shape, np.float32), np.empty(values.shape, np.float32)
            for low, slope in zip(self._lows, self._slopes, strict=True):
                np.multiply(np.subtract(values, low, out=part), slope, out=part)
                scores += part.clip(np.float32(0), np.float32(1), out=part)
        scores[np.isnan(scores)] = 1
        return scores.reshape(statistic.shape)

    def level(self, step: int, tests_per_false_track: float) -> Level:
        """Read off an exponential tail of the highest peaks that the clutter's own sums reach."""
        parts = np.split(self._on_clutter, np.arange(step, len(self._on_clutter), step))
        gains = np.array([(self(part) - DRIFT).sum(axis=0, dtype=float) for part in parts])
        still = Sums(gains.shape[1:], np.inf)
        highest = np.sort(np.max([still.advance(each) for each in gains], axis=0), axis=0)
        bursts = highest[-max(len(highest) // 4, 2) :].mean(axis=0) + _LEAST_BURST
        bursts = np.maximum(bursts, _CALMEST * bursts.max())

        moving = Sums(gains.shape[1:], _TOLL)
        peaks = _peaks(np.array([moving.advance(each / bursts).max(axis=1) for each in gains]))
        top = max(float(peaks[:3].mean()), _LEAST_BURST / bursts.min())
        decay = max(float((peaks[:-1] - peaks[-1]).mean()), top / _DEPTH_OF_TOP)
        reach = math.log(tests_per_false_track / self._n_tests)
        level = max(top + decay * reach, top / 2)
        error = decay * math.hypot(1, reach / _PEAKS**0.5)
        # A level that is too low adds far more false tracks than one too high takes away.
        level += _ERRORS * error
        return Level(
            level * bursts, _TOLL / level, error / level, _best_nearby(gains / step + DRIFT)
        )


class Tally:
    """The scores of the frames of one step, summed exactly, however they were batched.

    A live stream's small batches are gathered first, since many take little longer than one.
    """

    def __init__(self) -> None:
        self.n_frames = 0
        self._sums: np.ndarray | float = 0.0
        self._unmistakable: np.ndarray | int = 0
        self._gathered: list[np.ndarray] = []
        self._scoring: Scoring

    def add(self, scoring: Scoring, statistic: np.ndarray) -> None:
        if self.n_frames and scoring is not self._scoring:
            self._score()
        self._scoring, self.n_frames = scoring, self.n_frames + len(statistic)
        self._gathered.append(statistic)
        if len(self._gathered) * statistic.size > _GATHERED:
            self._score()

    def _score(self) -> None:
        if parts := self._gathered:
            statistic, self._gathered = np.concatenate(parts) if parts[1:] else parts[0], []
            self._sums += self._scoring(statistic).sum(axis=0, dtype=float)
            self._unmistakable += self._scoring.unmistakable(statistic)

    def result(self) -> tuple[np.ndarray, np.ndarray | int]:
        """The mean scores, and how many frames were unmistakable."""
        self._score()
        return np.asarray(self._sums / self.n_frames), self._unmistakable


def _best_nearby(scores: np.ndarray) -> np.ndarray:
    """The best score (steps, windows, cells) in a track's gate, on average for each cell."""
    width = min(_GATE_WINDOWS, count := scores.shape[1])
    gates = np.max([scores[:, at : count - width + at + 1] for at in range(width)], axis=0)
    return np.max([np.roll(gates, turn, axis=2) for turn in (-1, 0, 1)], axis=0).mean(axis=(0, 1))


def _peaks(sums: np.ndarray) -> np.ndarray:
    """The highest values of separate excursions in sums (steps, windows), which are used up."""
    peaks = np.empty(_PEAKS + 1)
    for index in range(len(peaks)):
        step, window = map(int, np.unravel_index(sums.argmax(), sums.shape))
        peaks[index], zeros = sums[step, window], np.flatnonzero(sums[:, window] <= 0)
        during = slice(
            zeros[zeros < step].max(initial=0), zeros[zeros > step].min(initial=len(sums))
        )
        sums[during, max(window - 2, 0) : window + 3] = 0
    return peaks
