"""Files that are appended to as a run goes, and stay readable when the writer dies."""

import contextlib
import csv
import io
import math
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from streamproc.arrays import Array
from streamproc.io.storage.hdf5 import stamp
from streamproc.io.storage.pieces import numbers_of, piece_path

COMMIT_SECONDS = 0.5
_CHUNK_BYTES = 1 << 15
_WRITE_BYTES = 1 << 19  # a call into HDF5 is dear, so small appends wait for others
_SLACK = 1 << 20  # for the index, and for closing


class MemoryFile(io.BytesIO):
    """Stands where a file would be, for a run that is to leave nothing on disk."""

    def close(self) -> None:
        """It stays, to be read."""


Place = Path | MemoryFile


def numbered(place: Place | None) -> list[tuple[int, Place]]:
    """A file's pieces with their numbers, as far as they are there."""
    if isinstance(place, Path):
        return [(number, piece_path(place, number)) for number in numbers_of(place)]
    return [(0, place)] if place else []


def created(place: Place) -> BinaryIO:
    return place.open("xb", buffering=0) if isinstance(place, Path) else place


def opened(place: Place) -> BinaryIO:
    return place.open("rb") if isinstance(place, Path) else io.BytesIO(place.getvalue())


@contextlib.contextmanager
def _naming(path: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    lines = io.StringIO()
    csv.writer(lines, lineterminator="\n").writerows(rows)
    return lines.getvalue().encode()


class GrowingCsv:
    """Rows reach the system at once and whole: a write that fails is taken back."""

    def __init__(self, path: Place, columns: Sequence[str], continued: bool = False) -> None:
        self._path = path
        self._file = (
            path.open("ab", buffering=0) if continued and isinstance(path, Path) else created(path)
        )
        self.size = self._file.seek(0, io.SEEK_END)
        if not self.size:
            self.append([columns])

    def append(self, rows: Iterable[Iterable[object]]) -> None:
        self.write(csv_lines(rows))

    def write(self, data: bytes) -> None:
        with _naming(self._path):
            try:
                while data:
                    data = data[self._file.write(data) :]
            except OSError:
                self._file.truncate(self._file.seek(self.size))
                raise
        self.size = self._file.tell()

    def close(self) -> None:
        self._file.close()


def room_for(n_bytes: int) -> int:
    """The disk that an HDF5 file needs while it is given that much data."""
    return n_bytes + n_bytes // 16 + _SLACK + _SLACK // 2


def _extend(dataset: Any, rows: Array, length: int) -> None:
    """Write the last rows of a dataset. h5py's indexing would take several times as long."""
    dataset.set_extent((length, *rows.shape[1:]))
    if rows.size:
        space = dataset.get_space()
        space.select_hyperslab((length - len(rows), *[0] * (rows.ndim - 1)), rows.shape)
        dataset.write(h5py.h5s.create_simple(rows.shape), space, rows)


class GrowingHdf5:
    """HDF5 holds its index in memory until a commit, and new rows only go beyond the old ones, so a
    killed writer leaves the file as it was at the last commit. Disk space is claimed before it is
    used, so a full disk is an ordinary error after which the file can still be closed.
    """

    def __init__(self, path: Place, kind: str, version: int | None = None) -> None:
        self._path, self._claim = path, created(path)
        self._claim_bytes(0, _SLACK)
        self._file = h5py.File(path, "w", locking=False, rdcc_nbytes=0)
        self._datasets: dict[str, h5py.Dataset] = {}
        self._waiting: dict[str, list[Array]] = {}
        self._lengths: dict[str, int] = {}
        self._compressed: set[str] = set()
        self._waiting_bytes = 0
        stamp(self._file, kind, version)
        self.commit()

    def put(self, name: str, value: Array | str) -> None:
        """Write a whole array, or a text."""
        data = np.array(value.encode()) if isinstance(value, str) else value
        self._reserve(data.nbytes)
        self._file[name] = data

    def append(self, name: str, rows: Array, compressed: bool = False) -> int:
        """Add rows to a dataset, made on first use. Returns where they start."""
        if compressed:
            self._compressed.add(name)
        start = self._lengths.get(name, 0)
        self._lengths[name] = start + len(rows)
        # A small array may be a view that keeps a whole received message alive.
        self._waiting.setdefault(name, []).append(rows if rows.base is None else rows.copy())
        self._waiting_bytes += rows.nbytes
        return start

    def size_with(self, n_bytes: int) -> int:
        """The disk that it will have claimed, at most, once that much more is added."""
        return int(self._file.id.get_filesize()) + room_for(self._waiting_bytes + n_bytes)

    def write(self) -> None:
        """Call when all datasets are in step. Commits if it is time."""
        if time.monotonic() - self._committed >= COMMIT_SECONDS:
            self.commit()
        self.spill()

    def spill(self) -> None:
        """Write what waits in memory, if there is much of it."""
        if self._waiting_bytes >= _WRITE_BYTES:
            self._write_waiting()

    def commit(self) -> None:
        """Make all that was appended so far survive the death of this process."""
        self._write_waiting()
        self._file.flush()
        self._committed = time.monotonic()

    def close(self) -> None:
        with self._claim:
            try:
                self._write_waiting()
            finally:
                self._file.flush()
                size = self._file.id.get_filesize()
                self._file.close()
                self._claim.truncate(size)

    def _write_waiting(self) -> None:
        waiting, n_bytes = self._waiting, self._waiting_bytes
        self._waiting, self._waiting_bytes = {}, 0
        if waiting:
            self._reserve(n_bytes + n_bytes // 16)
        for name, pieces in waiting.items():
            rows = np.ascontiguousarray(np.concatenate(pieces) if pieces[1:] else pieces[0])
            if name not in self._datasets:
                self._datasets[name] = self._create(name, rows)
            _extend(self._datasets[name].id, rows, self._lengths[name])

    def _create(self, name: str, rows: Array) -> h5py.Dataset:
        row, filters = rows.shape[1:], {}
        count = max(_CHUNK_BYTES // max(rows.itemsize * math.prod(row), 1), 1)
        if name in self._compressed:  # a chunk that grew would move, and a kill could then lose it
            count, filters = 1, {"shuffle": True, "compression": "gzip", "compression_opts": 1}
        chunks = (count, *(max(length, 1) for length in row))
        limits = (None, *(length or None for length in row))
        return self._file.create_dataset(
            name, (0, *row), rows.dtype, maxshape=limits, chunks=chunks, **filters
        )

    def _reserve(self, n_bytes: int) -> None:
        self._claim_bytes(self._file.id.get_filesize(), n_bytes + _SLACK)

    def _claim_bytes(self, start: int, count: int) -> None:
        if hasattr(os, "posix_fallocate") and isinstance(self._path, Path):
            with _naming(self._path):
                os.posix_fallocate(self._claim.fileno(), start, count)
