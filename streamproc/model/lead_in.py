"""The part of a resumed replay that is run again, hidden from the stages that end a chain."""

from dataclasses import replace

from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.runtime.messages import Batch, End, Message, Notice


class LeadIn:
    """Makes one input seem to start at a frame, under all that was in force there."""

    def __init__(self, stop: int) -> None:
        self._stop, self._over = stop, not stop
        self._latest: dict[type, Message] = {}
        self._coming: list[Message] = []

    def __call__(self, message: Message) -> list[Message]:
        if self._over or isinstance(message, Notice):
            return [message]
        latest = self._latest
        if isinstance(message, End) or (
            isinstance(message, Batch) and message.span.stop > self._stop
        ):
            self._over, self._latest, coming, self._coming = True, {}, self._coming, []
            return [*latest.values(), *coming, message]
        if isinstance(message, Setup):
            latest[Setup] = replace(message, stream=replace(message.stream, first_frame=self._stop))
        elif isinstance(message, Recalibration) and isinstance(setup := latest[Setup], Setup):
            if message.first_frame < self._stop:
                latest[Setup] = replace(setup, calibration=message.calibration)
            else:
                self._coming.append(message)
        elif isinstance(message, Armed):
            latest[Armed] = replace(message, renewed=False)
        elif not isinstance(message, Batch):
            latest[type(message)] = message
        return []
