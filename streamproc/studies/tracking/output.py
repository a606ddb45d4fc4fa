"""A tracking study's tables and picture."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.studies import plots, tables
from streamproc.studies.differences import Figure
from streamproc.studies.folder import TRACKING, clear_folder, write_record
from streamproc.studies.tracking.measures import FALSE_TRACKS, HELD, TIME, WEAKEST, Comparison
from streamproc.studies.tracking.study import TrackingStudy


def headings(comparison: Comparison) -> dict[str, str]:
    """Each measure in words."""
    settings = comparison.settings
    return {
        TIME: f"Seconds to confirm, at an SCR of {settings.scr_db:g} dB",
        HELD: f"Share of {settings.visit_seconds:g} s held, at {settings.scr_db:g} dB",
        WEAKEST: f"Weakest SCR confirmed in {settings.seconds:g} s, dB",
        FALSE_TRACKS: f"False tracks an hour, from {comparison.empty_seconds:.0f} s",
    }


def write(study: TrackingStudy, comparison: Comparison, folder: Path, overwrite: bool) -> None:
    clear_folder(folder, overwrite)
    rows = [
        {
            "version": tables.VERSION,
            "target": finding.target,
            "detector": finding.detector,
            "measure": finding.measure,
            **tables.figure_columns("value", finding.figure),
            "visits": comparison.n_visits.get(finding.target, 0),
            "note": comparison.notes[finding.detector],
        }
        for finding in comparison.findings
    ]
    tables.write_rows(folder / TRACKING, rows)
    tables.write_differences(folder, comparison.differences)
    facts = {"label": comparison.data, "empty_seconds": comparison.empty_seconds}
    write_record(folder, study.name, study.notices, [facts | study.resolved()])
    if not plots.missing():
        with plots.drawing(folder, "tracking", f"{study.name}: {comparison.data}") as picture:
            _draw(picture, comparison)
            plots.legend(picture)


def _draw(picture: Any, comparison: Comparison) -> None:
    picture.set_size_inches(11, 7)
    panels = picture.subplots(2, 2).flat
    for axes, (measure, heading) in zip(panels, headings(comparison).items(), strict=True):
        axes.set_title(heading)
        _draw_measure(axes, comparison, measure)
    if any(math.isnan(finding.figure.value) for finding in comparison.findings):
        axes.plot([], "^", color="grey", mfc="white", ms=8, label="not reached:\nonly a bound")


def _draw_measure(axes: Any, comparison: Comparison, measure: str) -> None:
    """A group for each kind of target, with a mark and its interval for each detector."""
    findings = [finding for finding in comparison.findings if finding.measure == measure]
    targets = list(dict.fromkeys(finding.target for finding in findings))
    styles = plots.styles_of(comparison.notes)
    offsets = dict(zip(styles, np.linspace(-0.4, 0.4, len(styles) + 2)[1:-1], strict=True))
    bottom, top = _limits([finding.figure for finding in findings], measure)
    for finding in findings:
        place = targets.index(finding.target) + offsets[finding.detector]
        style = styles[finding.detector]
        figure = finding.figure
        label = finding.detector
        if comparison.notes[label]:
            label += " † (see the table)"
        interval = np.clip([figure.low, figure.high], bottom, top)
        axes.plot([place, place], interval, color=style["color"], lw=1.2)
        axes.plot(place, figure.value, ls="", ms=6, label=label, **style)
        if math.isnan(figure.value):
            for bound, marker in ((figure.least, "^"), (figure.most, "v")):
                axes.plot(place, bound, marker, color=style["color"], mfc="white", ms=8)
    names = [target.replace(", ", ",\n") for target in targets]
    if measure == FALSE_TRACKS:
        names = ["empty sea"]
    axes.set_xticks(range(len(targets)), names)
    axes.set(xlim=(-0.5, len(targets) - 0.5), ylim=(bottom, top))
    axes.xaxis.grid(False)


def _limits(figures: list[Figure], measure: str) -> tuple[float, float]:
    """Room for all that is finite. An interval with no end runs to the edge."""
    values = [value for figure in figures for value in figure if math.isfinite(value)]
    if measure != WEAKEST:
        values += [0, 1]
    lowest = min(values, default=0)
    highest = max(values, default=0)
    margin = 0.06 * max(highest - lowest, 1)
    return lowest - margin, highest + margin
