"""Room on the disk: what is left of it, and the bound that a user may set on a run's files."""

import errno
import shutil
from dataclasses import dataclass
from pathlib import Path

from streamproc.io.storage import runs
from streamproc.io.storage.pieces import (
    Index,
    add_piece,
    numbers_of,
    piece_path,
    read_index,
    write_index,
)

NEARLY_FULL = "the disk is nearly full, and the rest is left to detections and tracks"
_RESERVE_BYTES = 256 << 20  # or a quarter of a small disk
_PIECES, _LARGEST_PIECE = 20, 1 << 30
_LEAST, _RECORDER = 10_000_000, 4_000_000  # for the open pieces and the small files
_SMALL_FILES = 3_000_000  # the summary, the checkpoint, their scratch copies, and a report


def nearly_full(folder: Path) -> bool:
    disk = shutil.disk_usage(folder)
    return disk.free < min(_RESERVE_BYTES, disk.total / 4)


@dataclass(frozen=True)
class Bound:
    """Writers in several processes share it. Each claims a piece's room before it makes one."""

    n_bytes: int
    folder: Path
    bulk: tuple[Path, ...]  # statistics and samples, whose pieces go first
    results: tuple[Path, ...]  # detections and tracks

    @property
    def piece_bytes(self) -> int:
        return min(self.n_bytes // _PIECES, _LARGEST_PIECE)

    @property
    def pulses_bytes(self) -> int:
        """What the tracks' pulses may take."""
        return min(self.n_bytes // 50, 9 << 20)

    def needed(self, clutter_bytes: int) -> int:
        """A calibration is stored once by itself, and again in each piece of a recording."""
        n_recorders = len(self.bulk) - 1
        return _LEAST + _RECORDER * n_recorders + clutter_bytes * (2 + 3 * n_recorders)

    @property
    def clutter_bytes(self) -> int:
        """The most that it leaves for a calibration."""
        return (self.n_bytes - self.needed(0)) // (self.needed(1) - self.needed(0))

    def take_over(self) -> None:
        """Count all that a run wrote before it was resumed as closed pieces."""
        for path in (*self.bulk, *self.results):
            if numbers := numbers_of(path):
                write_index(path, Index(numbers))

    def claim(self, path: Path, n_bytes: int) -> int:
        """Make room for a file's next piece, and return its number."""
        if path in self.bulk and n_bytes > self.n_bytes / 2:
            raise OSError(errno.EFBIG, "one piece would take most of run.max_disk_mb", str(path))
        number = add_piece(path, False, n_bytes)
        self.make_room()
        return number

    def make_room(self, extra: int = 0) -> None:
        """Delete the oldest closed pieces until the rest, and all that is claimed, will fit."""
        used = extra + _SMALL_FILES + 2 * self.pulses_bytes
        used += _measure(self.folder / runs.CALIBRATION)[1]
        closed = []
        for path in (*self.bulk, *self.results):
            numbers, claim = read_index(path) or Index([])
            used += claim
            for number in numbers[:-1] if claim else numbers:
                written, size = _measure(piece := piece_path(path, number))
                closed.append((path in self.results, written, number, size, piece))
                used += size
        for *_, size, piece in sorted(closed):
            if used > self.n_bytes and size:
                piece.unlink(missing_ok=True)
                used -= size


def _measure(path: Path) -> tuple[int, int]:
    """When a file was last written, and its size. Another process may have deleted it."""
    try:
        facts = path.stat()
    except FileNotFoundError:
        return 0, 0
    return facts.st_mtime_ns, facts.st_size
