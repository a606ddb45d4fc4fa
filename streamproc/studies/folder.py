"""The folder that a study of any kind writes in."""

from pathlib import Path
from typing import Any

from streamproc.errors import StreamprocError
from streamproc.files import check_free, write_json
from streamproc.studies import plots, tables

RECORD = "study.json"
SPHERE = "sphere.csv"
TRACKING = "tracking.csv"
_FILES = (
    *tables.TABLES,
    tables.DIFFERENCES,
    *plots.files_of(*plots.PLOTS, "coverage", "sphere", "tracking"),
    "coverage.csv",
    SPHERE,
    TRACKING,
    RECORD,
)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse to replace an earlier study's files unasked. Makes the folder."""
    if folder.exists() and not folder.is_dir():
        raise StreamprocError(f"{folder} is a file, and a study needs a folder.")
    for name in _FILES:
        check_free(folder / name, overwrite)


def clear_folder(folder: Path, overwrite: bool) -> None:
    """An earlier study's plot must not pass for one of this study's."""
    check_folder(folder, overwrite)
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)


def write_record(folder: Path, name: str, notices: list[str], cases: list[dict[str, Any]]) -> None:
    record = {"version": tables.VERSION, "name": name, "notices": notices, "cases": cases}
    write_json(folder / RECORD, record)
