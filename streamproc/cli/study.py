"""The command that compares detectors."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamproc.cli.options import Out, Overwrite, Plugin, Scheduler, Set, Workers
from streamproc.errors import StreamprocError

if TYPE_CHECKING:
    from streamproc.studies.coverage.study import Coverage
    from streamproc.studies.results import CaseResult
    from streamproc.studies.sphere.study import SphereResults


def study(
    config: Annotated[str, typer.Argument(help="A TOML file, or a bundled name such as paper-2.")],
    more: Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="")] = None,
    recording: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The clutter to use. ipix-sphere takes several files."),
    ] = None,
    out: Out = None,
    set_: Set = None,
    plugin: Plugin = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Compare detectors: by Pd against SNR, on a real target, by coverage or by their tracks."""
    from streamproc.chain import documents
    from streamproc.chain.running import fresh_folder
    from streamproc.cli import display
    from streamproc.cli.tracking_study import show_tracking
    from streamproc.studies import plots
    from streamproc.studies.cluster import has_dask
    from streamproc.studies.coverage import output
    from streamproc.studies.coverage.study import CoverageStudy
    from streamproc.studies.folder import check_folder
    from streamproc.studies.sphere import output as sphere
    from streamproc.studies.sphere.study import SphereStudy
    from streamproc.studies.study import Study
    from streamproc.studies.tracking import output as tracking
    from streamproc.studies.tracking.study import TrackingStudy
    from streamproc.text import printable

    files = [*(recording or ()), *(more or ())]
    if more and not recording:
        raise StreamprocError(
            f"A study has one config. If {more[0]} is a recording, give --recording."
        )
    overrides: dict[str, Any] = {"source.file": files[0]} if files else {}
    overrides |= documents.parse_assignments(set_)
    document = documents.load(config, overrides)
    prepared: Study | CoverageStudy | SphereStudy | TrackingStudy
    if "sphere" in document.tables:
        prepared = SphereStudy(document, files)
    elif files[1:]:
        raise StreamprocError(f"{document.name} takes one recording, and was given {len(files)}.")
    elif "coverage" in document.tables:
        prepared = CoverageStudy(document)
    elif "tracking" in document.tables and "study" not in document.tables:
        prepared = TrackingStudy(document)
    else:
        prepared = Study(config, overrides)
    folder = out or fresh_folder(prepared.name)
    check_folder(folder, overwrite)
    _tell(told := [*prepared.notices, *filter(None, [plots.missing()])])
    if scheduler is None and workers is None and not has_dask():
        display.aside.print("The 'dask' extra is not installed, so one process runs every trial.")
        workers = 1

    with display.progress_bar(
        "files" if isinstance(prepared, SphereStudy) else "blocks of trials"
    ) as bar:
        task = bar.add_task("", total=prepared.n_jobs)
        results: Any = prepared.run(
            scheduler, workers, on_job=lambda: bar.update(task, advance=1, refresh=True)
        )
    _tell([notice for notice in prepared.notices if notice not in told])
    if isinstance(prepared, SphereStudy):
        sphere.write(prepared, results, folder, overwrite)
        _show_sphere(results)
    elif isinstance(prepared, CoverageStudy):
        output.write(prepared, results, folder, overwrite)
        _show_coverage(results)
    elif isinstance(prepared, TrackingStudy):
        tracking.write(prepared, results, folder, overwrite)
        show_tracking(results)
    else:
        prepared.write(results, folder, overwrite)
        for result in results:
            _show(result)
    display.out.print(f"Results are in {printable(str(folder))}.")


def _tell(notices: list[str]) -> None:
    from streamproc.cli import display
    from streamproc.text import printable

    for notice in notices:
        display.aside.print(printable(notice))
    if any(" --" in notice for notice in notices):  # the readers name `replay`'s flags
        display.aside.print("In a study, a flag such as --prf 500 is --set source.prf=500.")


