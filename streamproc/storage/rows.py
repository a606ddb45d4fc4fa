"""The rows of detections.csv and tracks.csv: their columns, and how values are written."""

import csv
import functools
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from streamproc.errors import StreamprocError
from streamproc.maths.arrays import Array
from streamproc.storage.growing import Place, csv_lines, opened_pieces
from streamproc.text import defuse

DETECTION_COLUMNS: dict[str, type] = {
    "time": datetime,
    "seconds": float,
    "frame": int,
    "first_bin": int,
    "last_bin": int,
    "range_m": float,
    "doppler_hz": float,
    "statistic": float,
    "threshold": float,
    "detector": str,
    "stage": str,
    "bin": float,
    "extent_bins": int,
    "strength_db": float,
    "speed_m_s": float,
    "test": str,
    "clipped": int,
}

TRACK_COLUMNS: dict[str, type] = {
    "time": datetime,
    "seconds": float,
    "frame": int,
    "track": int,
    "bin": float,
    "range_m": float,
    "doppler_hz": float,
    "speed_m_s": float,
    "strength_db": float,
    "extent_bins": int,
    "coasting": int,
    "confidence": float,
    "range_rate_m_s": float,
}

Line = tuple[Any, ...]  # a row's values, in the order of its columns

_EXACT = "{:.8g}".format


@functools.lru_cache(maxsize=256)
def _cell(text: str) -> str:
    return csv_lines([[defuse(text), ""]]).decode().removesuffix(",\n")


@functools.lru_cache(maxsize=1)
def utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def plain(values: Array, decimals: int) -> list[float | None]:
    """Rounded, with None for what is not known."""
    rounded = (values.round(decimals) + 0.0).tolist()
    if math.isfinite(sum(rounded)):
        return rounded
    return [value if math.isfinite(value) else None for value in rounded]


def lines_of(rows: Iterable[Mapping[str, Any]], columns: Mapping[str, type]) -> list[Line]:
    return [tuple(row[name] for name in columns) for row in rows]


def rows_of(lines: Iterable[Line], columns: Mapping[str, type]) -> list[dict[str, Any]]:
    return [dict(zip(columns, line, strict=True)) for line in lines]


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
