"""Rows in a CSV file: writing them quickly, and the one way of reading them back."""

import contextlib
import csv
import functools
import io
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError, describe
from streamproc.io.storage.growing import Place, csv_lines, numbered, opened
from streamproc.model.rows import Line, utc
from streamproc.text import defuse

_BLOCK_ROWS = 5_000
_EXACT = "{:.8g}".format

Moment = float | datetime  # seconds into the stream, or a date
LineFilter = Callable[[bytes], bool]


@functools.lru_cache(maxsize=256)
def _cell(text: str) -> str:
    return csv_lines([[defuse(text), ""]]).decode().removesuffix(",\n")


def as_text(lines: Sequence[Line], columns: Mapping[str, type]) -> bytes:
    """Lines as they go into a CSV file. Column by column is several times quicker."""
    texts = []
    for (name, kind), values in zip(columns.items(), zip(*lines, strict=True), strict=False):
        form: Any = _EXACT if name in ("statistic", "threshold") else _cell if kind is str else str
        # Most columns repeat a few values, and looking one up is quicker than writing it out.
        known = {value: "" if value is None else form(value) for value in set(values)}
        texts.append(map(known.__getitem__, values))
    return "\n".join([*map(",".join, zip(*texts, strict=True)), ""]).encode()


@contextlib.contextmanager
def as_written(place: Place | None) -> Iterator[None]:
    """What the block finds amiss in a file's rows is told as damage."""
    try:
        yield
    except (ValueError, KeyError, csv.Error) as error:
        raise StreamprocError(
            f"{place} is not as the run wrote it ({describe(error)}). Put the original back, or "
            "run the chain again."
        ) from None


def text_blocks(
    place: Place | None,
    since: tuple[int, int] = (0, 0),
    last_bytes: int | None = None,
    keep: LineFilter | None = None,
) -> Iterator[dict[str, tuple[str, ...]]]:
    """The cells of the whole lines of a file or its pieces, by column, a block of rows at a time.

    They start from a piece's number and a byte in it, or in the last bytes of each piece. A
    running chain may be writing the newest piece meanwhile, and deleting the oldest.
    """
    for number, piece in numbered(place):
        if number < since[0]:
            continue
        with contextlib.suppress(FileNotFoundError), opened(piece) as file:
            header = file.readline().decode("utf-8-sig", errors="replace")
            if not header.endswith("\n"):
                continue
            names, start = next(csv.reader([header])), file.tell()
            wanted = file.seek(0, io.SEEK_END) - last_bytes if last_bytes else since[1]
            file.seek(max(start, wanted if last_bytes or number == since[0] else 0) - 1)
            file.readline()  # up to the start of a line
            whole = itertools.takewhile(lambda line: line.endswith(b"\n"), file)
            rows = csv.reader(line.decode(errors="replace") for line in filter(keep, whole))
            yield dict.fromkeys(names, ())
            while block := list(itertools.islice(rows, _BLOCK_ROWS)):
                yield dict(zip(names, zip(*block, strict=True), strict=True))


def row_blocks(
    place: Place | None, columns: Mapping[str, type], last_bytes: int | None = None
) -> Iterator[dict[str, Array]]:
    """Some columns of those blocks, as arrays."""
    with as_written(place):
        for block in text_blocks(place, last_bytes=last_bytes):
            yield {name: _column(block[name], kind) for name, kind in columns.items()}


def within(start: Moment | None, stop: Moment | None) -> LineFilter | None:
    """Picks the lines from `start` up to `stop`, by their first two cells: time and seconds."""

    def reaches(moment: Moment) -> LineFilter:
        if isinstance(moment, datetime):
            text = utc(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()).encode()
            return lambda line: line >= text
        return lambda line: float(line.split(b",", 2)[1]) >= moment

    if start is None and stop is None:
        return None
    begun = (lambda _: True) if start is None else reaches(start)
    ended = (lambda _: False) if stop is None else reaches(stop)
    return lambda line: begun(line) and not ended(line)


def read_rows(
    place: Place | None, columns: Mapping[str, type], keep: LineFilter | None = None
) -> Array:
    """The rows, as a structured array that grows in place. An empty cell is NaN.

    Its columns are the file's own, which are fewer if an earlier release wrote it. In a run that a
    later one resumed, the earlier rows are empty in the columns that were added.
    """
    table: Array = np.empty(0, [])
    with as_written(place):
        for block in text_blocks(place, keep=keep):
            arrays = {name: _column(cells, columns.get(name, str)) for name, cells in block.items()}
            table = _with_room_for(arrays, table, columns)
            start = len(table)
            table.resize(start + len(arrays["frame"]), refcheck=False)
            for name in table.dtype.names or ():
                table[name][start:] = arrays.get(name, np.nan)
    if not table.dtype.names:
        return np.empty(0, [(name, _column((), kind).dtype) for name, kind in columns.items()])
    return table


def _with_room_for(arrays: dict[str, Array], table: Array, columns: Mapping[str, type]) -> Array:
    """The table, or a copy if it lacks one of these columns or is too narrow for their text."""
    before = {name: table.dtype[name] for name in table.dtype.names or ()}
    kinds = before | {
        name: np.promote_types(own.dtype, before.get(name, own.dtype))
        for name, own in arrays.items()
    }
    if kinds == before:
        return table
    wider = np.empty(len(table), list(kinds.items()))
    for name in kinds if len(table) else ():
        wider[name] = table[name] if name in before else _column(("",), columns.get(name, str))
    return wider


def rows_since(
    path: Path, mark: tuple[int, int], columns: Mapping[str, type]
) -> Iterator[dict[str, Any]]:
    """The rows that were written after a mark, as they were before they were written."""
    for block in text_blocks(path, mark):
        kinds = {name: columns[name] for name in block}
        for cells in zip(*block.values(), strict=True):
            yield {
                name: cell if kind not in (int, float) else kind(cell) if cell else None
                for (name, kind), cell in zip(kinds.items(), cells, strict=True)
            }


def _column(cells: tuple[str, ...], kind: type) -> Array:
    if kind is datetime:
        return np.array([cell.removesuffix("Z") for cell in cells], "datetime64[us]")
    return np.array([cell or "nan" for cell in cells] if kind is float else cells, kind)
