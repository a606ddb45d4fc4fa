"""The head of a chain: a source's frames, screened and paced, behind the setup that they need."""

import dataclasses
import threading
import time
from collections.abc import Iterator
from typing import Any

from streamproc.calibration.intake import Blindness
from streamproc.calibration.step import Calibrate
from streamproc.errors import StreamprocError
from streamproc.io.sources.resuming import carried_on
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.events import Swap
from streamproc.model.stage import Source
from streamproc.runtime.messages import Batch, End, Message, Notice
from streamproc.runtime.nodes import Feed
from streamproc.runtime.wire import MAX_MESSAGE_BYTES

# Of samples or statistics, unless every stage is quick. A larger batch hides more of the cost of a
# message, but a slow stage would be long in answering.
_BATCH_BYTES = 2 << 20
_MOST_NOTICES = 3  # that a replay prints as it starts
_PACED_BATCH_SECONDS = 0.01
_LIVE_BATCH_SECONDS = 0.5  # a slow stage that is handed a whole backlog would seem to hang


class Head(Feed):
    def __init__(
        self,
        source: Source,
        calibrate: Calibrate,
        notices: list[Notice],
        batch_frames: int | None,
        quick: bool = False,
    ) -> None:
        """`quick` says that every stage is a compiled one, so that batches may be large."""
        self.name, self.source, self.calibrate = source.context.name, source, calibrate
        asides = (Notice(text, minor=True) for text in source.asides)
        self.notices = _few([*notices, *map(Notice, source.notices), *asides, *calibrate.notices])
        self._stopping = False
        self._orders: list[Swap] = []
        self._position: int | None = source.stream.first_frame  # the next frame; None at the end
        self._turn = threading.Lock()
        self._lead_in = resumed.lead_in if (resumed := source.context.resumed) else 0
        design, n_bins = calibrate.design, len(source.stream.bins)
        self._period = design.n_pulses / calibrate.intake.stream.prf
        n_bytes = design.policy.batch_bytes if quick else _BATCH_BYTES
        natural = n_bytes // (max(16 * design.length, 4 * len(design.signals)) * n_bins)
        if source.speed:
            natural = min(natural, int(_PACED_BATCH_SECONDS * source.speed / self._period))
        elif source.stream.n_frames is None:
            natural = min(natural, int(_LIVE_BATCH_SECONDS / self._period))
        self._batch_frames = batch_frames or max(natural, 1)
        self._blindness = Blindness(self._period / source.stream.duty)

        cell_bytes = 16 * design.length + 12 * design.n_training + 10 * len(design.signals) + 40
        n_frames = min(self._batch_frames, source.stream.n_frames or self._batch_frames)
        if (
            n_frames + design.layout(calibrate.intake.stream).depth
        ) * n_bins * cell_bytes > MAX_MESSAGE_BYTES:
            raise StreamprocError(
                f"These sizes make messages past the limit of {MAX_MESSAGE_BYTES >> 20} MiB. Lower "
                "run.batch_frames, or the sizes in [model]."
            )

    @property
    def at_full_speed(self) -> bool:
        """Whether the source sends as fast as the chain will take it."""
        return self.source.stream.n_frames is not None and not self.source.speed

    @property
    def _getting_ready(self) -> bool:
        recalibrator = self.calibrate.recalibrator
        return self.calibrate.setup is None or bool(recalibrator and recalibrator.waiting)

    def command(self, request: dict[str, Any]) -> dict[str, Any]:
        """Send the word for a swap down the stream, ahead of the next batch."""
        with self._turn:
            if self._position is None:
                raise StreamprocError("The source has sent its last frame.")
            self._orders.append(Swap(request["token"], request["settings"]))
            return {"frame": self._position}

    def open(self) -> None:
        self.source.open()

    def close(self) -> None:
        self.source.close()

    def stop(self) -> None:
        self._stopping = True

    def status(self) -> dict[str, Any]:
        stream, recalibrator = self.source.stream, self.calibrate.recalibrator
        return {
            "armed": self.calibrate.setup is not None,
            "total": stream.n_frames,
            "recalibrations": recalibrator.n_calibrations if recalibrator else 0,
            "blind_frames": self._blindness.n_frames,
            "single_pulses": self.calibrate.intake.blanker.n_pulses,
            **self.source.status(),
        }

    def health_problems(self) -> list[str]:
        return [*self.source.health_problems(), *self._blindness.problems()]

    def __iter__(self) -> Iterator[Message | None]:
        yield from self.notices
        for message in self.calibrate(self._paced(self._until_stopped())):
            if isinstance(message, Batch | End):
                with self._turn:
                    orders, self._orders = self._orders, []
                    self._position = message.span.stop if isinstance(message, Batch) else None
                yield from orders
            told_before = self._position is not None and self._position < self._lead_in
            yield None if told_before and isinstance(message, Notice) else message

    def _until_stopped(self) -> Iterator[Message | None]:
        messages, end = self.source.read(self._batch_frames), End()
        if not self.source.recorded_setup:
            messages = self.calibrate.intake(messages, self.calibrate.design)
        if resumed := self.source.context.resumed:
            messages = carried_on(messages, self.source, resumed, self._period)
        for message in messages:
            if isinstance(message, End):
                end = message
                break
            if isinstance(message, Batch):
                end = End(message.span.stop)
            if isinstance(message, Frames):
                yield from self._blindness.notices(message, self.calibrate.intake.fault)
                yield from self.calibrate.intake.blanker.notices()
            yield message
            if self._stopping and not self.source.wind_down():
                end = End(end.n_frames, stopped=True)
                break
        yield dataclasses.replace(end, stopped=end.stopped or self._stopping)

    def _paced(self, messages: Iterator[Message | None]) -> Iterator[Message | None]:
        speed, started = self.source.speed, None
        for message in messages:
            if speed and isinstance(message, Batch) and message.span.stop > self._lead_in:
                span, step = message.span, self._period / speed
                if started is None:
                    started = time.monotonic() - span.first_frame * step
                while (wait := started + span.stop * step - time.monotonic()) > 0:
                    if self._stopping:
                        break
                    time.sleep(min(wait, 0.1))
                    if wait > 0.1:
                        yield None
                arrived = time.time() + min(wait, 0) - (span.n_frames - 1) * step
                message = message.with_span(arrived=arrived)
            yield message


def _few(notices: list[Notice]) -> list[Notice]:
    """The same, with all but the first few made minor."""
    rest = [notice for notice in notices if not notice.minor][_MOST_NOTICES:]
    return [dataclasses.replace(own, minor=True) if own in rest else own for own in notices]
