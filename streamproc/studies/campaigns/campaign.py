"""A batch's folder: which runs it holds, which are still to do, and doing them."""

import contextlib
import functools
import itertools
import json
import pickle
import re
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Self

from streamproc.errors import StreamprocError
from streamproc.files import write_json
from streamproc.studies.campaigns.recipe import Recipe
from streamproc.studies.campaigns.recordings import MANIFEST, TABLE, identity
from streamproc.studies.campaigns.run import Run, killed, locked, perform
from streamproc.studies.campaigns.table import rows, start_table
from streamproc.studies.cluster import spread

VERSION = 1
_LONGEST_NAME = 60  # characters, which in any script fit a file system's 255 bytes


def default_folder(recipe: Recipe) -> Path:
    """Named by the settings and not by the time, so that the same command finds it again."""
    return Path("runs") / f"{recipe.config.name}-batch-{recipe.digest[:8]}"


class Campaign:
    """Entering takes the folder and finds what is left to do; `work` does that."""

    def __init__(
        self, recipe: Recipe, recordings: Sequence[Path], folder: Path, overwrite: bool = False
    ) -> None:
        self.folder = folder.absolute()
        self._recipe, self._recordings, self._overwrite = recipe, recordings, overwrite
        self._runs: dict[Path, Run] = {}  # by folder
        self.others: list[Run] = []  # from earlier commands, for the table alone
        self.is_older = False  # whether an earlier release began it

    def __enter__(self) -> Self:
        if self.folder.exists() and not self.folder.is_dir():
            raise StreamprocError(f"{self.folder} is a file, and a batch needs a folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            stack.enter_context(locked(self.folder, wait=False))
            found = filter(None, map(Run.read, sorted(self.folder.iterdir())))
            earlier = {identity(run.file): run for run in found}
            self._claim(has_results=any(run.status == "done" for run in earlier.values()))
            self._enrol(earlier)
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    @property
    def runs(self) -> list[Run]:
        """Those of this command's recordings, in the order given."""
        return list(self._runs.values())

    def work(self, scheduler: str | None, workers: int | None) -> Generator[Run, None, None]:
        """Yield each run as it ends, once it is in the table."""
        # What failed before goes last: with no cluster, a crash would end the batch there again.
        waiting = sorted((r for r in self.runs if r.status == "waiting"), key=lambda r: r.started)
        settled = [run for run in self.runs if run.status != "waiting"]
        job = functools.partial(perform, pickle.dumps(self._recipe.config), self._recipe.digest)
        ended = spread(job, waiting, scheduler=scheduler, workers=workers, if_killed=killed)
        table = start_table(self.folder / TABLE, settled + self.others)
        try:
            with contextlib.closing(table), contextlib.closing(ended):
                for _, run in ended:
                    self._runs[run.folder] = run
                    table.append(rows(run))
                    yield run
        finally:
            start_table(self.folder / TABLE, self.runs + self.others).close()

    def _claim(self, has_results: bool) -> None:
        """Record the settings, unless that would mix results or replace another's files."""
        path, settings = self.folder / MANIFEST, self._recipe.settings
        if path.exists() or (self.folder / TABLE).exists():
            try:
                manifest = json.loads(path.read_bytes())
                version, before = manifest["version"], dict(manifest["settings"])
            except (FileNotFoundError, ValueError, TypeError, KeyError):
                raise StreamprocError(
                    f"{path if path.exists() else self.folder / TABLE} is not from a batch, and "
                    "would be replaced. Move it, or choose another --out."
                ) from None
            if version != VERSION:
                raise StreamprocError(f"{path} is of version {version}. Upgrade streamproc.")
            if has_results and not self._overwrite and self._recipe.adopt(before):
                self.is_older = True
                return
            changes = [
                f"{key} was {before.get(key)} and is {settings.get(key)}"
                for key in before | settings
                if before.get(key) != settings.get(key)
            ]
            if changes and has_results and not self._overwrite:
                raise StreamprocError(
                    f"{self.folder} holds a batch with other settings: {'; '.join(changes[:3])}. "
                    "Choose another --out, or pass --overwrite to do it all again."
                )
        write_json(path, {"version": VERSION, "settings": settings})

    def _enrol(self, earlier: dict[str, Run]) -> None:
        # Without case, so that the results can be copied to any file system.
        taken = {path.name.casefold() for path in self.folder.iterdir()} | {TABLE}
        for file in self._recordings:
            if run := earlier.pop(identity(file), None):
                # Written now, so that an interrupted --overwrite can be resumed without it.
                run = run.afresh().write() if self._overwrite else run.reviewed(self._recipe.digest)
            else:
                name = next(name for name in _names(file) if name.casefold() not in taken)
                taken.add(name.casefold())
                run = Run(self.folder / name, file)
                run.folder.mkdir()
                run.write()
            self._runs[run.folder] = run
        others = (run.reviewed(self._recipe.digest) for run in earlier.values())
        self.others = [run for run in others if run.status != "waiting"]


def _names(file: Path) -> Iterator[str]:
    """What a recording's folder may be called, the plainest first."""

    def plain(text: str) -> str:
        return re.sub(r"[^\w.-]+", "_", text)[-_LONGEST_NAME:].strip(".-") or "recording"

    yield plain(file.stem)
    yield plain(f"{file.parent.name}-{file.stem}")
    yield from (f"{plain(file.stem)}-{number}" for number in itertools.count(2))
