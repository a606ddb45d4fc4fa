"""Arrays that stay in their files until a part of them is asked for."""

import bisect
import itertools
import math
import os
from collections.abc import Sequence
from typing import Any, BinaryIO, Protocol

import numpy as np

from streamproc import StreamprocError

MAX_LOADED_BYTES = 2 << 30
_NEAR_BYTES = 512  # cheaper to read through than to make another call


class Array(Protocol):
    """What numpy arrays, HDF5 datasets and `FileArray` share: a shape, a type, and slicing."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: Any, /) -> Any: ...


def cut(array: Array, axis: int, start: int, stop: int) -> np.ndarray:
    """Elements `start` to `stop` along one axis, and everything along the others."""
    index = [slice(None)] * len(array.shape)
    index[axis] = slice(start, stop)
    return array[tuple(index)]


def as_complex(in_phase: np.ndarray, quadrature: np.ndarray) -> np.ndarray:
    """I + jQ, without the multiplication that would spread a NaN or infinity in Q to I."""
    samples = np.empty_like(in_phase, complex)
    samples.real, samples.imag = in_phase, quadrature
    return samples


def check_holds(claimed: int, held: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if claimed > held:
        raise StreamprocError(
            f"its header describes {claimed:,} bytes but it holds {held:,}, so it is truncated "
            "or damaged. Download or copy it again."
        )


def check_loadable(n_bytes: int) -> None:
    """Refuse to load too much of a format that cannot be read in parts."""
    if n_bytes > MAX_LOADED_BYTES:
        raise StreamprocError(
            f"this format must be loaded whole, and {n_bytes:,} bytes is past the limit of "
            f"{MAX_LOADED_BYTES >> 30} GiB. Save it as HDF5, v7.3 .mat or .npy, which are streamed."
        )


class Bytes:
    """Pieces of open files, each a file, an offset and a length, as one run of bytes."""

    def __init__(self, pieces: Sequence[tuple[BinaryIO, int, int]]) -> None:
        self._pieces = pieces
        self._starts = [0, *itertools.accumulate(length for *_, length in pieces)]
        self.size = self._starts[-1]

    @classmethod
    def of(cls, file: BinaryIO) -> "Bytes":
        return cls([(file, 0, os.fstat(file.fileno()).st_size)])

    def read(self, start: int, n_bytes: int) -> bytes:
        parts, stop = [], start + n_bytes
        while start < stop:
            k = bisect.bisect_right(self._starts, start) - 1
            file, offset, _ = self._pieces[k]
            length = min(stop, self._starts[k + 1]) - start
            parts.append(_read_at(file, offset + start - self._starts[k], length))
            if not parts[-1]:
                raise StreamprocError("it has become shorter since it was opened.")
            start += len(parts[-1])
        return b"".join(parts)


def _read_at(file: BinaryIO, offset: int, n_bytes: int) -> bytes:
    """A forked child shares the file's position, so reads are positioned where there are forks.

    A memory map would do too, but every page it had visited would stay in resident memory.
    """
    if hasattr(os, "pread"):
        return os.pread(file.fileno(), n_bytes, offset)
    file.seek(offset)
    return file.read(n_bytes)


class FileArray:
    """A C-ordered array at `offset` in a run of bytes, with rows `row_bytes` apart."""

    def __init__(
        self,
        data: Bytes,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
        row_bytes: int | None = None,
    ) -> None:
        self.shape, self.dtype = shape, dtype
        self._data, self._offset = data, offset
        self._strides = [dtype.itemsize * math.prod(shape[k + 1 :]) for k in range(len(shape))]
        if row_bytes:
            self._strides[0] = row_bytes
        if all(shape):
            check_holds(offset + self._extent(shape, 0), data.size)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        """A block, given a slice without a step for every axis, or `()` for the whole array."""
        index = index or (slice(None),) * len(self.shape)
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        block = np.empty([len(span) for span in spans], self.dtype)
        if not block.size:
            return block
        corner = self._offset + self._distance([span.start for span in spans])
        outer = next(k for k in range(block.ndim + 1) if self._is_one_read(block.shape, k))
        inner, strides = block.shape[outer:], self._strides[outer:]
        n_bytes = self._extent(block.shape, outer)
        for place in np.ndindex(block.shape[:outer]):
            data = self._data.read(corner + self._distance(place), n_bytes)
            block[place] = np.ndarray(inner, self.dtype, data, strides=strides)
        return block

    def _is_one_read(self, shape: tuple[int, ...], axis: int) -> bool:
        """Whether a block, from this axis inwards, lies close enough together in the file."""
        wanted = math.prod(shape[axis:]) * self.dtype.itemsize
        return self._extent(shape, axis) <= 4 * wanted or self._strides[axis] <= _NEAR_BYTES

    def _distance(self, place: list[int] | tuple[int, ...]) -> int:
        return sum(step * stride for step, stride in zip(place, self._strides, strict=False))

    def _extent(self, shape: tuple[int, ...], axis: int) -> int:
        last = [0] * axis + [length - 1 for length in shape[axis:]]
        return self._distance(last) + self.dtype.itemsize


class Joined:
    """Arrays end to end along one axis."""

    def __init__(self, parts: Sequence[Array], axis: int) -> None:
        self._parts, self._axis = parts, axis
        self._starts = [0, *itertools.accumulate(part.shape[axis] for part in parts)]
        shape, self.dtype = parts[0].shape, np.result_type(*{part.dtype for part in parts})
        self.shape = (*shape[:axis], self._starts[-1], *shape[axis + 1 :])

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        axis, starts = self._axis, self._starts
        index = index or (slice(None),) * len(self.shape)
        start, stop, _ = index[axis].indices(starts[-1])
        blocks = []
        for k in range(bisect.bisect_right(starts, start) - 1, bisect.bisect_left(starts, stop)):
            span = slice(max(start - starts[k], 0), stop - starts[k])
            blocks.append(self._parts[k][(*index[:axis], span, *index[axis + 1 :])])
        return np.concatenate(blocks, axis)


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """With NaN after its end, along each axis on which it is shorter than `shape`."""
    for axis, (length, wanted) in enumerate(zip(array.shape, shape, strict=True)):
        if length < wanted:
            rest = (*array.shape[:axis], wanted - length, *array.shape[axis + 1 :])
            array = Joined([array, np.broadcast_to(np.nan, rest)], axis)
    return array


class Transposed:
    """A column-major array, as MATLAB and Fortran store them, seen as its author saw it."""

    def __init__(self, stored: Array) -> None:
        self.shape, self.dtype, self._stored = stored.shape[::-1], stored.dtype, stored

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self._stored[index[::-1]].T
