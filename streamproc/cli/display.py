"""What a run looks like in a terminal."""

import shlex
from pathlib import Path
from typing import Any, Literal

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from streamproc.pages.answer import answer
from streamproc.settings import labelled
from streamproc.text import printable

# Text from files and plugins is shown as it is, never read as markup.
out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
aside = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_FEW_WINDOWS = 4
_MOST_TRACKS = 20


def progress_bar(unit: str) -> Progress:
    """It is redrawn by `refresh`, not by a thread, so that it is safe to fork beside."""
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeElapsedColumn())
    return Progress(
        *columns, console=aside, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    )


def table(*headings: str, left: int = 1) -> Table:
    """A plain table whose first `left` columns are text and the rest numbers."""
    made = Table(box=None, pad_edge=False)
    for index, heading in enumerate(headings):
        longest_word = max(map(len, heading.split()), default=0)
        justify: Literal["left", "right"] = "left" if index < left else "right"
        made.add_column(heading, justify=justify, overflow="fold", min_width=longest_word)
    return made


def figure(value: float | None, form: str, scale: float = 1) -> str:
    return "-" if value is None else format(value * scale, form)


def show_summary(summary: dict[str, Any], folder: Path) -> None:
    headline, warning, headings, tracks, legend, note = answer(summary, _MOST_TRACKS)
    out.print(printable(f"{headline} {warning}".strip()))
    if tracks:
        rows = table(*headings, left=0)
        for column in rows.columns[1:3]:
            column.no_wrap = True
        for cells in tracks:
            rows.add_row(*cells)
        out.print(rows)
        out.print(printable(legend))
    out.print(f"{note}\n")
    ending = "stopped on request" if summary["stopped"] else "complete"
    out.print(
        f"{summary['frames']:,} frames, {summary['dropped_frames']:,} dropped, {ending}. "
        f"{summary['tests']:,} tests, {summary['skipped_tests']:,} skipped."
    )
    for found in summary["detectors"]:
        name = printable(labelled(found["detector"], found.get("settings", {})))
        out.print(
            f"{name} at Pfa {found['pfa']:g}: {found['detections']:,} "
            f"detections from {found['crossings']:,} crossings "
            f"({figure(found['crossing_rate'], '.2e')} of its tests)."
        )
        if truth := found.get("truth"):
            each = ", ".join(f"{pd:.2f}" for pd in truth["pd_by_target"].values())
            pd = each and f"Pd {figure(truth['pd'], '.3f')} a frame (by target: {each}); "
            out.print(
                f"  Against the truth: {pd}{truth['false_detections']:,} false alarms, "
                f"achieved Pfa {figure(truth['achieved_pfa'], '.2e')}."
            )
        elif 1 < len(found.get("windows", ())) <= _FEW_WINDOWS:
            for window in found["windows"]:
                out.print(
                    f"  Bin {window['first_bin']}: a crossing in "
                    f"{figure(window['frame_rate'], '.3f')} of frames and "
                    f"{figure(window['crossing_rate'], '.2e')} of tests."
                )
    place = printable(shlex.quote(str(folder)))
    out.print(f"Results are in {place}. To see them: streamproc report {place}")
