"""The latest pulses of every bin, from which the long looks are taken."""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel


class History:
    """A ring that holds pulses `start` to `stop`, by their numbers in the stream."""

    def __init__(self, n_bins: int, capacity: int) -> None:
        self._ring = np.zeros((n_bins, capacity), np.complex64)
        self.start = self.stop = -1

    def add(self, first: int, cells: Array, means: Array) -> None:
        """Take cells (frames, bins, N) less each bin's mean. A cell that is NaN becomes zeros."""
        if first != self.stop:
            self.start = first
        self.stop = first + cells.shape[0] * cells.shape[2]
        _write(frozen(cells, np.complex64), means, first, self._ring)

    def tapered(self, bins: slice, first: int, taper: Array, out: Array) -> None:
        """Fill (bins, pulses) from some pulse on. The taper has each value twice, for I and Q."""
        _read(self._ring[bins].view(np.float32), 2 * first, taper, out.view(np.float32))


@kernel
def _write(cells: Array, means: Array, first: int, ring: Array) -> None:
    n_frames, n_bins, n_pulses = cells.shape
    for bin_ in range(n_bins):
        row, mean, at = ring[bin_], np.complex64(means[bin_]), first % ring.shape[1]
        for frame in range(n_frames):
            cell = cells[frame, bin_]
            usable = abs(cell[0].real) < np.inf
            for pulse in range(n_pulses):
                row[at] = cell[pulse] - mean if usable else np.complex64(0)
                at = at + 1 if at + 1 < len(row) else 0


@kernel
def _read(ring: Array, first: int, taper: Array, out: Array) -> None:
    at = first % ring.shape[1]
    before_end = min(len(taper), ring.shape[1] - at)
    for bin_ in range(len(out)):
        values, row = ring[bin_, at:], out[bin_]
        for index in range(before_end):
            row[index] = taper[index] * values[index]
        values, row, rest = ring[bin_], out[bin_, before_end:], taper[before_end:]
        for index in range(len(rest)):
            row[index] = rest[index] * values[index]
