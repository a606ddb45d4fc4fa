"""The serial dates of a spreadsheet, which count days and have the time of day as a fraction."""

import re
from datetime import UTC, datetime, timedelta

from streamproc.errors import StreamprocError
from streamproc.scoring.headings import Column
from streamproc.scoring.tables import Row, Table

# Day 0 of most spreadsheets, and of those from old Macs. They are four years apart.
_DAY_ZEROS = (datetime(1899, 12, 30, tzinfo=UTC), datetime(1904, 1, 1, tzinfo=UTC))
_MOST_DAYS_FROM_RUN = 366
_LEAST_DECIMALS = 5  # which give a time to within half a second
_DAY = timedelta(days=1)
_SERIAL = re.compile(r"\d{1,6}([.,]\d*)?")


def spell_out_serial_dates(
    table: Table, columns: dict[str, Column], second_zero: datetime, span: tuple[float, float]
) -> None:
    """Rewrite a table's serial dates and times in ISO's form.

    `second_zero` is the moment from which the run counts its seconds, and `span` holds the first
    and the last of them. Raises StreamprocError if the numbers could as well be those seconds.
    """
    if "seconds" in columns:
        return
    if "date" in columns:
        _spell_out_days(table, columns["date"].heading, second_zero)
    if not columns["time"].has_unit:
        _spell_out_times(table, columns["time"].heading, "date" in columns, second_zero, span)


def _spell_out_days(table: Table, heading: str, second_zero: datetime) -> None:
    rows, days = _serials(table, heading)
    if rows and (day_zero := _day_zero(days, second_zero)):
        for row, day in zip(rows, days, strict=True):
            row.cells[heading] = (day_zero + day * _DAY).date().isoformat()


def _spell_out_times(
    table: Table, heading: str, has_dates: bool, second_zero: datetime, span: tuple[float, float]
) -> None:
    rows, numbers = _serials(table, heading)
    if not rows:
        return
    are_fractions = max(numbers) < 1
    if are_fractions:
        day_zero = second_zero.replace(hour=0, minute=0, second=0, microsecond=0)
    elif found := _day_zero(numbers, second_zero):
        day_zero = found
    else:
        return
    moments = [day_zero + timedelta(milliseconds=round(86_400_000 * days)) for days in numbers]
    is_fine = max(_n_decimals(row.cells[heading]) for row in rows) >= _LEAST_DECIMALS
    if are_fractions and not (is_fine or has_dates):
        return

    where = f"{rows[0].where}: {rows[0].cells[heading]} under {heading}"
    if _overlaps(numbers, span) and not (are_fractions and has_dates):
        if not _overlaps([(moment - second_zero).total_seconds() for moment in moments], span):
            return
        raise StreamprocError(
            f"{where} could be seconds of the run, or a spreadsheet's number for "
            f"{moments[0]:%Y-%m-%d %H:%M:%S}. Name the column seconds, or save it as times."
        )
    if not is_fine:
        raise StreamprocError(
            f"{where} seems to be a spreadsheet's serial date, but too coarse to give the second. "
            f"Save the column as times, or with {_LEAST_DECIMALS} decimals or more."
        )
    for row, moment in zip(rows, moments, strict=True):
        row.cells[heading] = (moment.time() if are_fractions else moment).isoformat()


def _serials(table: Table, heading: str) -> tuple[list[Row], list[float]]:
    """Return the rows that have a plain number under a heading, and those numbers."""
    rows = [row for row in table.rows if _SERIAL.fullmatch(row.cells[heading])]
    return rows, [float(row.cells[heading].replace(",", ".")) for row in rows]


def _n_decimals(cell: str) -> int:
    return len(cell.replace(",", ".").partition(".")[2])


def _day_zero(days: list[float], near: datetime) -> datetime | None:
    """Return the day 0 that puts all of some serial dates near the run, if there is one."""
    for day_zero in _DAY_ZEROS:
        day_of_run = (near - day_zero) / _DAY
        if all(abs(day - day_of_run) <= _MOST_DAYS_FROM_RUN for day in days):
            return day_zero
    return None


def _overlaps(seconds: list[float], span: tuple[float, float]) -> bool:
    return min(seconds) < span[1] and max(seconds) > span[0]
