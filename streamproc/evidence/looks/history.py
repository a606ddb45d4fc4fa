"""The latest pulses of every bin, from which the long looks are taken."""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel, routine


class History:
    """A ring that holds the pulses before `stop`, by their numbers in the stream.

    There has been no gap since the pulse `start`. An unusable pulse is held as NaN.
    """

    def __init__(self, n_channels: int, n_bins: int, capacity: int) -> None:
        self._ring = np.zeros((n_channels, n_bins, capacity), np.complex64)
        self.start = 0
        self.stop = 0

    def add(self, first: int, pulses: Array, after_gap: bool = False) -> None:
        """Take in pulses (frames, bins, channels, N), which begin with the pulse `first`."""
        if after_gap or first != self.stop:
            self.start = first
        self.stop = first + pulses.shape[0] * pulses.shape[3]
        _write(frozen(pulses, np.complex64), first, self._ring)

    def read(self, first: int, taper: Array, offsets: Array, out: Array) -> Array:
        """Fill `out` (channels, bins, pulses) from the pulse `first` on.

        Each pulse has its bin's offset (channels, bins) taken away, and is then tapered. An
        unusable pulse becomes zero. Returns how many of those each bin has.
        """
        n_unusable = np.empty(out.shape[1], np.int64)
        for channel, ring in enumerate(self._ring):
            parts = ring.view(np.float32)
            out_parts = out[channel].view(np.float32)
            _read(parts, first, taper, offsets[channel], out_parts, n_unusable)
        return n_unusable


@kernel
def _write(pulses: Array, first: int, ring: Array) -> None:
    n_frames, n_bins, n_channels, n_pulses = pulses.shape
    capacity = ring.shape[2]
    for channel in range(n_channels):
        for position in range(n_bins):
            row = ring[channel, position]
            at = first % capacity
            for frame in range(n_frames):
                cell = pulses[frame, position, channel]
                for pulse in range(n_pulses):
                    row[at] = cell[pulse]
                    at += 1
                    if at == capacity:
                        at = 0


@kernel
def _read(
    ring: Array, first: int, taper: Array, offsets: Array, out: Array, n_unusable: Array
) -> None:
    """The ring and `out` hold I and Q in turn."""
    capacity = ring.shape[1] // 2
    start = first % capacity
    before_end = min(len(taper), capacity - start)
    for position in range(len(out)):
        offset = offsets[position]
        row = out[position]
        count = _taper(ring[position, 2 * start :], offset, taper[:before_end], row)
        count += _taper(ring[position], offset, taper[before_end:], row[2 * before_end :])
        n_unusable[position] = count


@routine
def _taper(parts: Array, offset: complex, taper: Array, out: Array) -> int:
    n_unusable = np.int32(0)
    for index in range(len(taper)):
        real = taper[index] * (parts[2 * index] - offset.real)
        imag = taper[index] * (parts[2 * index + 1] - offset.imag)
        is_usable = real + imag == real + imag
        out[2 * index] = real if is_usable else np.float32(0)
        out[2 * index + 1] = imag if is_usable else np.float32(0)
        n_unusable += np.int32(not is_usable)
    return int(n_unusable)
