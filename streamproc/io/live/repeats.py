"""Noticing a producer that sends the same pulses again, as it does when its buffer freezes."""

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.batches import Frames

_MEMORY_SECONDS = 5.0  # at least, and at most twice this: the longest buffer that is noticed
_SAMPLES = 32  # in a fingerprint: enough that the coarsest noise never repeats by chance
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Repeats:
    """Fingerprints the run of pulses that ends at each one. A buffer need not be whole frames."""

    def __init__(self, n_pulses: int, n_bins: int, prf: float) -> None:
        self._n_pulses, self._bins = n_pulses, slice(None, None, -(-n_bins // _SAMPLES))
        width = len(range(n_bins)[self._bins])
        self._across = np.cumprod(np.full(2 * width, _ODD))
        self._along = np.cumprod(np.full(-(-_SAMPLES // width), self._across[-1]))
        self._era_frames = max(round(_MEMORY_SECONDS * prf / n_pulses), 1)
        self._stretch: int | None = None

    def __call__(self, frames: Frames) -> Array:
        """Which of them end in pulses that have come before. Constant ones are not counted."""
        span = frames.span
        if span.stretch != self._stretch:  # a restarted producer may well start its file again
            self._stretch, self._era = span.stretch, 0
            self._earlier, self._latest = set[int](), set[int]()
            self._tail = np.zeros(len(self._along) - 1, np.uint64)
        some = np.ascontiguousarray(frames.samples[:, : self._n_pulses, self._bins], np.complex128)
        bits = some.view(np.uint64).reshape(-1, len(self._across))
        pulses = np.concatenate([self._tail, (bits ^ (bits >> np.uint64(32))) @ self._across])
        self._tail = pulses[len(bits) :]
        runs = np.convolve(pulses, self._along, "valid").reshape(span.n_frames, -1).tolist()
        repeated = []
        for frame, prints in enumerate(runs, span.first_frame):
            if (era := frame // self._era_frames) != self._era:
                self._era, self._earlier, self._latest = era, self._latest, set()
            known = prints[-1] in self._latest or prints[-1] in self._earlier
            repeated.append(known and len(set(prints)) > 1)
            self._latest.update(prints)
        return np.array(repeated)
