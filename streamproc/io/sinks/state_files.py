"""The files of a run that are replaced whole: its calibration, checkpoint and summary."""

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

from streamproc.errors import StreamprocError
from streamproc.files import save_state, write_json
from streamproc.io.storage import runs
from streamproc.io.storage.calibrations import save_calibration
from streamproc.io.storage.space import Bound
from streamproc.model.messages.calibration import Calibration
from streamproc.runtime.background import BackgroundQueue


class SavedCounts(NamedTuple):
    checkpoint: dict[str, Any]
    summary: dict[str, Any]


class StateFiles:
    """Replaces them in the background, since a disk may take several frames to do so."""

    def __init__(self, folder: Path, bound: Bound | None) -> None:
        self._folder, self._bound, self._queue = folder, bound, BackgroundQueue()

    def begin(self, calibration: Calibration) -> None:
        """Save a run's first calibration, at once."""
        self._save(calibration)

    def replace(self, calibration: Calibration | None, counts: SavedCounts | None) -> None:
        """Start replacing what is given."""
        self._queue.add(lambda: self._replace(calibration, counts))

    def wait(self) -> None:
        """Until all is written. Raises the first failure."""
        self._queue.finish()

    def _replace(self, calibration: Calibration | None, counts: SavedCounts | None) -> None:
        """The calibration goes first, so that no checkpoint is ahead of it."""
        if calibration:
            # If the disk is too full, the earlier one is still there.
            with contextlib.suppress(OSError, StreamprocError):
                self._save(calibration)
        if counts:
            try:
                save_state(self._folder / runs.CHECKPOINT, counts.checkpoint)
            finally:
                write_json(self._folder / runs.SUMMARY, counts.summary)

    def _save(self, calibration: Calibration) -> None:
        if self._bound and calibration.clutter:
            self._bound.make_room(2 * calibration.n_bytes)
        save_calibration(self._folder / runs.CALIBRATION, calibration)
