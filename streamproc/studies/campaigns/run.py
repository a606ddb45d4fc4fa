"""One recording's run in its own folder, and the receipt there that says how far it got."""

import contextlib
import dataclasses
import errno
import fcntl
import json
import pickle
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from streamproc.chain.running import execute
from streamproc.errors import StreamprocError, describe
from streamproc.files import write_json
from streamproc.io.storage import runs
from streamproc.io.storage.pieces import pieces_of
from streamproc.studies.campaigns.recipe import for_recording
from streamproc.studies.campaigns.recordings import RECEIPT, checksum, stamp

VERSION = 1
_OUTPUTS = (runs.SUMMARY, runs.DETECTIONS, runs.STATISTICS)


@dataclass(frozen=True)
class Run:
    """A folder with a receipt is the batch's to write in. No other folder is touched."""

    folder: Path
    file: Path
    status: Literal["waiting", "done", "failed", "outdated"] = "waiting"
    error: str = ""
    started: float = 0.0  # when it was last tried
    settings: str = ""  # the digest of the recipe that it was run with
    stamp: list[int] = field(default_factory=list)
    sha256: str = ""
    figures: list[dict[str, Any]] = field(default_factory=list)  # for each detector

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder has no receipt that this release wrote."""
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            facts = json.loads((folder / RECEIPT).read_bytes())
            if facts.pop("version") == VERSION:
                return cls(folder, Path(facts.pop("file")), **facts)
        return None

    def write(self) -> Self:
        facts = {key: value for key, value in vars(self).items() if key != "folder"}
        write_json(self.folder / RECEIPT, {"version": VERSION, **facts})
        return self

    def but(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def afresh(self) -> "Run":
        return Run(self.folder, self.file, started=self.started)

    def reviewed(self, settings: str) -> "Run":
        """As it stands now: done, outdated, or still to be done."""
        if self.status != "done" or not all(pieces_of(self.folder / name) for name in _OUTPUTS):
            return self.afresh()
        if self.settings != settings:
            change = "The settings have"
        elif self._file_has_changed():
            change = "The file has"
        else:
            return self
        return self.afresh().but(
            status="outdated",
            error=f"{change} changed since its run. Delete {self.folder} to redo just this one, "
            "or pass --overwrite.",
        )

    def _file_has_changed(self) -> bool:
        try:
            return stamp(self.file) != self.stamp and checksum(self.file) != self.sha256
        except FileNotFoundError:  # results outlive a recording that has gone to the archive
            return False
        except (OSError, StreamprocError):
            return True


@contextlib.contextmanager
def locked(folder: Path, *, wait: bool) -> Iterator[None]:
    """The system lets go of this lock however its holder dies."""
    with (folder / ".lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise StreamprocError(
                f"Another batch is at work in {folder}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            # Some cluster file systems have no locks, and are better used than refused.
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
                raise
        yield


def perform(config: bytes, settings: str, run: Run) -> Run:
    """What a worker does. Every failure comes back as a result.

    The config is unpickled here, so that a plugin which this host lacks is such a failure too.
    """
    try:
        if not run.folder.is_dir():
            raise StreamprocError(
                f"A worker cannot see {run.folder}. Every host needs the recordings and --out at "
                "the same paths."
            )
        # A remote worker may still be busy here, for a batch that was interrupted.
        with locked(run.folder, wait=True):
            earlier = Run.read(run.folder)
            if earlier and earlier.reviewed(settings).status == "done":
                return earlier
            run = run.but(started=time.time(), settings=settings).write()
            run = run.but(stamp=stamp(run.file), sha256=checksum(run.file))
            chain = for_recording(pickle.loads(config), run.file)
            summary = execute(chain, run.folder, overwrite=True, processes=False)
            if not summary or not summary["complete"]:
                raise StreamprocError("The run ended before the recording did.")
            return run.but(status="done", figures=_figures(summary)).write()
    except (Exception, SystemExit) as error:
        return run.but(status="failed", error=describe(error))


def killed(run: Run) -> Run:
    return run.but(
        status="failed",
        error="It killed every worker that tried it, by a crash or for want of memory. Try it "
        "alone with streamproc replay, or with fewer --workers.",
    )


def _figures(summary: dict[str, Any]) -> list[dict[str, Any]]:
    own = ("stage", "detector", "pfa", "frames", "tests", "skipped_tests", "crossings")
    shared = {
        "dropped_frames": summary["dropped_frames"],
        "notices": " ".join(notice["text"] for notice in summary["notices"]),
    }
    return [
        {key: found[key] for key in (*own, "detections", "crossing_rate")} | shared
        for found in summary["detectors"]
    ]
