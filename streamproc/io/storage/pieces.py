"""A file that a run has written in pieces, such as run.000001.h5 and run.000002.h5 for run.h5.

An index beside them lists those that the run wrote, and no other file is ever taken for one.
"""

import json
from pathlib import Path
from typing import NamedTuple

from streamproc.errors import StreamprocError
from streamproc.files import write_json

_VERSION = 1


class Index(NamedTuple):
    numbers: list[int]  # rising; 0 is the file under its plain name
    claim: int = 0  # bytes to which the last may grow, if it is still open under a bound


def index_path(path: Path) -> Path:
    return path.parent / f"{path.name}.pieces.json"


def piece_path(path: Path, number: int) -> Path:
    return path.with_name(f"{path.stem}.{number:06}{path.suffix}") if number else path


def read_index(path: Path) -> Index | None:
    """None for a file that is not in pieces."""
    try:
        stored = json.loads(index_path(path).read_bytes())
        if stored["version"] == _VERSION:
            return Index([int(number) for number in stored["numbers"]], int(stored["claim"]))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, KeyError) as error:
        raise StreamprocError(f"{index_path(path)} is not a list of pieces: {error}") from None
    raise StreamprocError(
        f"{index_path(path)} is of version {stored['version']}. Upgrade streamproc to read it."
    )


def write_index(path: Path, index: Index) -> None:
    write_json(index_path(path), {"version": _VERSION, **index._asdict()})


def numbers_of(path: Path) -> list[int]:
    """Those of the pieces that are still there."""
    numbers = (read_index(path) or Index([0])).numbers
    return [number for number in numbers if piece_path(path, number).exists()]


def pieces_of(path: Path) -> list[Path]:
    """The pieces that are still there, oldest first. A whole file is its own only piece."""
    return [piece_path(path, number) for number in numbers_of(path)]


def files_of(path: Path) -> list[Path]:
    """All that stands for a file, whether it is whole or in pieces."""
    return [path, *(piece for piece in pieces_of(path) if piece != path), index_path(path)]


def add_piece(path: Path, continues: bool, claim: int = 0) -> int:
    """List the next piece, which is yet to be made, and return its number.

    A file under the plain name becomes the first piece only for a run that `continues` it.
    """
    index = read_index(path) or Index([0] if continues else [])
    number = max(index.numbers, default=0) + 1
    while piece_path(path, number).exists():
        number += 1
    kept = [earlier for earlier in index.numbers if piece_path(path, earlier).exists()]
    write_index(path, Index([*kept, number], claim))
    return number
