"""Any link stored in HDF5."""

import dataclasses
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.io.sinks.expendable import Expendable
from streamproc.io.storage.growing import room_for
from streamproc.io.storage.pieces import add_piece, files_of, piece_path
from streamproc.io.storage.recordings import RecordingFile, size_of
from streamproc.io.storage.space import NEARLY_FULL, nearly_full
from streamproc.model.messages.events import Swap
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Batch, End, Message, Notice
from streamproc.settings import File

_EARLY_NOTICES = 50


def recording_path(settings: Any, folder: Path, stage: str) -> Path:
    return settings.file or folder / f"{stage}.h5"


class Recorder(Expendable[RecordingFile], Stage):
    """Stores every message of one link. Each piece begins with the messages that are in force.

    If it cannot write, it closes its file and the chain goes on without it.
    """

    class Settings(settings.Settings):
        file: File | None = Field(
            default=None, description="NAME.h5 in the run's folder if not given"
        )

    _loss = "Recording has stopped"
    _told = False
    _unrecorded = _claim = 0

    @property
    def _path(self) -> Path:
        return recording_path(self.settings, self.context.folder, self.context.name)

    def files(self) -> list[Path]:
        return files_of(self._path)

    def open(self) -> None:
        context = self.context
        self._in_force: dict[type, Message] = {}
        self._coming: list[Recalibration] = []
        self._early: deque[Message] = deque(maxlen=_EARLY_NOTICES)
        self._position: int | None = None  # one past the latest frame that is stored
        self._shares_disk = self._path.parent.stat().st_dev == context.folder.stat().st_dev
        # Otherwise the first piece waits for a batch, so that a start in vain leaves none.
        if not (context.bound or context.resumed):
            self._file = RecordingFile(self._path, context.provenance, context.inputs[0])

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if not self.failure:
            with self._stopping_on_failure():
                self._store(message)
        if self.failure and isinstance(message, Batch):
            self._unrecorded += message.span.n_frames
        if self.failure and not self._told:
            self._told = True
            yield Notice(f"{self.failure} Detection goes on.")

    def _store(self, message: Message) -> None:
        file, batch = self._file, message if isinstance(message, Batch) else None
        if batch and self._shares_disk and nearly_full(self.context.folder):
            self._stop(NEARLY_FULL)
            return
        while batch and self._coming and self._coming[0].first_frame <= batch.span.first_frame:
            del self._coming[0]
            self._in_force[Setup] = self.setup
        n_bytes = size_of(message) if self.context.bound else 0
        full = file and self._claim and file.size_with(n_bytes) > self._claim
        if (full and not isinstance(message, End)) or (batch and not (file and file.holds(batch))):
            file = self._next_piece(n_bytes)
        if isinstance(message, Recalibration):
            self._coming.append(message)
        elif message.lasting and not isinstance(message, Swap):
            self._in_force[type(message)] = message
        if batch:
            self._position = batch.span.stop
        if file:
            file.add(message)
            if isinstance(message, End):
                file.commit()  # while a failure can still be told
            else:
                file.write()
        elif isinstance(message, Notice):
            self._early.append(message)

    def _next_piece(self, n_bytes: int) -> RecordingFile:
        self.close()
        context = self.context
        repeated = [*map(self._from_here, self._in_force.values()), *self._coming]
        if context.bound:
            header = sum(map(size_of, (*repeated, *self._early)))
            self._claim = room_for(max(context.bound.piece_bytes, 3 * header // 2 + 2 * n_bytes))
            number = context.bound.claim(self._path, self._claim)
        else:
            number = add_piece(self._path, continues=True)
        path = piece_path(self._path, number)
        self._file = file = RecordingFile(path, context.provenance, context.inputs[0])
        if self._position is not None:
            file.put("repeated", np.array(len(repeated)))
        for message in (*repeated, *self._early):
            file.add(message)
        self._early.clear()
        file.commit()
        return file

    def _from_here(self, message: Message) -> Message:
        """A setup says where its stream starts."""
        if not isinstance(message, Setup) or self._position is None:
            return message
        stream = dataclasses.replace(message.stream, first_frame=self._position)
        return dataclasses.replace(message, stream=stream)

    def idle(self) -> None:
        if self._file:
            with self._stopping_on_failure():
                self._file.write()

    def status(self) -> dict[str, Any]:
        return {"unrecorded_frames": self._unrecorded}

    def health_problems(self) -> list[str]:
        return [self.failure] if self.failure else []
