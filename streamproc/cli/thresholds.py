"""The command that makes threshold tables from the null laws."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamproc.cli.options import Plugin
from streamproc.errors import StreamprocError

if TYPE_CHECKING:
    from streamproc.detection.choice import Choice

DETECTORS = ("b-rao-i", "b-glrt-i", "b-2s-glrt-i", "glrt-i", "2s-glrt-i")
PFAS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
# N, K, L, p, q, η of each panel of the paper's nine figures.
PAPER = (
    "10,4,12,7,3,14 10,4,12,7,3,22 10,6,8,3,5,14 10,6,8,5,5,14 10,9,12,6,1,14 10,9,12,6,2,14 "
    "10,6,8,8,1,14 10,6,13,8,1,14 10,4,12,1,7,14 10,4,12,1,7,22 10,4,12,1,6,22 10,4,12,2,6,22 "
    "10,4,12,2,4,14 10,4,12,2,7,14 10,4,12,3,5,14 10,4,17,3,5,14"
)
# The same for a chain's defaults: a wide and a narrow swath, with up to two named interferences.
DEFAULT = "".join(f"10,{n_cells},12,1,{rank},14 " for n_cells in (4, 1) for rank in range(3))


def thresholds(
    out: Annotated[Path, typer.Option(metavar="TABLE.csv", help="The table to write.")],
    sizes: Annotated[
        list[str] | None, typer.Option(metavar="N,K,L,p,q,ETA", help="Repeatable; the paper's.")
    ] = None,
    detector: Annotated[
        list[str] | None, typer.Option(help="Repeatable; the paper's five.")
    ] = None,
    pfa: Annotated[list[float] | None, typer.Option(help="Repeatable; 1e-2 to 1e-6.")] = None,
    normalised: Annotated[
        bool, typer.Option("--normalised", help="For a chain with the normaliser on.")
    ] = False,
    set_: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A setting of the detectors. May be repeated."
        ),
    ] = None,
    plugin: Plugin = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Make a threshold table from the detectors' null laws."""
    from streamproc.cli import display
    from streamproc.detection.functions import checked_sizes
    from streamproc.detection.thresholds.null_thresholds import compute_entries
    from streamproc.detection.thresholds.tables import write_table
    from streamproc.files import check_free

    check_free(out, overwrite)
    jobs = {}
    for choice in _choices(detector or list(DETECTORS), set_):
        made = choice.make()
        for n_pulses, n_cells, n_training, *ranks, eta in map(
            _parse, sizes or (DEFAULT * normalised + PAPER).split()
        ):
            # Of the default detectors, those that cannot work at a setting are left out there.
            if detector or n_training >= made.min_training(int(n_pulses)):
                wanted = checked_sizes(choice, n_pulses, n_cells, n_training, *ranks, eta)
                jobs[choice, wanted] = pfa or PFAS
    entries = []
    with display.progress_bar("settings") as bar:
        task = bar.add_task("", total=len(jobs))
        for (choice, checked), pfas in jobs.items():
            entries += compute_entries(choice, pfas, checked, normalised)
            bar.update(task, advance=1, refresh=True)
    write_table(out, entries)
    print(f"Wrote {len(entries)} thresholds to {out}.")


def _choices(names: list[str], assignments: list[str] | None) -> list["Choice"]:
    """A setting goes to each detector that has it, and a list gives a detector for each value."""
    from streamproc.chain.documents import Document, parse_assignments
    from streamproc.studies.sweep import swept

    given = parse_assignments(assignments)
    settings = {key.removeprefix("detector."): value for key, value in given.items()}
    choices = swept(list(dict.fromkeys(names)), settings, Document("thresholds", {}))
    if any(choice.assisted is not None for choice in choices.values()):
        raise StreamprocError(
            "A table holds the thresholds of the detector's test alone. Leave out assisted."
        )
    return list(choices.values())


def _parse(sizes: str) -> list[float]:
    try:
        n_pulses, n_cells, n_training, signal_rank, interference_rank, eta = sizes.split(",")
        return [
            *map(int, (n_pulses, n_cells, n_training, signal_rank, interference_rank)),
            float(eta),
        ]
    except ValueError:
        raise StreamprocError(f"--sizes {sizes}: give N,K,L,p,q,ETA, as 10,4,12,7,3,14.") from None
