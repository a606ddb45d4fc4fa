"""A row of units under a log's headings."""

import re

from streamproc.errors import StreamprocError
from streamproc.scoring.headings import REMARKS, UNITS, Column
from streamproc.scoring.tables import Row, Table

_BEGINS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
# The pattern of a date, of a time of day or of both, such as "yyyy-mm-dd hh:mm:ss".
_PATTERN = re.compile(r"([ymd]+[-/.][ymd]+[-/.][ymd]+)?t?(hh?:mm(:ss([.,][sf0]+)?)?z?)?")
# Words that say only what is taken for granted, as in "degrees north".
_IMPLIED = {
    "time": {"8601", "iso8601"},
    "date": {"8601", "iso8601"},
    "bearing_deg": {"t"},
    "latitude": {"n", "north", "decimal"},
    "longitude": {"e", "east", "decimal"},
}


def apply_unit_row(table: Table, columns: dict[str, Column]) -> tuple[Table, dict[str, Column]]:
    """Return the table without its row of units, if it has one, and the columns in those units.

    Raises StreamprocError for a unit that is unknown, or that its heading contradicts.
    """
    first = table.rows[0]
    measured = [name for name in columns if name in UNITS or name == "date"]
    if not _are_units([first.cells[columns[name].heading] for name in measured]):
        return table, columns
    scaled = {name: _in_unit(name, columns[name], first) for name in measured}
    if len(table.rows) == 1:
        raise StreamprocError(f"{table.name} has headings and units, but no rows.")
    return table._replace(rows=table.rows[1:]), columns | scaled


def _are_units(cells: list[str]) -> bool:
    """Say whether some cell is only a word, and none is a number."""
    has_word = any(cell and not re.search(r"\d", cell) for cell in cells)
    return has_word and not any(_BEGINS_AS_NUMBER.match(cell) for cell in cells)


def _in_unit(name: str, column: Column, row: Row) -> Column:
    cell = row.cells[column.heading]
    words = re.split(r"[\s_()\[\]]+", re.sub("[°º]", " deg ", cell.lower()))
    implied = REMARKS | _IMPLIED.get(name, set())
    unit = "".join(word for word in words if word not in implied)
    if not unit or (name in ("time", "date") and _PATTERN.fullmatch(unit)):
        return column

    known = UNITS.get(name, {})
    if unit not in known:
        raise StreamprocError(
            f"{row.where}: {cell[:40]!r} under {column.heading} is neither a value nor a known "
            f"unit. Give it in {_choices(name)}."
        )
    if column.has_unit and known[unit] != column.scale:
        raise StreamprocError(
            f"{row.where}: the unit {cell[:40]!r} is not the one that the heading "
            f"{column.heading} names. Change one of them."
        )
    return Column(column.heading, known[unit], has_unit=True)


def _choices(name: str) -> str:
    """List one spelling of each unit that a column may have."""
    spellings: dict[float, str] = {}
    for unit, scale in UNITS.get(name, {}).items():
        spellings.setdefault(scale, unit)
    choices = list(spellings.values())
    if name in ("time", "date"):
        choices.insert(0, "UTC")
    return " or ".join(choices)
