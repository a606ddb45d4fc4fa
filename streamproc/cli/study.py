"""The command that compares detectors."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamproc.cli.options import Out, Overwrite, Plugin, Scheduler, Set, Workers

if TYPE_CHECKING:
    from streamproc.studies.coverage.study import Coverage
    from streamproc.studies.results import CaseResult


def study(
    config: Annotated[str, typer.Argument(help="A TOML file, or a bundled name such as paper-2.")],
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The clutter, for a study that takes one.")
    ] = None,
    out: Out = None,
    set_: Set = None,
    plugin: Plugin = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    workers: Workers = None,
) -> None:
    """Compare detectors: Pd against SNR, ROC and achieved Pfa. Or draw a chain's coverage."""
    from streamproc.chain import documents
    from streamproc.chain.running import fresh_folder
    from streamproc.cli import display
    from streamproc.studies import plots
    from streamproc.studies.cluster import has_dask
    from streamproc.studies.coverage import output
    from streamproc.studies.coverage.study import CoverageStudy
    from streamproc.studies.folder import check_folder
    from streamproc.studies.study import Study
    from streamproc.text import printable

    overrides = {"source.file": recording} if recording else {}
    overrides |= documents.parse_assignments(set_)
    document = documents.load(config, overrides)
    prepared = (
        CoverageStudy(document) if "coverage" in document.tables else Study(config, overrides)
    )
    folder = out or fresh_folder(prepared.name)
    check_folder(folder, overwrite)
    for notice in filter(None, [*prepared.notices, plots.missing()]):
        display.aside.print(printable(notice))
    if any(" --" in notice for notice in prepared.notices):  # the readers name `replay`'s flags
        display.aside.print("In a study, a flag such as --prf 500 is --set source.prf=500.")
    if scheduler is None and workers is None and not has_dask():
        display.aside.print("The 'dask' extra is not installed, so one process runs every trial.")
        workers = 1

    with display.progress_bar("blocks of trials") as bar:
        task = bar.add_task("", total=prepared.n_jobs)
        results: Any = prepared.run(
            scheduler, workers, on_job=lambda: bar.update(task, advance=1, refresh=True)
        )
    if isinstance(prepared, CoverageStudy):
        output.write(prepared, results, folder, overwrite)
        _show_coverage(results)
    else:
        prepared.write(results, folder, overwrite)
        for result in results:
            _show(result)
    display.out.print(f"Results are in {printable(str(folder))}.")


def _show(result: "CaseResult") -> None:
    from streamproc.cli import display
    from streamproc.text import printable

    settings, curves = result.case.study, result.curves
    more = [f"SNR for Pd {settings.pd:g}, dB", "95 %"] if curves else []
    rows = display.table("detector", f"Pfa / {settings.pfa:g}", "95 %", *more)
    for at, name in enumerate(result.case.labels):
        cells = _with_interval(*(f"{part[at] / settings.pfa:.2f}" for part in result.pfa))
        if curves:
            ends = {-math.inf: f"<{curves.snrs[0]:g}", math.inf: f">{curves.snrs[-1]:g}"}
            cells += _with_interval(*(ends.get(p[at], f"{p[at]:.1f}") for p in curves.needed))
        rows.add_row(printable(name), *cells)
    display.out.print(printable(f"{result.case.label} ({result.data})"))
    display.out.print(rows)
    display.out.print()


def _show_coverage(coverage: "Coverage") -> None:
    import numpy as np

    from streamproc.cli import display
    from streamproc.text import printable

    strongest, wanted = coverage.scrs[-1], coverage.settings.pd
    rows = display.table(
        "bins", f"least Pd at {strongest:g} dB", "least lead, dB", "median lead, dB"
    )
    ends = (coverage.scrs[0], strongest)
    leads = coverage.needed("ca-cfar").clip(*ends) - coverage.needed("chain").clip(*ends)
    for extent, pd, lead in zip(coverage.extents, coverage.pd["chain"], leads, strict=True):
        rows.add_row(
            str(extent), f"{pd[:, -1].min():.3f}", f"{lead.min():.1f}", f"{np.median(lead):.1f}"
        )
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


def _with_interval(value: str, low: str, high: str) -> list[str]:
    return [value, f"{low} to {high}"]
