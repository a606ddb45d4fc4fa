"""Commands that start a chain, steer it and look at it."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.options import Monitor, Out, Overwrite, Pfa, Plugin, Resume, RunFolder, Set

_UNHEALTHY = 3  # 1 is any error, and 2 a wrong command line


def run(
    config: Annotated[str, typer.Argument(help="A TOML file, or a bundled name: demo, live.")],
    out: Out = None,
    set_: Set = None,
    plugin: Plugin = None,
    only: Annotated[
        str, typer.Option(metavar="STAGES", help="Start just these here, as source,normalise.")
    ] = "",
    monitor: Monitor = False,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run a chain from a config."""
    from streamproc.chain import documents
    from streamproc.cli.launch import launch

    document = documents.load(config, documents.parse_assignments(set_))
    launch(document, out, overwrite, monitor, only.replace(",", " ").split(), resume)


def status(
    folder: RunFolder,
    as_json: Annotated[bool, typer.Option("--json", help="Print it for a program.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Give only the verdict; exit with 3 if it is bad.")
    ] = False,
) -> None:
    """Show whether a running chain is healthy, and each stage's rate, backlog and drops."""
    from streamproc.cli.status import show_status, show_verdict
    from streamproc.runtime import control

    stages = control.status(folder)
    if as_json:
        print(json.dumps(control.verdict(stages.problems) if check else stages, indent=2))
    else:
        if not check:
            show_status(stages)
        show_verdict(stages.problems)
    if check and not stages.healthy:
        raise typer.Exit(_UNHEALTHY)


def swap(
    folder: RunFolder,
    detector: Annotated[
        str | None, typer.Argument(help="The new one; the same if left out.")
    ] = None,
    pfa: Pfa = None,
    table: Annotated[
        str | None, typer.Option(help="Thresholds: calibrated, preset, model, or a table file.")
    ] = None,
    stage: Annotated[str | None, typer.Option(help="Which detector stage, if several.")] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A setting of the detector. May be repeated."
        ),
    ] = None,
    plugin: Plugin = None,
) -> None:
    """Change a running chain's detector, Pfa or threshold table between two frames."""
    from streamproc.chain import operator
    from streamproc.chain.documents import parse_assignments
    from streamproc.settings import labelled

    values = {key.rpartition(".")[2]: value for key, value in parse_assignments(set_).items()}
    now = operator.swap(folder, detector, pfa=pfa, table=table, stage=stage, settings=values)
    label = labelled(now["detector"], now.get("settings", {}))
    print(f"{label} at Pfa {now['pfa']:g} from frame {now['frame']}.")
    if "caveat" in now:
        print(f"Targets may be missed: {now['caveat']}.")


def report(folder: RunFolder) -> None:
    """Write a run's report, one self-contained HTML page."""
    from streamproc.pages.report import write_report
    from streamproc.text import printable

    print(printable(f"Open {write_report(folder)} in a browser."))


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
    kind: Annotated[
        str, typer.Option("--format", metavar="geojson|nmea|asterix", help="Its format.")
    ] = "geojson",
    sac: Annotated[int, typer.Option(min=0, max=255, help="ASTERIX's system area code.")] = 0,
    sic: Annotated[int, typer.Option(min=0, max=255, help="Its identification code.")] = 1,
    interval: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The least between a track's reports; 3 for NMEA."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a run's tracks for a map, a chart plotter or a surveillance system."""
    from streamproc.cli import display
    from streamproc.files import check_free
    from streamproc.io.export import files
    from streamproc.text import printable

    check_free(out, overwrite)
    for notice in files.export(folder, kind.lower(), out, sac, sic, interval):
        display.aside.print(notice)
    display.out.print(f"Wrote {printable(str(out))}.")
