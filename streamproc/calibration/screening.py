"""Find the cells that a receiver fault has spoilt, which would otherwise look like targets."""

import numpy as np

from streamproc.arrays import Array, blanked


class Screen:
    """Turns zero-filled and stuck cells to NaN, and marks clipped ones, as frames go by.

    A cell is clipped when a quarter of its numbers equal the highest or the lowest value that the
    stream has shown, so the rails need not be known. A sound frame costs only a few comparisons.
    """

    def __init__(self, n_channels: int = 1, real: bool = False) -> None:
        """`real` says that the samples have no Q, whose zeros would pass for a rail."""
        self._n_channels = n_channels
        self._real = real
        self.dead_channels: list[int] = []  # from 1: in the latest frames, while others were sound
        self._rails = np.array([[-np.inf, -np.inf]])  # the highest value, and minus the lowest

    def __call__(self, samples: Array) -> tuple[Array, Array]:
        """Samples (frames, N, bins), uncopied if none is dead, and which (frames, bins) clip."""
        samples = np.ascontiguousarray(samples, np.complex128)
        n_frames, _, n_bins = samples.shape
        each = samples.reshape(n_frames * self._n_channels, -1, n_bins)
        converted = each.real * (1 + 1j) if self._real else each
        clipped = np.asarray(self._clipped(converted).reshape(n_frames, -1, n_bins).any(axis=1))
        if each.shape[1] <= 2:
            return samples, clipped
        dead = _dead(each).reshape(n_frames, -1, n_bins)
        if self._n_channels > 1:
            dead |= ~np.isfinite(each.sum(axis=1)).reshape(dead.shape)
            silent = dead.mean(axis=(0, 2)) > 0.5
            self.dead_channels = (np.flatnonzero(silent & ~silent.all()) + 1).tolist()
        spoilt = np.asarray(dead.any(axis=1))
        return blanked(samples, spoilt), clipped & ~spoilt

    def _clipped(self, samples: Array) -> Array:
        n_frames, n_pulses, n_bins = samples.shape
        numbers = samples.view(np.float64).reshape(n_frames, -1)
        peaks = np.stack([numbers.max(axis=1), -numbers.min(axis=1)], axis=1)
        for frame in np.flatnonzero(~np.isfinite(peaks).all(axis=1)):
            finite = numbers[frame][np.isfinite(numbers[frame])]
            peaks[frame] = finite.max(initial=-np.inf), -finite.min(initial=np.inf)
        rails = np.maximum.accumulate(np.concatenate([self._rails, peaks]))[1:]
        self._rails = rails[-1:]

        clipped = np.zeros((n_frames, n_bins), bool)
        suspects = np.flatnonzero((peaks == rails).any(axis=1))
        if not len(suspects):
            return clipped
        values, (high, low) = numbers[suspects], rails[suspects].T[:, :, None]
        at_rail = ((values == high) | (values == -low)).reshape(-1, n_pulses, n_bins, 2)
        clipped[suspects] = at_rail.sum(axis=(1, 3)) >= max(n_pulses / 2, 4)
        return clipped


def _dead(samples: Array) -> Array:
    """Cells that are constant, or into which a zero-filled stretch reaches."""
    first, last = samples[:, 0], samples[:, -1]
    dead: Array = (first == last) | (first == 0) | (last == 0)
    frames, bins = np.nonzero(dead)
    if not len(frames):
        return dead
    cells = samples[frames, :, bins]
    zero = cells == 0
    # A converter's counts are zero now and then by chance; numbers on a finer grid never are.
    with np.errstate(invalid="ignore", over="ignore"):
        counts = (cells * 2**15 == np.round(cells * 2**15)).all(axis=1)
    long_run = zero[:, :3].all(axis=1) | zero[:, -3:].all(axis=1)
    filled = np.where(counts, long_run, zero.any(axis=1))
    dead[frames, bins] = filled | (cells == cells[:, :1]).all(axis=1)
    return dead