def _show_sphere(results: "SphereResults") -> None:
    from streamproc.cli import display, figures
    from streamproc.studies.sphere.output import headline_rows
    from streamproc.text import printable

    rows = results.rows
    shown, n_files = headline_rows(rows), len({row["file"] for row in rows}) - 1
    display.out.print(f"The mean of {n_files} files" if n_files else printable(shown[0]["file"]))
    table = display.table("detector", "pol", "Pfa", "seconds", "Pd", "95 %", "achieved Pfa", left=2)
    for row in sorted(shown, key=lambda row: (row["pol"], row["design_pfa"])):
        pd, interval = _with_interval(*(f"{row[key]:.2f}" for key in ("pd", "pd_low", "pd_high")))
        sizes = (f"{row[key]:g}" for key in ("design_pfa", "seconds"))
        cells = (pd + ("†" if row["note"] else " "), interval, f"{row['pfa']:.4f}")
        table.add_row(printable(row["detector"]), row["pol"], *sizes, *cells)
    display.out.print(table)
    pairs = [pair for pair in results.differences if pair.conditions["file"] == shown[0]["file"]]
    pairs.sort(key=lambda pair: (pair.conditions["pol"], pair.conditions["design_pfa"]))
    columns = {"pol": "pol", "design_pfa": "Pfa", "seconds": "seconds"}
    figures.show_differences(pairs, "Pd", "+z.2f", columns)
    for note in {row["note"] for row in shown} - {""}:
        display.out.print(f"† {note}")


def _show(result: "CaseResult") -> None:
    from streamproc.cli import display, figures
    from streamproc.text import printable

    settings, curves = result.case.study, result.curves
    more = [f"{result.case.inject.measure} for Pd {settings.pd:g}, dB", "95 %"] if curves else []
    rows = display.table("detector", f"Pfa / {settings.pfa:g}", "95 %", *more)
    for at, name in enumerate(result.case.labels):
        cells = _with_interval(*(f"{part[at] / settings.pfa:.2f}" for part in result.pfa))
        if curves:
            ends = {-math.inf: f"<{curves.snrs[0]:g}", math.inf: f">{curves.snrs[-1]:g}"}
            cells += _with_interval(*(ends.get(p[at], f"{p[at]:.1f}") for p in curves.needed))
        rows.add_row(printable(name) + " †" * bool(result.notes[at]), *cells)
    display.out.print(printable(f"{result.case.label} ({result.data})"))
    display.out.print(rows)
    heading = f"{result.case.inject.measure} needed, dB"
    figures.show_differences(result.differences(), heading, "+z.1f", {})
    for name, note in zip(result.case.labels, result.notes, strict=True):
        if note:
            display.out.print(printable(f"† {name}: {note}"))
    display.out.print()


def _show_coverage(coverage: "Coverage") -> None:
    from streamproc.cli import display, figures
    from streamproc.studies.differences import median
    from streamproc.text import printable

    strongest, wanted = coverage.scrs[-1], coverage.settings.pd
    rows = display.table(
        "bins", f"least Pd at {strongest:g} dB", "least lead, dB", "median lead, dB", "95 %"
    )
    leads = coverage.leads()
    for extent, pd, lead in zip(coverage.extents, coverage.pd["chain"], leads, strict=True):
        least_lead = figures.value(lead.least.min(), lead.most.min(), "z.1f")
        median_lead = figures.cells(median(lead), "z.1f")
        rows.add_row(str(extent), f"{pd[:, -1].min():.3f}", least_lead, *median_lead)
    display.out.print(
        printable(f"Coverage on {coverage.data}, over {len(coverage.dopplers)} Dopplers.")
    )
    display.out.print(
        f"False alarms are {coverage.achieved_pfa / coverage.pfa:.2f} times the design rate."
    )
    display.out.print(
        f"A lead is over a CA-CFAR with as many false reports, in the SCR for Pd {wanted:g}."
    )
    display.out.print(rows)
    if any((lead.least != lead.most).any() for lead in leads):
        display.out.print(
            f"Where Pd {wanted:g} lies beyond the sweep from {coverage.scrs[0]:g} to "
            f"{strongest:g} dB, only a bound on the lead is known."
        )


def _with_interval(value: str, low: str, high: str) -> list[str]:
    return [value, f"{low} to {high}"]
