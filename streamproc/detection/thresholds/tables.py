"""Threshold tables: CSV files in which each row says what it is valid for."""

import csv
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc import text
from streamproc.errors import StreamprocError
from streamproc.files import replacing
from streamproc.registry import configs_folder

VERSION = 1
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


_FIELDS = dataclasses.fields(Entry)
COLUMNS = ["version", *(field.name for field in _FIELDS)]


def shipped_table(name: str) -> Path:
    return configs_folder() / "tables" / f"{name}.csv"


def write_table(path: Path, entries: Iterable[Entry]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for entry in entries:
            writer.writerow([VERSION, *map(_cell, dataclasses.astuple(entry))])


def _cell(value: Any) -> Any:
    return text.defuse(value) if isinstance(value, str) else value


def read_table(path: Path) -> list[Entry]:
    entries = []
    for line, row in text.read_table(path, COLUMNS):
        where = f"{path}, line {line}"
        if text.parse_number(row["version"], f"{where}, version") != VERSION:
            raise StreamprocError(
                f"{where}: the table is of version {row['version']}, and this release reads "
                f"version {VERSION}. Upgrade streamproc."
            )
        entry = Entry(*(_parse(field, row[field.name], where) for field in _FIELDS))
        if not (0 < entry.threshold < float("inf") and 0 < entry.pfa < 1):
            raise StreamprocError(f"{where}: a threshold must be positive, and a Pfa under 1.")
        entries.append(entry)
    return entries


def _parse(field: dataclasses.Field, cell: str, where: str) -> Any:
    if field.type is str:
        return cell
    if not cell and field.type not in (int, float):
        return None
    number = text.parse_number(cell, f"{where}, {field.name}")
    if field.type is int and not number.is_integer():
        raise StreamprocError(f"{where}: {field.name} must be a whole number, not {cell}.")
    return int(number) if field.type is int else number
