"""A tracking study's results in a terminal."""

from streamproc.cli import display, figures
from streamproc.studies.tracking.measures import FALSE_TRACKS, HELD, TIME, WEAKEST, Comparison
from streamproc.studies.tracking.output import headings
from streamproc.text import printable

_DECIMALS = {TIME: 1, HELD: 2, WEAKEST: 1, FALSE_TRACKS: 0}


def show_tracking(comparison: Comparison) -> None:
    assistance = "No detector is assisted."
    if comparison.settings.assisted:
        assistance = "Every detector is assisted."
    fewest = min(comparison.n_visits.values())
    display.out.print(printable(f"Tracks on {comparison.data}. {assistance}"))
    display.out.print(f"A target's figures are medians of {fewest} or more visits of its kind.")
    if comparison.differences:
        baseline = printable(comparison.differences[0].baseline)
        display.out.print(f"A difference is from {baseline}, visit by visit.")
    for measure, heading in headings(comparison).items():
        display.out.print(f"\n{heading}")
        _show_measure(comparison, measure)
    display.out.print()
    for label, note in comparison.notes.items():
        if note:
            display.out.print(printable(f"† {label}: {note}"))


def _show_measure(comparison: Comparison, measure: str) -> None:
    differences = {
        (pair.detector, pair.conditions["target"]): pair.figure
        for pair in figures.against_first(comparison.differences)
        if pair.measure == measure
    }
    columns = ["target", "detector", "", "95 %"]
    if differences:
        columns += ["difference", "95 %"]
    rows = display.table(*columns, left=2)
    form = f"z.{_DECIMALS[measure]}f"
    for finding in comparison.findings:
        if finding.measure != measure:
            continue
        name = printable(finding.detector)
        if comparison.notes[finding.detector]:
            name += " †"
        cells = figures.cells(finding.figure, form)
        if difference := differences.get((finding.detector, finding.target)):
            cells += figures.cells(difference, f"+{form}")
        rows.add_row(finding.target, name, *cells)
    display.out.print(rows)
