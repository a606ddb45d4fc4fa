"""Running a chain from the command line, for `run` and for plugins' commands such as `replay`."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamproc.chain.config import chain_config
from streamproc.chain.documents import Document
from streamproc.chain.running import execute, fresh_folder
from streamproc.cli import display
from streamproc.errors import StreamprocError
from streamproc.kernels.lanes.compiling import on_first_compilation
from streamproc.runtime.messages import Notice
from streamproc.runtime.supervisor import Observer, Status
from streamproc.text import printable


@contextlib.contextmanager
def _if_anyone_reads() -> Iterator[None]:
    """A terminal or a pipe that has closed must not cost a run its orderly end."""
    with contextlib.suppress(OSError, SystemExit):  # Rich exits on a broken pipe
        yield


class _Terminal(Observer):
    def __init__(self, folder: Path) -> None:
        self._folder, self._live = folder, True
        self.bar = display.progress_bar("frames")
        self._task = self.bar.add_task("", start=False, total=None)

    def begin(self, live: bool) -> None:
        self._live = live

    @_if_anyone_reads()
    def notice(self, notice: Notice) -> None:
        """A replay leaves the minor ones to its summary. A live chain's output is its log."""
        if notice.minor and not self._live:
            return
        display.aside.print(
            printable(f"{notice.stage}: {notice.text}" if notice.stage else notice.text)
        )

    def explain_wait(self, cached: bool) -> None:
        often = "this once" if cached else "as every run must until NUMBA_CACHE_DIR can keep them"
        self.notice(Notice(f"Compiling the kernels, {often}."))

    @_if_anyone_reads()
    def progress(self, status: Status) -> None:
        source = status.get("source", {})
        if not self.bar.live.is_started and all(status.values()):
            if source and source["total"] is None:
                self.notice(
                    Notice(f"Watch with: streamproc status {shlex.quote(str(self._folder))}")
                )
            self.bar.start()
            self.bar.start_task(self._task)
        done = min(own.get("position", 0) for own in status.values())
        self.bar.update(self._task, total=source.get("total"), completed=done, refresh=True)


def launch(
    document: Document,
    out: Path | None,
    overwrite: bool,
    monitor: bool,
    only: Sequence[str] = (),
    resume: bool = False,
) -> None:
    if resume and not out:
        raise StreamprocError("--resume needs --out, the folder of the run.")
    if monitor:
        document.tables.setdefault("monitor", {})
    folder = out or fresh_folder(document.name)
    terminal = _Terminal(folder)
    try:
        config = chain_config(document)
        with on_first_compilation(terminal.explain_wait):
            summary = execute(
                config, folder, overwrite=overwrite, resume=resume, only=only, observer=terminal
            )
    finally:
        if terminal.bar.live.is_started:
            with _if_anyone_reads():
                terminal.bar.stop()
    if summary:
        display.show_summary(summary, folder)
