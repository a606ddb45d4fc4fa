"""The names and units that stand above a table's numbers."""

import re

from streamproc import StreamprocError
from streamproc_replay.metadata.series import partners
from streamproc_replay.metadata.units import LENGTH, NO_UNIT, TIME, VOLTAGE
from streamproc_replay.readers.text.cells import NUMBER, has_content, is_complex, split

_UNITS = {*TIME, *VOLTAGE, *LENGTH, *NO_UNIT, "a.u.", "au", "adc", "lsb", "count", "counts", "a"}
_UNITS |= {"hz", "khz", "db", "dbm", "deg", "rad", "raw", "arb"}
_LABEL = re.compile(r"([^(\[]*)(?:[(\[]([^)\]]*))?")


def is_numbering(rows: list[list[str]], notices: list[str]) -> bool:
    """Whether the first row of numbers only labels the columns, as those of a DataFrame are."""
    if len(rows) < 2:
        return False
    first, second = rows[:2]
    if not any(map(is_complex, first)) and all(any(map(is_complex, row)) for row in rows[1:]):
        alone = first == ["0"] and second[0].startswith("(")  # Python would write a sample as 0j
        return alone or (len(first) > 1 and len(set(first)) == len(first))
    labels = first if first[0].isdigit() else first[1:]
    if len(labels) < 2 or labels != [str(k) for k in range(len(labels))]:
        return False
    if labels is not first:
        return bool(NUMBER.fullmatch(second[0]))
    if all(re.fullmatch(r"[-+]?\d+", cell) for row in rows for cell in row):
        return False
    notices.append("Took the first row for the numbers of the columns, and not for samples.")
    return True


def find_header(
    lines: list[str], first: int, separator: str | None, width: int, numbered: bool
) -> tuple[list[str], list[str]]:
    """The row of names, and any row of units below it."""
    above = []
    for line in reversed(lines[:first]):
        # Among blanks, "I (V)" is still one name.
        text = line if separator else re.sub(r"(?<=\w) (?=[(\[])", "", line)
        cells = split(text.lstrip("#% "), separator)
        if cells and (has_content(line) or not any(map(NUMBER.fullmatch, cells))):
            above.append(cells)
    units: list[str] = []
    if len(above) > 1 and len(above[1]) >= width and not any(map(NUMBER.fullmatch, above[0])):
        only_upper_names = _names_i_and_q(above[1]) and not _names_i_and_q(above[0])
        if only_upper_names or all(map(_is_unit, above[0])):
            units = [cell.strip("()[]") for cell in above.pop(0)]
    header = next((cells for cells in above if len(cells) >= width), [])
    if numbered:
        names = ["" if NUMBER.fullmatch(cell) else cell for cell in header]
        return names if header[0] else ["index", *names[1:]], units
    if width > 1 and any(map(NUMBER.fullmatch, header)) and has_content(lines[first - 1]):
        raise StreamprocError(f"above line {first + 1}, {header} is neither names nor numbers.")
    if separator is None and len(header) > width and not _names_i_and_q(header[:width]):
        return [], []  # a title of several words
    if header and not header[0] and all(header[1:]):
        header[0] = "index"
    return header, units


def name_and_unit(cell: str) -> tuple[str, str]:
    match = _LABEL.match(cell)
    assert match
    return re.sub(r"[-\s]", "", match[1]).replace("/", "_"), (match[2] or "").strip()


def _names_i_and_q(cells: list[str]) -> bool:
    names = {name_and_unit(cell)[0].lower() for cell in cells}
    return any(partner in names for name in names for partner in partners(name))


def _is_unit(cell: str) -> bool:
    return cell.lower() in _UNITS or cell.startswith(("(", "["))
