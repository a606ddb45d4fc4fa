"""Undoing a flowgraph's multiplexer, which takes a pulse's worth of each channel in turn.

It knows nothing of samples that the radio lost, so after a loss its blocks are no longer pulses.
Once the channels alternate sample by sample, a loss is a plain gap again.
"""

import numpy as np

from streamproc.arrays import Array


class Demultiplexer:
    """Positions count numbers, of which a sample has `per_sample`."""

    def __init__(self, n_channels: int, n_bins: int, per_sample: int) -> None:
        self._shape = (n_channels, n_bins, per_sample)
        self._size = n_channels * n_bins * per_sample
        self._next: int | None = None
        self._held: Array = np.empty(0)

    def __call__(self, first: int, numbers: Array) -> tuple[int, Array]:
        """Return the blocks that some numbers complete, interleaved, and the position of those."""
        if first == self._next:
            first -= len(self._held)
            numbers = np.concatenate([self._held, numbers])
        self._next = first + len(numbers)
        skipped = -first % self._size
        n_blocks = max(len(numbers) - skipped, 0) // self._size
        stop = skipped + n_blocks * self._size
        self._held = numbers[stop:].copy()
        blocks = numbers[skipped:stop].reshape(n_blocks, *self._shape)
        return first + skipped, blocks.swapaxes(1, 2).ravel()

    def sample_at(self, position: int) -> int:
        """Return the number, within its own channel, of the sample that was sent at a position."""
        _, n_bins, per_sample = self._shape
        return position // self._size * n_bins + position // per_sample % n_bins
