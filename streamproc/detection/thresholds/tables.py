"""Threshold tables: CSV files in which each row says what it is valid for."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc import text
from streamproc.detection.thresholds.recorded_settings import parse_settings
from streamproc.errors import StreamprocError
from streamproc.files import replacing
from streamproc.registry import configs_folder

# A reader of version 1 would pass over a row's settings, so a row that has any is of version 2.
_PLAIN_VERSION = 1
_VERSION_WITH_SETTINGS = 2
TABLE_NAMES = ("calibrated", "model", "preset", "paper")  # the last two are shipped files


@dataclass(frozen=True)
class Entry:
    detector: str
    n_pulses: int
    n_cells: int
    n_training: int
    signal_rank: int
    interference_rank: int
    eta: float | None  # empty for a detector that takes no prior
    normalisation: str
    estimator: str
    calibration: str  # the fingerprint of subspaces, shape and prior; empty if valid for any
    doppler_hz: float | None  # empty if valid for every hypothesis
    pfa: float
    threshold: float
    error: float | None
    method: str
    settings: str = ""  # the detector's, as JSON; empty if it has none, or they were not recorded


_FIELDS = dataclasses.fields(Entry)
COLUMNS = ["version", *(field.name for field in _FIELDS)]
_REQUIRED_COLUMNS = [name for name in COLUMNS if name != "settings"]


def shipped_table(name: str) -> Path:
    return configs_folder() / "tables" / f"{name}.csv"


def write_table(path: Path, entries: Iterable[Entry]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for entry in entries:
            version = _VERSION_WITH_SETTINGS if entry.settings else _PLAIN_VERSION
            writer.writerow([version, *map(_cell, dataclasses.astuple(entry))])


def _cell(value: Any) -> Any:
    return text.defuse(value) if isinstance(value, str) else value


def read_table(path: Path) -> list[Entry]:
    entries = []
    for line, row in text.read_table(path, _REQUIRED_COLUMNS):
        where = f"{path}, line {line}"
        version = text.parse_number(row["version"], f"{where}, version")
        if version not in (_PLAIN_VERSION, _VERSION_WITH_SETTINGS):
            raise StreamprocError(
                f"{where}: the table is of version {row['version']}, and this release reads "
                f"versions {_PLAIN_VERSION} and {_VERSION_WITH_SETTINGS}. Upgrade streamproc."
            )
        entry = Entry(*(_parse(field, row.get(field.name, ""), where) for field in _FIELDS))
        _check_settings(entry.settings, version, where)
        if not (0 < entry.threshold < float("inf") and 0 < entry.pfa < 1):
            raise StreamprocError(f"{where}: a threshold must be positive, and a Pfa under 1.")
        entries.append(entry)
    return entries


def _check_settings(cell: str, version: float, where: str) -> None:
    if version == _VERSION_WITH_SETTINGS and not cell:
        raise StreamprocError(
            f"{where}: a row of version {_VERSION_WITH_SETTINGS} has the detector's settings in "
            "the column 'settings', and this one has lost them. Make the table again."
        )
    try:
        parse_settings(cell)
    except ValueError:
        raise StreamprocError(
            f'{where}: settings must be JSON in straight quotes, such as {{"rank": 9}}, and not '
            f"{cell!r:.80}."
        ) from None


def _parse(field: dataclasses.Field, cell: str, where: str) -> Any:
    if field.type is str:
        return cell
    if not cell and field.type not in (int, float):
        return None
    number = text.parse_number(cell, f"{where}, {field.name}")
    if field.type is int and not number.is_integer():
        raise StreamprocError(f"{where}: {field.name} must be a whole number, not {cell}.")
    return int(number) if field.type is int else number
