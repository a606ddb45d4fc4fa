"""A CSV file that rolls over under a bound, and that a resumed run carries on."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamproc.io.storage.growing import GrowingCsv, Place
from streamproc.io.storage.pieces import add_piece, numbers_of, piece_path
from streamproc.io.storage.rows import as_text
from streamproc.io.storage.space import Bound
from streamproc.model.rows import Line, lines_of

_LONGEST_LINE = 1 << 16


class RollingCsv:
    """Each piece has the header. Rows that are added together stay in one piece."""

    def __init__(
        self, place: Place, columns: Mapping[str, type], bound: Bound | None, resumed: bool
    ) -> None:
        self._place, self._columns, self._bound = place, columns, bound
        self._number = self._claim = 0
        if resumed and isinstance(place, Path) and (numbers := numbers_of(place)):
            self._number = numbers[-1]
            _drop_unfinished_line(last := piece_path(place, self._number))
            if not bound and _columns_of(last) not in ([], list(columns)):
                # An earlier release wrote fewer columns, so the new rows start a piece.
                self._number = add_piece(place, continues=True)
            place = piece_path(place, self._number)
        self._file = self._next_piece(0) if bound else GrowingCsv(place, list(columns), resumed)

    def _next_piece(self, n_bytes: int) -> GrowingCsv:
        assert self._bound and isinstance(self._place, Path)
        claim = max(self._bound.piece_bytes, n_bytes + _LONGEST_LINE)
        number = self._bound.claim(self._place, claim)
        file = GrowingCsv(piece_path(self._place, number), list(self._columns))
        self._number, self._claim = number, claim
        return file

    def append(self, rows: Sequence[Mapping[str, Any]]) -> None:
        self.append_lines(lines_of(rows, self._columns))

    def append_lines(self, rows: Sequence[Line]) -> None:
        lines = as_text(rows, self._columns)
        if self._bound and self._file.size + len(lines) > self._claim:
            full, self._file = self._file, self._next_piece(len(lines))
            full.close()
        self._file.write(lines)

    @property
    def mark(self) -> tuple[int, int]:
        """Where the next row will go: a piece, and a byte in it."""
        return self._number, self._file.size

    def close(self) -> None:
        self._file.close()


def _columns_of(path: Path) -> list[str]:
    with path.open("rb") as file:
        return next(csv.reader([file.readline(_LONGEST_LINE).decode(errors="replace")]), [])


def _drop_unfinished_line(path: Path) -> None:
    with path.open("r+b") as file:
        start = file.seek(max(file.seek(0, io.SEEK_END) - _LONGEST_LINE, 0))
        if (whole := file.read().rfind(b"\n") + 1) or not start:
            file.truncate(start + whole)
