"""The command that runs one config over many recordings."""

import contextlib
import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.options import Overwrite, Plugin, Scheduler, Set, Workers
from streamproc.errors import StreamprocError

if TYPE_CHECKING:
    from streamproc.chain.documents import Document
    from streamproc.studies.campaigns.campaign import Campaign
    from streamproc.studies.campaigns.run import Run

_MOST_ROWS = 12
_INTERRUPTED = 130


def batch(
    config: Annotated[str, typer.Argument(help="A TOML file, or the bundled name: replay.")],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results; under runs/ if not given."),
    ] = None,
    set_: Set = None,
    plugin: Plugin = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Run one config over many recordings. Give the command again to resume."""
    from streamproc.studies.campaigns.campaign import Campaign, default_folder
    from streamproc.studies.campaigns.recipe import Recipe
    from streamproc.studies.campaigns.recordings import find_recordings
    from streamproc.studies.cluster import has_dask

    recipe = Recipe(_load(config, set_))
    recordings = find_recordings(files, recipe.files, _tell)
    recipe.rehearse(recordings)
    if scheduler is None and workers is None and not has_dask():
        _tell("Taking one file at a time. With the 'dask' extra, a batch uses every core.")
        workers = 1
    folder = out or default_folder(recipe)
    with Campaign(recipe, recordings, folder, overwrite) as campaign:
        if campaign.is_older:
            _tell(
                "An earlier release began this batch, and its results are kept. The defaults have "
                "changed since: --overwrite does it all again with today's."
            )
        try:
            _work(campaign, scheduler, workers)
        except KeyboardInterrupt:
            _show(campaign.runs, folder)
            again = " without --overwrite" if overwrite else ""
            _tell(f"Interrupted. To resume, give the same command again{again}.")
            raise typer.Exit(_INTERRUPTED) from None
    _show(campaign.runs, folder)
    if any(run.status != "done" for run in campaign.runs):
        raise typer.Exit(1)


def _load(config: str, assignments: list[str] | None) -> "Document":
    from streamproc.chain import documents

    try:
        return documents.load(config, documents.parse_assignments(assignments))
    except StreamprocError as error:
        if Path(config).suffix in ("", ".toml"):
            raise
        # With the config left out, the first recording is taken for it.
        raise StreamprocError(
            f"{config} is not a config. That comes first, as in: streamproc batch replay FILE..."
        ) from error


def _tell(text: str) -> None:
    from streamproc.cli import display
    from streamproc.text import printable

    display.aside.print(printable(text))


def _work(campaign: "Campaign", scheduler: str | None, workers: int | None) -> None:
    from streamproc.cli import display

    def report(run: "Run") -> None:
        if run.error:
            cause = run.error.removeprefix(f"{run.file}: ").removeprefix(f"{run.file.name}: ")
            _tell(f"{run.file}: {' '.join(cause.splitlines())}")

    counts = Counter(run.status for run in campaign.runs)
    if counts["done"]:
        _tell(f"Resuming: {counts['done']} of {counts.total()} done already.")
    for run in campaign.runs:
        report(run)
    if outdated := sum(run.status == "outdated" for run in campaign.others):
        _tell(f"Other runs in this folder that are outdated, and get no figures: {outdated}.")
    ended = campaign.work(scheduler, workers)
    with display.progress_bar("files") as bar, contextlib.closing(ended):
        task = bar.add_task("", total=counts.total(), completed=counts.total() - counts["waiting"])
        for run in ended:
            report(run)
            bar.update(task, advance=1, refresh=True)


def _show(runs: list["Run"], folder: Path) -> None:
    from streamproc.cli import display
    from streamproc.studies.campaigns.recordings import TABLE
    from streamproc.text import printable

    figures = [(run.folder.name, found) for run in runs for found in run.figures]
    totals: dict[str, Counter[str]] = {}
    lines = []
    for name, found in figures:
        counts = Counter({key: found[key] for key in ("tests", "crossings", "detections")})
        totals.setdefault(found["stage"], Counter()).update(counts)
        lines.append((name, found["stage"], counts))
    lines = lines if 1 < len(runs) <= _MOST_ROWS else []
    detectors = {found["stage"]: f"{found['detector']} at {found['pfa']:g}" for _, found in figures}
    table = display.table("run", "detector", "tests", "detections", "crossing rate", left=2)
    for name, stage, counts in [*lines, *(("in all", *total) for total in totals.items())]:
        rate = counts["crossings"] / counts["tests"] if counts["tests"] else None
        numbers = f"{counts['tests']:,}", f"{counts['detections']:,}", display.figure(rate, ".2e")
        table.add_row(printable(name), printable(detectors[stage]), *numbers)
    if totals:
        display.out.print(table)
    tally = ", ".join(
        f"{n} {status}" for status, n in sorted(Counter(r.status for r in runs).items())
    )
    where = printable(shlex.quote(str(folder / TABLE)))
    display.out.print(f"Recordings: {tally}. Figures and notices for each are in {where}")
