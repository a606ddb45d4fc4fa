"""Variables that hold one number for each pulse, or for each frame of a cube."""

import math

import numpy as np

from streamproc_replay.files.arrays import Array, cut


class Vector:
    """The numbers of a row, a column or a table of frames and pulses, in order of time."""

    def __init__(self, array: Array, outer_axis: int) -> None:
        self._array = array
        self._outer_axis = outer_axis
        self.size = math.prod(array.shape)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the numbers from `start` to `stop`, or to the end, in their stored type."""
        width = self.size // self._array.shape[self._outer_axis]
        first = start // width
        block = cut(self._array, self._outer_axis, first, -(-min(stop, self.size) // width))
        numbers = np.moveaxis(block, self._outer_axis, 0).ravel()
        return numbers[start - first * width : stop - first * width]


def as_vector(array: Array | None, shape: tuple[int, int]) -> Vector | None:
    """View a real variable beside samples of (frames, pulses), if its shape allows that."""
    if array is None or array.dtype.kind not in "iuf" or math.prod(array.shape) < 2:
        return None
    lengths = tuple(length for length in array.shape if length > 1)
    if len(lengths) == 1:
        return Vector(array, array.shape.index(lengths[0]))
    if lengths in (shape, shape[::-1]):
        return Vector(array, array.shape.index(shape[0]))
    return None
