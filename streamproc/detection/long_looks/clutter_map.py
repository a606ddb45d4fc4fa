"""The clutter map: the mean CFAR contrast of a range zone's sea at each Doppler, over the noise's.

The peak of a narrow sea looks somewhat like a line, so contrasts are divided by the map. It is an
exponential average of the stream itself (Nitzberg, 1986), and needs no calibration.
"""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

_SAMPLED_BINS = 16
_SECONDS = 15.0  # its memory: a period or two of a swell
_LOOKS = 8  # after which it is drawn anew
_CAP = np.float32(100)  # on a contrast, so that no one look rules the map


class ClutterMap:
    """Some bins keep their mean contrasts. The map is the highest, but for those of targets."""

    def __init__(self, n_bins: int, n_cells: int, looks_a_second: float, crowd: float) -> None:
        """`crowd` is the share of the bins that may hold a target at one Doppler."""
        self.stride = max(n_bins // _SAMPLED_BINS, 1)
        self._means = np.ones((len(range(0, n_bins, self.stride)), n_cells), np.float32)
        self._rank = -1 - int(crowd * len(self._means) + 0.34)  # a third of two bins is one
        self._memory, self._count = max(_SECONDS * looks_a_second, 4 * _LOOKS), 0
        self._weights = np.ones(n_cells, np.float32)

    def update(self, contrasts: Array) -> Array:
        """Learn from a look's contrasts (bins, Dopplers). Returns what to multiply them by."""
        self._count += 1
        _average(contrasts, self.stride, 1 / min(self._count, self._memory), self._means)
        if self._count < _LOOKS or self._count % _LOOKS == 0:
            sea = np.sort(self._means, axis=0)[self._rank]
            around = np.concatenate([sea[-1:], sea, sea[:1]])
            sea = around[:-2] + 2 * sea + around[2:]
            noise = max(np.partition(sea, len(sea) // 2)[len(sea) // 2], np.float32(1e-30))
            self._weights = noise / np.maximum(sea, noise)
        return self._weights


@kernel
def _average(contrasts: Array, stride: int, weight: float, means: Array) -> None:
    for row in range(len(means)):
        contrast, mean = contrasts[row * stride], means[row]
        if contrast[2] >= 0:  # the bin was seen
            for cell in range(len(mean)):
                capped = contrast[cell] if contrast[cell] < _CAP else _CAP
                mean[cell] += np.float32(weight) * (capped - mean[cell])
