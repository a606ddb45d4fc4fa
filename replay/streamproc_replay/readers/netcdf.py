"""NetCDF-3, the format of the original IPIX files. NetCDF-4 is HDF5.

The header is parsed here because scipy's reader offers only a memory map or the whole file, and
believes whatever sizes a damaged header claims.
"""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Bytes, FileArray, check_holds
from streamproc_replay.metadata.catalogue import Catalogue, check_count
from streamproc_replay.metadata.conventions import UNWRITTEN
from streamproc_replay.metadata.interpretation import interpret
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents

TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))
MAX_HEADER_BYTES = 1 << 22
# What the library leaves where nothing was written. Any byte may be a sample, so bytes have none.
DEFAULT_FILLS = {
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def recognises(head: bytes) -> bool:
    return head[:4] in (b"CDF\1", b"CDF\2", b"CDF\5")


def open_file(path: Path, options: ReadOptions) -> Contents:
    with ExitStack() as stack:
        contents = interpret("NetCDF", _catalogue(stack.enter_context(path.open("rb"))), options)
        contents.close = stack.pop_all().close
        return contents


class _Declaration(NamedTuple):
    name: str
    shape: tuple[int, ...]  # begins with 0 if it runs along the record dimension
    dtype: np.dtype
    offset: int
    attributes: dict[str, Any]
    dimensions: list[str]


class _Header:
    """The grammar of the header: big-endian numbers, and strings padded to four bytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.file_size = file, os.fstat(file.fileno()).st_size
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def _take(self, n_bytes: int) -> bytes:
        end = self._file.tell() + _padded(n_bytes)
        check_holds(end, self.file_size)
        if end > MAX_HEADER_BYTES:
            raise StreamprocError(
                f"its NetCDF header is damaged, or past the limit of {MAX_HEADER_BYTES >> 20} MiB."
            )
        return self._file.read(_padded(n_bytes))[:n_bytes]

    def number(self, n_bytes: int = 0) -> int:
        return int.from_bytes(self._take(n_bytes or self.count_bytes), "big")

    def _dtype(self) -> np.dtype:
        return np.dtype(">" + TYPES[self.number(4)])

    def names(self) -> Iterator[str]:
        """The names in a list. The caller reads the rest of each entry."""
        self._take(4)
        check_count(count := self.number())
        for _ in range(count):
            yield self._take(self.number()).decode(errors="replace")

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in self.names():
            dtype = self._dtype()
            data = self._take(self.number() * dtype.itemsize)
            found[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return found

    def variable(self, name: str, axes: list[tuple[str, int]]) -> _Declaration:
        own = [axes[self.number()] for _ in range(self.number())]
        attributes, dtype = self.attributes(), self._dtype()
        if fill := DEFAULT_FILLS.get(dtype.str[1:]):
            attributes[UNWRITTEN] = np.array(fill, dtype)
        self.number()  # the size, which overflows for a large variable
        shape, offset = tuple(length for _, length in own), self.number(self._offset_bytes)
        return _Declaration(name, shape, dtype, offset, attributes, [axis for axis, _ in own])


def _catalogue(file: BinaryIO) -> Catalogue:
    header, catalogue = _Header(file), Catalogue()
    n_records = header.number()
    axes = [(name, header.number()) for name in header.names()]
    catalogue.add("", None, header.attributes())
    variables = [header.variable(name, axes) for name in header.names()]

    # Record variables are interleaved row by row, and padded unless there is only one.
    records = [each for each in variables if each.shape[:1] == (0,)]
    rows = [math.prod(each.shape[1:]) * each.dtype.itemsize for each in records]
    record_bytes = rows[0] if len(rows) == 1 else sum(map(_padded, rows))
    if record_bytes and n_records == 256**header.count_bytes - 1:  # streamed, and never counted
        n_records = (header.file_size - records[0].offset) // record_bytes

    data = Bytes.of(file)
    for name, shape, dtype, offset, attributes, dimensions in variables:
        if shape[:1] == (0,):
            array = FileArray(data, offset, (n_records, *shape[1:]), dtype, record_bytes)
        else:
            array = FileArray(data, offset, shape, dtype)
        is_text = dtype.kind == "S" and len(shape) == 1 and array.shape[0] < 1000
        catalogue.add(name, array[()].tobytes() if is_text else array, attributes, dimensions)
    return catalogue


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % 4
