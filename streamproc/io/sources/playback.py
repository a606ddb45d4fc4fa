"""A recorder's file as a source."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from pydantic import Field

from streamproc import settings
from streamproc.errors import StreamprocError, describe
from streamproc.io.storage.pieces import pieces_of
from streamproc.io.storage.recordings import recorded_config, recorded_kind, recorded_messages
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.stage import Context, Source
from streamproc.runtime.messages import Batch, End, Message, Notice
from streamproc.settings import File


def playable(path: Path) -> list[Path]:
    """A recording's pieces, from the first that holds frames. If none does, the last says why."""
    pieces = pieces_of(path) or [path]
    for first, piece in enumerate(pieces[:-1]):
        with contextlib.suppress(StreamprocError, OSError):
            recorded_kind(piece)
            return pieces[first:]
    return pieces[-1:]


class Playback(Source):
    """Sends a recorder's file again, with its gaps and under the calibration that it had."""

    class Settings(settings.Settings):
        file: File = Field(description="what a recorder wrote")
        recalibrate: bool = Field(
            default=False, description="use this config's model, as on a live stream"
        )
        speed: float | None = Field(default=None, gt=0, description="pace: 1 is real time")

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        name, self._pieces = settings.file.name, playable(settings.file)
        setup = next((m for m in recorded_messages(self._pieces[0]) if isinstance(m, Setup)), None)
        if setup is None:
            raise StreamprocError(f"{name} holds no frames: its run ended before it was armed.")
        self.stream, self.speed = setup.stream, settings.speed
        if settings.recalibrate:
            if recorded_kind(self._pieces[0]) is not Frames:
                raise StreamprocError(
                    f"{name} was recorded behind the source, too late to recalibrate."
                )
            if setup.design.n_pulses != context.model.n_pulses:
                raise StreamprocError(f"{name} needs model.n_pulses = {setup.design.n_pulses}.")
        else:
            self.recorded_setup = setup
            self.notices = (f"Playing back {name} under its recorded model and calibration.",)
        if setup.first_frame:
            self.notices += (f"It starts at frame {setup.first_frame} of the run that made it.",)
        if left_out := self._left_out():
            self.notices += (
                f"The recorded run also had {', '.join(left_out)}. A recording starts only the "
                "stages that lead to its sink, so give any other its settings yourself.",
            )

    def _left_out(self) -> list[str]:
        """Return the stages that ended the recorded chain, and that this one lacks."""
        config, _ = recorded_config(self._pieces[0])
        stages = {name: own for name, own in config.items() if isinstance(own, dict)}
        heard = {sender for table in stages.values() for sender in table.get("input", ())}
        present = {*self.context.peers, "recorder", None}
        return [
            f"[{name}]"
            for name, table in stages.items()
            if self.context.peers and name not in heard and table.get("type") not in present
        ]

    def read(self, batch_frames: int) -> Iterator[Message]:
        position, end, latest = 0, None, None
        for message in self._messages():
            if isinstance(message, Batch):
                # A replay that was resumed after a kill may have recorded some frames twice.
                span, end = message.span, None
                if isinstance(message, Frames) and span.first_frame < position < span.stop:
                    message = message.part(slice(position - span.first_frame, None))
                if message.span.first_frame >= position:
                    position = span.stop
                    yield message.with_span(arrived=None)
            elif isinstance(message, Notice):
                told = f"Recorded from {message.stage}: " if message.stage else ""
                yield Notice(told + message.text)
            elif isinstance(message, End):
                end = message  # unless the run was resumed after it
            elif self.settings.recalibrate and isinstance(message, Setup | Recalibration):
                continue
            elif isinstance(message, Setup):
                # A resumed run may have gone on with another calibration than it recorded last.
                if position and message.calibration != latest:
                    yield Recalibration(position, latest := message.calibration)
                latest = message.calibration
            elif isinstance(message, Recalibration):
                latest = message.calibration
                yield message
            else:
                yield message
        yield end or Notice("The recording has no end marker: its run was cut short.")

    def _messages(self) -> Iterator[Message]:
        for index, piece in enumerate(self._pieces):
            try:
                yield from recorded_messages(piece, skip_repeated=index > 0)
            except (StreamprocError, OSError) as error:
                if len(self._pieces) == 1:
                    raise
                yield Notice(f"The rest of a piece is left out. {describe(error)}")
