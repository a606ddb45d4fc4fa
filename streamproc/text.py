"""Text as people and spreadsheets save it: any encoding, any separator, either decimal mark."""

import codecs
import csv
import io
import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from streamproc.errors import StreamprocError

MAX_TEXT_BYTES = 8 << 20
MAX_TITLE_LINES = 1000
MAX_COLUMNS = 256

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Not #17, which names a recording, nor a spreadsheet's #N/A or #DIV/0!, which stands for a value.
COMMENT = re.compile(r"\s*#(?!\d|N/?[AVD]\b|[A-Z/0]+[!?])")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’\s])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def encoding_of(data: bytes) -> str:
    """The Unicode encoding that the first bytes of a file mark or betray."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and Latin letters leave every second byte of UTF-16 zero.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode(data: bytes, name: str) -> str:
    """The text of the file called `name`, without a byte-order mark and with Unix line ends."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise StreamprocError(
                f"{name} begins as {encoding.upper()} text but breaks off at byte {error.start}. "
                "Save it again as UTF-8."
            ) from None
        text = data.decode(errors="replace")
        # More good characters than bad is UTF-8 with a stray byte. Anything else is a code page,
        # and those agree on ASCII, which is all that keys and numbers use.
        if 2 * text.count("\ufffd") > len(re.findall(r"[^\0-\x7f]", text)):
            text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise StreamprocError(f"{name} holds binary data, not text. Save it as plain UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_TEXT_BYTES) -> bytes:
    """A file that is meant to be small. No more than `limit` is read of one that is not."""
    with Path(path).open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise StreamprocError(
            f"{path} is past the limit of {limit >> 20} MiB for a file of its kind. "
            "Check that it is the one you meant."
        )
    return data


def read_text(path: str | os.PathLike[str], limit: int = MAX_TEXT_BYTES) -> str:
    """`decode` for a file on disk."""
    return decode(read_bytes(path, limit), os.fspath(path))


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[str],
    lacking: Callable[[list[str]], list[str]] | None = None,
    limit: int = MAX_TEXT_BYTES,
) -> list[tuple[int, dict[str, str]]]:
    """The rows of a CSV file, each as its line number and its cells by lower-case column name.

    The header is the first row that has all the `required` columns, and settles the separator.
    Where other names will do as well, `lacking` says which columns a row of names still needs.
    """
    lines = ["" if COMMENT.match(line) else line for line in read_text(path, limit).split("\n")]
    above, separator, columns = _find_header(lines, required, lacking, path)
    reader = csv.reader(
        io.StringIO("\n".join(lines[above:])), delimiter=separator, skipinitialspace=True
    )
    rows = []
    try:
        for row in reader:
            line, cells = above + reader.line_num, [cell.strip() for cell in row]
            if not any(cells) or COMMENT.match(cells[0]):
                continue
            if row[-1].endswith("\n") and line >= len(lines) - 1:
                raise StreamprocError(f"{path}: a quote before {row[-1][:20]!r} is never closed.")
            cells += [""] * (len(columns) - len(cells))
            if any(cells[len(columns) :]):
                raise StreamprocError(
                    f"{path}, line {line}: {len(cells)} cells under {len(columns)} column names. "
                    f"Put quotes around any value that contains {separator!r}."
                )
            rows.append((line, {k: cell for k, cell in zip(columns, cells, strict=False) if k}))
    except csv.Error as error:
        raise StreamprocError(f"{path}, line {above + reader.line_num}: {error}.") from None
    _settle_commas([cells for _, cells in rows])
    return rows


def _find_header(
    lines: list[str],
    required: Sequence[str],
    lacking: Callable[[list[str]], list[str]] | None,
    path: str | os.PathLike[str],
) -> tuple[int, str, list[str]]:
    """The header's line number, the separator and the column names."""
    wanted = [name.lower() for name in required]
    lacking = lacking or (lambda columns: [name for name in wanted if name not in columns])
    missing = lacking([])
    written = ((number, line) for number, line in enumerate(lines, 1) if line)
    for number, line in itertools.islice(written, MAX_TITLE_LINES + 1):
        if len(line) > csv.field_size_limit():
            continue
        for separator in sorted(",;\t", key=line.count, reverse=True):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            columns = [cell.strip().lower() for cell in cells]
            missing = min(missing, lacking(columns), key=len)
            if missing:
                continue
            if twice := [name for name, count in Counter(columns).items() if name and count > 1]:
                raise StreamprocError(
                    f"{path}, line {number}: two columns are named {twice[0]!r}. Remove one."
                )
            while columns and not columns[-1]:
                columns.pop()
            if len(columns) > MAX_COLUMNS:
                raise StreamprocError(
                    f"{path}, line {number}: {len(columns):,} columns is past the limit of "
                    f"{MAX_COLUMNS}. Remove those that are not needed."
                )
            return number, separator, columns
    raise StreamprocError(
        f"{path} has no column named {', '.join(missing)}. "
        f"It needs a header row, below at most {MAX_TITLE_LINES:,} others, with: "
        f"{', '.join(wanted)}."
    )


def _settle_commas(rows: list[dict[str, str]]) -> None:
    """Let a 0,5 in a column vouch that the 1,234 below it is a decimal too."""
    for column in rows[0] if rows else ():
        if shows_decimal_commas(row[column] for row in rows):
            for row in rows:
                if _AMBIGUOUS.fullmatch(row[column]):
                    row[column] = row[column].replace(",", ".")


def shows_decimal_commas(cells: Iterable[str]) -> bool:
    """Whether any cell is a number whose comma can only be a decimal mark."""
    return any(
        "," in cell and _PLAIN.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell) for cell in cells
    )


def parse_number(text: str, where: str) -> float:
    """A finite number, with either decimal mark. Errors begin with `where`."""
    cell = text.strip().replace("−", "-")
    if _AMBIGUOUS.fullmatch(cell):
        point, whole = cell.replace(",", "."), cell.replace(",", "")
        raise StreamprocError(f"{where}: {cell!r} could be {point} or {whole}. Write one of those.")
    if not _PLAIN.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    if _PLAIN.fullmatch(cell) and math.isfinite(number := float(cell.replace(",", "."))):
        return number
    raise StreamprocError(f"{where}: {text[:40]!r} is not a number.")


def defuse(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will show and not evaluate."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky else text


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a terminal will not obey them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
