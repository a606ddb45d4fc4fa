"""A run's files, read a little at a time. They may be huge, still growing, or cut short."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py

from streamproc.arrays import Array
from streamproc.errors import StreamprocError, describe
from streamproc.io.storage import hdf5
from streamproc.io.storage.growing import Place, numbered, opened
from streamproc.io.storage.rows import row_blocks
from streamproc.model.rows import DETECTION_COLUMNS

_BLOCK_VALUES = 1 << 20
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
        self._places = [place for _, place in numbered(path)]
        self.in_pieces = self._places != [path]
        self.unreadable: list[str] = []
        self.sampled = False  # whether anything was too large to read whole

    def __enter__(self) -> "Datasets":
        for place in self._places or [self._path]:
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

    @property
    def n_pulses(self) -> int:
        """Those of a frame. An earlier release's run has one channel."""
        n_channels = int(self.read("stream/channels")) if "stream/channels" in self.shapes else 1
        return self.shapes["model/basis"][0] // n_channels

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


_FOUND = {name: DETECTION_COLUMNS[name] for name in Found._fields}


class DetectionFile:
    """detections.csv, whole or in pieces. `n_frames` is how far it reached when this was made."""

    def __init__(self, path: Place) -> None:
        self._path = path
        if not (pieces := numbered(path)):
            opened(path)  # for the system's own word on it
        self.cut = pieces[0][0] > 1  # whether the oldest rows have been deleted
        latest = row_blocks(path, _FOUND, last_bytes=2 * _LONGEST_LINE)
        self.n_frames = max((int(own["frame"].max(initial=-1)) + 1 for own in latest), default=0)

    def blocks(self) -> Iterator[Found]:
        return (Found(**own) for own in row_blocks(self._path, _FOUND) if len(own["frame"]))
