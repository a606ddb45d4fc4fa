"""A run's files, read a little at a time. They may be huge, still growing, or cut short."""

import contextlib
import csv
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError, describe
from streamproc.io.storage import hdf5
from streamproc.io.storage.growing import Place, opened, places_of
from streamproc.io.storage.pieces import numbers_of

_BLOCK_VALUES = 1 << 20
_BLOCK_LINES = 20_000
_LONGEST_LINE = 4096
_ATTEMPTS = 4
MOST_VALUES = 1 << 25  # of one dataset; a larger one is sampled
_SAMPLED_PIECES = 2000  # more than a picture has columns


class Piece(contextlib.ExitStack):
    """One file of run.h5, with each dataset as long as it was when the file was opened."""

    def __init__(self, path: Place) -> None:
        super().__init__()
        self._path = path
        self.shapes: dict[str, tuple[int, ...]] = {}

    def __enter__(self) -> "Piece":
        self._file = self.enter_context(hdf5.reading(self._path, "run"))

        def note(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset):
                self.shapes[name] = node.shape

        self._attempt(lambda: self._file.visititems(note))
        return self

    def _attempt(self, read: Any) -> Any:
        """A writer's index may come to point past where the file ended when it was opened."""
        for _ in range(_ATTEMPTS):
            try:
                return read()
            except (OSError, KeyError, RuntimeError) as error:
                failure = error
            self.close()
            self._file = self.enter_context(hdf5.reading(self._path, "run"))
        self.close()
        raise StreamprocError(f"{self._path} is damaged ({failure}). Run the chain again.")

    def read(self, name: str, rows: Any = ()) -> Any:
        return self._attempt(lambda: self._file[name][rows])

    def length(self, *names: str) -> int:
        """The rows that all these datasets have. A writer may have been killed between two."""
        return min(self.shapes.get(name, (0,))[0] for name in names)

    def blocks(self, *names: str, size: int = 0, stride: int = 0) -> Iterator[list[Array]]:
        """Matching rows of some datasets: `size` of every `stride`, or else all."""
        length = self.length(*names)
        size = size or max(_BLOCK_VALUES // self.width(*names), 1) if length else 1
        for start in range(0, length, max(stride, size)):
            yield [self.read(name, slice(start, min(start + size, length))) for name in names]

    def width(self, *names: str) -> int:
        return sum(math.prod(self.shapes[name][1:]) for name in names)


class Datasets(contextlib.ExitStack):
    """run.h5, whole or in pieces. A piece that cannot be read is left out if another can."""

    def __init__(self, path: Place) -> None:
        super().__init__()
        self._path = path
        self.pieces: list[Piece] = []
        self.in_pieces = places_of(path) != [path]
        self.unreadable: list[str] = []
        self.sampled = False  # whether anything was too large to read whole

    def __enter__(self) -> "Datasets":
        for place in places_of(self._path) or [self._path]:
            try:
                self.pieces.append(self.enter_context(Piece(place)))
            except (StreamprocError, OSError) as error:
                self.unreadable.append(describe(error))
        if not self.pieces:
            raise StreamprocError(self.unreadable[-1])
        described = [piece for piece in self.pieces if piece.length("model/first_bins")]
        self.pieces = described or self.pieces
        self.shapes = self.pieces[-1].shapes
        return self

    def read(self, name: str) -> Any:
        """A dataset that every piece repeats."""
        return self.pieces[-1].read(name)

    def length(self, *names: str) -> int:
        return sum(piece.length(*names) for piece in self.pieces)

    def sampling(self, *names: str, most: float) -> dict[str, int]:
        """How `Piece.blocks` is to read all the rows, or about `most` values spread among them."""
        length = self.length(*names)
        width = next((piece.width(*names) for piece in self.pieces if piece.length(*names)), 0)
        if length * width <= most:
            return {}
        self.sampled = True
        size = max(int(most) // width // _SAMPLED_PIECES, 1)
        return {"size": size, "stride": length // _SAMPLED_PIECES}

    def blocks(self, *names: str, most: float = math.inf) -> Iterator[list[Array]]:
        sampling = self.sampling(*names, most=most)
        for piece in self.pieces:
            yield from piece.blocks(*names, **sampling)


class Found(NamedTuple):
    """Columns of detections.csv."""

    frame: Array
    first_bin: Array
    last_bin: Array
    statistic: Array
    threshold: Array
    stage: Array


class DetectionFile:
    """detections.csv, whole or in pieces. A running chain may delete the oldest meanwhile."""

    def __init__(self, path: Place) -> None:
        places = places_of(path)
        self._pieces = [] if places else [_DetectionPiece(path)]
        for place in places:
            with contextlib.suppress(FileNotFoundError):
                self._pieces.append(_DetectionPiece(place))
        self.n_frames = max((piece.n_frames for piece in self._pieces), default=0)
        # Whether the oldest rows have been deleted.
        self.cut = isinstance(path, Path) and numbers_of(path)[0] > 1

    def blocks(self) -> Iterator[Found]:
        for piece in self._pieces:
            with contextlib.suppress(FileNotFoundError):
                yield from piece.blocks()


class _DetectionPiece:
    """One file, as far as its last whole line when this was made."""

    def __init__(self, path: Place) -> None:
        self._path = path
        with opened(path) as file:
            self._header = file.readline(_LONGEST_LINE)
            self._names = self._header.decode(errors="replace").strip().split(",")
            file.seek(max(file.seek(0, 2) - 2 * _LONGEST_LINE, len(self._header)))
            *lines, unfinished = file.read(2 * _LONGEST_LINE).split(b"\n")
            self._end = file.tell() - len(unfinished)
        # Rows are in time order.
        self.n_frames = int(self._parse(lines[-1:]).frame[0]) + 1 if lines else 0

    def blocks(self) -> Iterator[Found]:
        with opened(self._path) as file:
            file.seek(len(self._header))
            lines = itertools.takewhile(lambda _: file.tell() <= self._end, file)
            while block := list(itertools.islice(lines, _BLOCK_LINES)):
                yield self._parse(block)

    def _parse(self, lines: list[bytes]) -> Found:
        try:
            rows = csv.reader(line.decode() for line in lines)
            columns = dict(zip(self._names, zip(*rows, strict=True), strict=True))
            kinds = zip(Found._fields, (int, int, int, float, float, str), strict=True)
            return Found(*(np.array(list(map(kind, columns[name]))) for name, kind in kinds))
        except (ValueError, KeyError, csv.Error):
            raise StreamprocError(
                f"{self._path} is not as the run wrote it: a row does not fit its "
                f"{len(self._names)} columns. Put the original back, or run the chain again."
            ) from None
