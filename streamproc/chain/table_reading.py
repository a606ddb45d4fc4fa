"""Reading and checking anyone's table of plots."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamproc import text
from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.scoring.tables import MOST_BYTES, NO_VALUE, as_text
from streamproc.tracking.survey import PlotTable

_REQUIRED = ("seconds", "range_m")


class _Limits(NamedTuple):
    lowest: float
    highest: float
    noun: str


_LIMITS = {
    "seconds": _Limits(-1e10, 1e10, "a time in seconds"),  # which admits seconds since 1970
    "range_m": _Limits(0, 1e9, "a range in metres"),
    "bearing_deg": _Limits(-360, 720, "a bearing in degrees"),
    "doppler_hz": _Limits(-1e9, 1e9, "a Doppler in Hz"),
    "strength_db": _Limits(-1000, 1000, "a strength in dB"),
}
# The beginnings of headings by which a user may have meant an optional column.
_LOOKALIKES = {
    "bearing_deg": ("bearing", "azimuth"),
    "doppler_hz": ("doppler",),
    "strength_db": ("strength", "snr", "scr"),
}


class ReadPlots(NamedTuple):
    """A checked table, with its name and with what its user should be told of it."""

    name: str
    table: PlotTable
    notices: list[str]


class _Given(NamedTuple):
    """A table as it came, by its lower-case headings."""

    columns: dict[str, Any]
    path: Path | None = None
    lines: Sequence[int] = ()  # of the file, one for each row

    def where(self, index: int) -> str:
        """Name a row, for an error."""
        if self.path:
            return f"{self.path}, line {self.lines[index]}"
        return f"The plots, row {index}"


def read_plots(plots: Any) -> ReadPlots:
    """Read a CSV file's path, a structured array, a dict of columns or a DataFrame.

    Raises StreamprocError, which names the row, if the table is not one that a radar could give.
    """
    given = _from_file(Path(plots)) if isinstance(plots, str | os.PathLike) else _in_memory(plots)
    arrays = {name: _array(name, given.columns[name]) for name in _LIMITS if name in given.columns}
    _check_lengths(arrays)

    columns = {name: np.full(len(arrays["seconds"]), np.nan) for name in _LIMITS}
    for name, array in arrays.items():
        columns[name] = _numbers(name, array, given)
        _check_values(name, columns[name], given)
    _check_order(columns["seconds"], given)

    name = given.path.name if given.path else "a table of plots"
    return ReadPlots(name, PlotTable(**columns), _lookalike_notices(list(given.columns)))


def _from_file(path: Path) -> _Given:
    try:
        rows = text.read_table(path.expanduser(), _REQUIRED, limit=MOST_BYTES)
    except OSError as error:
        raise StreamprocError(f"{path} cannot be read: {error.strerror}.") from None
    headings = rows[0][1] if rows else _REQUIRED
    columns = {name: np.array([cells[name] for _, cells in rows], object) for name in headings}
    return _Given(columns, path, [line for line, _ in rows])


def _in_memory(plots: Any) -> _Given:
    if hasattr(plots, "reset_index") and "seconds" not in plots:
        plots = plots.reset_index()  # A DataFrame may keep its times in its index.
    columns = {}
    for heading in _headings(plots):
        name = str(heading).strip().lower()
        if name in columns and name in _LIMITS:
            raise StreamprocError(f"The plots have two columns named {name}. Remove one.")
        columns[name] = plots[heading]
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise StreamprocError(
            f"The plots have no column named {' or '.join(missing)}. "
            f"Their columns are: {', '.join(columns) or 'none':.300}."
        )
    return _Given(columns)


def _headings(plots: Any) -> list[Any]:
    if isinstance(plots, np.ndarray) and plots.dtype.names:
        return list(plots.dtype.names)
    if hasattr(plots, "keys"):
        return list(plots.keys())
    if hasattr(plots, "columns"):
        return list(plots.columns)
    raise StreamprocError(
        "The plots must be the path of a CSV file, a structured array, a dict of columns or a "
        f"DataFrame, not {plots!r:.60}."
    )


def _array(name: str, column: Any) -> Array:
    if np.ma.isMaskedArray(column):
        column = column.tolist()  # which gives None for a masked value
    try:
        array = np.asarray(column)
    except ValueError:  # Some cell holds a list, and its row will be named later.
        array = np.fromiter(column, object)
    if array.ndim != 1:
        raise StreamprocError(
            f"The plots' column {name} must have one value for each plot, and has the shape "
            f"{array.shape}."
        )
    return array


def _check_lengths(arrays: dict[str, Array]) -> None:
    lengths = {name: len(array) for name, array in arrays.items()}
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] < max(lengths.values()):
        listed = ", ".join(f"{name} {length:,}" for name, length in lengths.items())
        raise StreamprocError(
            f"The plots, row {lengths[shortest]}: there is no value under {shortest}. "
            f"The columns must have one length, and have: {listed}."
        )


def _numbers(name: str, array: Array, given: _Given) -> Array:
    """Return a column as new floats, with NaN for a cell that holds no value."""
    if array.dtype.kind in "iuf":
        return array.astype(float)
    numbers = np.full(len(array), np.nan)
    for index, value in enumerate(array):
        cell = as_text(value)
        if cell.lower() not in NO_VALUE:
            numbers[index] = text.parse_number(cell, f"{given.where(index)}, {name}")
    return numbers


def _check_values(name: str, values: Array, given: _Given) -> None:
    limits = _LIMITS[name]
    is_wrong = (values < limits.lowest) | (values > limits.highest)
    if name in _REQUIRED:
        is_wrong |= np.isnan(values)
    if not is_wrong.any():
        return
    index = int(is_wrong.argmax())
    if np.isnan(values[index]):
        raise StreamprocError(
            f"{given.where(index)}: {name} is empty or NaN. Every plot needs {limits.noun}."
        )
    raise StreamprocError(
        f"{given.where(index)}: {name} is {values[index]:g}, and {limits.noun} must be from "
        f"{limits.lowest:g} to {limits.highest:g}."
    )


def _check_order(seconds: Array, given: _Given) -> None:
    falls = np.flatnonzero(np.diff(seconds) < 0)
    if len(falls):
        index = int(falls[0]) + 1
        raise StreamprocError(
            f"{given.where(index)}: the times are out of order, since seconds goes back from "
            f"{seconds[index - 1]} to {seconds[index]}. Sort the plots by time."
        )


def _lookalike_notices(headings: list[str]) -> list[str]:
    notices = []
    for name, beginnings in _LOOKALIKES.items():
        alike = [heading for heading in headings if heading.startswith(beginnings)]
        if alike and name not in headings:
            notices.append(f"The column {alike[0]} is not used. If it holds {name}, name it so.")
    return notices
