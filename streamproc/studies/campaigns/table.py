"""campaign.csv: a row for each recording and detector."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from streamproc.files import replacing
from streamproc.io.storage.growing import GrowingCsv
from streamproc.studies.campaigns.run import Run
from streamproc.text import defuse, printable

VERSION = 1
COLUMNS = (
    *("version", "run", "status", "stage", "detector", "pfa", "frames", "dropped_frames"),
    *("tests", "skipped_tests", "crossings", "detections", "crossing_rate"),
    *("file", "sha256", "error", "notices"),
)


def start_table(path: Path, runs: Iterable[Run]) -> GrowingCsv:
    """Replace the table, in one step, with these runs in order of name. It is left open."""
    with replacing(path) as scratch:
        table = GrowingCsv(scratch, COLUMNS)
        table.append(row for run in sorted(runs, key=lambda run: run.folder) for row in rows(run))
    return table


def rows(run: Run) -> Iterator[list[object]]:
    about = {
        "version": VERSION,
        "run": run.folder.name,
        "status": run.status,
        "file": str(run.file),
        "sha256": run.sha256,
        "error": " ".join(run.error.splitlines()),
    }
    for figures in run.figures or [{}]:
        cells = map((about | figures).get, COLUMNS)
        yield [defuse(printable(cell)) if isinstance(cell, str) else cell for cell in cells]
