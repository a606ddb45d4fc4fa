"""A bin's clutter in a few numbers, by which one sea is told from another.

Once the clutter is whitened, each of some tones all round the Doppler axis takes a share of a
cell's energy. The mean logarithm of that share does not care for the texture, and moves by about 1
for every 4 dB by which the spectrum there rises or falls.
"""

import numpy as np

from streamproc.arrays import Array, whitener_of
from streamproc.kernels.filters import Filters
from streamproc.kernels.normalisation import normalise
from streamproc.model.steering import Steering

_LIKENESS = 0.6
_FLOOR = 0.01  # of the mean share, under which a share counts no less


class Profiler:
    """For clutter of about this shape. With `level`, a cell's energy is one more of its shares."""

    def __init__(self, steering: Steering, basis: Array, shape: Array, level: bool = False) -> None:
        whitener = whitener_of(shape)
        bank = steering._replace(spacing=None).filters(basis, whitener, _LIKENESS)
        self._filters = Filters(bank.weights, whitener, steering.n_channels)
        self._starts = np.arange(len(bank.frequencies) + 1)
        self._basis, self._shape, self._level = basis, shape, level

    def __call__(self, samples: Array) -> Array:
        """The logarithms (frames, bins, tones) of samples (frames, N, bins); NaN where unusable."""
        cells, _, scale = normalise(samples, self._basis, self._shape)
        size = cells.shape[2]
        shares = self._filters.shares(cells.reshape(-1, size), self._starts)
        logs = np.log(shares + np.float32(_FLOOR / size)).reshape(*scale.shape, -1)
        return np.dstack([logs, 2 * np.log(scale)]) if self._level else logs


def thinned(samples: Array, most_cells: int) -> Array:
    """Frames at even steps, with about that many cells in all."""
    return samples[:: max(samples[:, 0].size // most_cells, 1)]


def known_mean(values: Array) -> Array:
    """Along the first axis, passing over NaN."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0).sum(axis=0) / known.sum(axis=0))


def deviation(values: Array) -> Array:
    """The standard deviation along the first axis, of those that are not outliers."""
    return np.asarray(1.48 * np.median(np.abs(values - np.median(values, axis=0)), axis=0))
