"""The rows of detections.csv and tracks.csv: their columns, and how values are written."""

import csv
import functools
import io
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.io.storage.growing import Place, csv_lines, opened_pieces
from streamproc.model.rows import (
    Line,
)
from streamproc.text import defuse

_EXACT = "{:.8g}".format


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


def read_rows(place: Place | None, columns: Mapping[str, type]) -> Array:
    """The whole lines of a file or its pieces, as a structured array. An empty cell is NaN.

    Its columns are the file's own, which are fewer if an earlier release wrote it. In a run that a
    later one resumed, the earlier rows are empty in the columns that were added.
    """
    names: list[str] = list(columns)
    rows: list[list[str]] = []
    try:
        for file in opened_pieces(place):
            text = file.read().decode("utf-8-sig", errors="replace")
            if lines := list(csv.reader(io.StringIO(text[: text.rfind("\n") + 1]))):
                if added := [""] * (len(lines[0]) - len(names)):
                    rows = [row + added for row in rows]
                names = lines[0]
                rows += lines[1:]
        cells = zip(*rows, strict=True) if rows else [()] * len(names)
        arrays = [_column(c, columns.get(name, str)) for name, c in zip(names, cells, strict=True)]
    except (ValueError, csv.Error) as error:
        raise StreamprocError(f"{place} is not as the run wrote it: {error}.") from None
    table = np.empty(len(rows), [(n, a.dtype) for n, a in zip(names, arrays, strict=True)])
    for name, array in zip(names, arrays, strict=True):
        table[name] = array
    return table


def _column(cells: tuple[str, ...], kind: type) -> Array:
    if kind is datetime:
        return np.array([cell.removesuffix("Z") for cell in cells], "datetime64[us]")
    return np.array([cell or "nan" for cell in cells] if kind is float else cells, kind)
