"""A log's rows as text, from a CSV file or from a table in Python."""

import os
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc import text
from streamproc.errors import StreamprocError
from streamproc.scoring.headings import lacking

MOST_BYTES = 64 << 20
NO_VALUE = {"", "-", "nan", "nat", "none", "null", "na", "n/a", "#n/a", "<na>"}


class Row(NamedTuple):
    """One row of a log. A cell that holds no value is empty."""

    where: str  # the file and line, or the table's row, for an error
    cells: dict[str, str]


class Table(NamedTuple):
    """A log that has the columns which it needs, and at least one row."""

    name: str
    rows: list[Row]


def table_of(truth: Any) -> Table:
    """Read a path, a structured array, a dict of columns or a DataFrame."""
    if isinstance(truth, str | os.PathLike):
        table = _from_file(Path(truth))
    else:
        table = _from_columns(_columns_of(truth))
    if not table.rows:
        raise StreamprocError(f"{table.name} has headings, but no rows.")
    for row in table.rows:
        row.cells.update({key: "" for key, cell in row.cells.items() if cell.lower() in NO_VALUE})
    return table


def _from_file(path: Path) -> Table:
    try:
        lines = text.read_table(path, ["seconds", "range_m"], lacking, MOST_BYTES)
    except OSError as error:
        raise StreamprocError(f"{path} cannot be read: {error.strerror}.") from None
    return Table(str(path), [Row(f"{path}, line {line}", cells) for line, cells in lines])


def _columns_of(truth: Any) -> dict[str, Any]:
    if isinstance(truth, np.ndarray) and truth.dtype.names:
        return {name: truth[name] for name in truth.dtype.names}
    if hasattr(truth, "reset_index") and lacking([str(name) for name in truth]):
        truth = truth.reset_index()  # a DataFrame may keep its times in its index
    if hasattr(truth, "items"):
        return {str(name): column for name, column in truth.items()}
    raise StreamprocError(
        "The truth must be the path of a CSV file, a structured array, a dict of columns or a "
        f"DataFrame, not {truth!r:.60}."
    )


def _from_columns(columns: dict[str, Any]) -> Table:
    if missing := lacking(list(columns)):
        raise StreamprocError(f"The truth has no column named {', '.join(missing)}.")
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) != 1 or any(array.ndim > 1 for array in arrays.values()):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise StreamprocError(f"The truth's columns must be lists of one length, not {shapes}.")
    rows = [Row(f"The truth, row {index}", {}) for index in range(max(lengths.values()))]
    for name, array in arrays.items():
        for row, value in zip(rows, np.broadcast_to(array, len(rows)), strict=True):
            row.cells[name] = as_text(value)
    return Table("The truth", rows)


def as_text(value: object) -> str:
    """Write a value as a cell of a CSV file would hold it. A duration is given in seconds."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    if isinstance(value, np.timedelta64):
        return str(value / np.timedelta64(1, "s"))
    return str(value).strip()
