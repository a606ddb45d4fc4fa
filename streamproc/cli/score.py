"""The command that holds a run's tracks against the truth."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.options import RunFolder


def score(
    folder: RunFolder,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A CSV log of the targets. A synthetic run needs none."),
    ] = None,
    gate: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="How near a track must be to be on a target."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it for a program.")] = False,
) -> None:
    """Hold a run's tracks against the truth: how soon and how well each target was tracked."""
    from streamproc.chain.result import open_run
    from streamproc.cli import display
    from streamproc.text import printable

    figures = open_run(folder).score(truth, gate_m=gate).as_dict()
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    table = display.table("target", "seconds_to_confirm", "held", "tracks", "rms_m")
    for row in figures["targets"]:
        delay = display.figure(row["seconds_to_confirm"], ".1f")
        if row["seconds_to_confirm"] is None and row["held"] is not None:
            delay = "never"
        held = display.figure(row["held"], ".0%")
        error = display.figure(row["rms_m"], ".2f")
        table.add_row(printable(str(row["target"])), delay, held, str(row["tracks"]), error)
    if figures["targets"]:
        display.out.print(table)
    if any(row["held"] is None for row in figures["targets"]):
        display.out.print("A target with no share held was not in the swath during the run.")
    display.out.print(f"False tracks: {figures['false_tracks']:,}")
