"""A study's figures in a terminal, where what was not reached is shown as a bound."""

import math
from collections.abc import Mapping, Sequence

from streamproc.cli import display
from streamproc.studies.differences import Difference, Figure
from streamproc.text import printable


def span(least: float, most: float, form: str) -> str:
    """A range of values, either end of which may be infinite."""
    if math.isinf(least) and math.isinf(most):
        return "unknown"
    if math.isinf(most):
        return f">{least:{form}}"
    if math.isinf(least):
        return f"<{most:{form}}"
    return f"{least:{form}} to {most:{form}}"


def value(least: float, most: float, form: str) -> str:
    """A figure that was reached, or else its bounds."""
    if least == most:
        return f"{least:{form}}"
    return span(least, most, form)


def cells(figure: Figure, form: str) -> list[str]:
    """A figure and its interval."""
    return [value(figure.least, figure.most, form), span(figure.low, figure.high, form)]


def against_first(differences: Sequence[Difference]) -> list[Difference]:
    """Of all the pairs, those whose baseline is the study's first detector."""
    return [pair for pair in differences if pair.baseline == differences[0].baseline]


def show_differences(
    differences: Sequence[Difference], heading: str, form: str, columns: Mapping[str, str]
) -> None:
    """Print each detector less the first. `columns` gives the headings of some conditions."""
    shown = against_first(differences)
    if not shown:
        return
    rows = display.table("detector", *columns.values(), heading, "95 %")
    for pair in shown:
        name = printable(pair.detector)
        if pair.note:
            name += " †"
        where = [str(pair.conditions[key]) for key in columns]
        rows.add_row(name, *where, *cells(pair.figure, form))
    display.out.print(printable(f"Less {shown[0].baseline}, on the same trials:"))
    display.out.print(rows)
