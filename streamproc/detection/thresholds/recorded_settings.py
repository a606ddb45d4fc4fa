"""A detector's settings, as a threshold table records them: one JSON object in a cell."""

import hashlib
import json
from pathlib import Path
from typing import Any

from streamproc.detection.choice import Choice


def settings_cell(choice: Choice) -> str:
    """The settings that a detector declares, defaults included. It is empty if there are none.

    A file is recorded by its checksum, so that it may be moved but not changed.
    """
    values = choice.declared_values
    if not values:
        return ""
    for key in values:
        value = getattr(choice.settings, key, None)
        if isinstance(value, Path) and value.is_file():
            values[key] = f"a file with SHA-256 {_checksum(value)}"
    return json.dumps(values, ensure_ascii=False)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def parse_settings(cell: str) -> dict[str, Any]:
    """The values in a cell, all in lower case, since a spreadsheet may have changed the case.

    Raises ValueError if the cell is neither empty nor a JSON object.
    """
    if not cell:
        return {}
    try:
        values = json.loads(cell.casefold())
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(values, dict):
        raise ValueError("it is not an object")
    return values
