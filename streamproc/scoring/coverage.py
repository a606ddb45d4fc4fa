"""Where and when a run looked."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.stream import Stream


class Coverage(NamedTuple):
    """The range bins of a stream, and its clock."""

    stream: Stream
    frame_period: float

    def seconds_of(self, frame: int) -> float:
        """Give the start of a frame, as the column `seconds` has it."""
        return round(self.stream.offset + frame * self.frame_period, 6)

    @property
    def swath_m(self) -> Array:
        """The nearest and the furthest range (parts, 2) of each unbroken run of bins."""
        holes = np.flatnonzero(np.diff(self.stream.bins) > 1) + 1
        half_bin = abs(self.stream.range_step) / 2
        parts = np.split(self.stream.ranges, holes)
        return np.array([[part.min() - half_bin, part.max() + half_bin] for part in parts])
