"""Integration over frames."""

import dataclasses
from collections.abc import Iterable
from typing import Literal, Self

from pydantic import Field, model_validator

from streamproc import settings
from streamproc.detection.arming import announce
from streamproc.errors import StreamprocError
from streamproc.kernels.integration import Integrator
from streamproc.model.laws.tails import fit_tail
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.events import Armed
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import Message, Notice, Span
from streamproc.settings import Probability


class Integrate(Stage):
    """Combines each test with its predecessors, against thresholds of its own from the clutter."""

    takes, gives = Scores, Scores
    learns = True

    class Settings(settings.Settings):
        method: Literal["mean-log", "m-of-n"] = Field(
            default="mean-log", description="'mean-log' or 'm-of-n'"
        )
        frames: int = Field(default=10, ge=1, le=10_000, description="how many are combined")
        m: int | None = Field(
            default=None, ge=1, description="for 'm-of-n'; over half if not given"
        )
        pfa: Probability | None = Field(default=None, description="the detector's if not given")

        @model_validator(mode="after")
        def _m_fits(self) -> Self:
            if self.m and (self.method != "m-of-n" or self.m > self.frames):
                raise ValueError("m goes with method = 'm-of-n', and is at most frames")
            return self

        @property
        def least(self) -> int | None:
            """m, where that is the method."""
            return self.m or self.frames // 2 + 1 if self.method == "m-of-n" else None

        def integrator(self) -> Integrator:
            return Integrator(self.frames, self.least)

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        m, self._integrator = settings.least, settings.integrator()
        self._label = f"{m} of {settings.frames}" if m else f"mean log of {settings.frames}"
        self._armed: Armed | None = None
        self._last: Span | None = None

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if not isinstance(message, Armed):
            return super().handle(message, sender)
        return self._renew(message) if message.renewed and self._armed else self._arm(message)

    def _renew(self, detector: Armed) -> Iterable[Message]:
        """The sums go on under a new calibration, and so do the thresholds if they must."""
        try:
            return list(self._arm(detector))[:1]
        except StreamprocError as error:
            return [Notice(f"The thresholds stay as they were. {error}")]

    def _overlap(self, detector: Armed) -> int:
        """The frames that one result rests on. A detector's long looks add theirs."""
        return int(self.settings.frames + detector.overlap - 1)

    def _arm(self, detector: Armed) -> Iterable[Message]:
        if detector.on_clutter is None:
            raise StreamprocError(
                "Integration needs a detector's statistics on calibration clutter."
            )
        if self.settings.frames > len(detector.on_clutter):
            raise StreamprocError(
                f"After integration ({self._label} frames): the clutter cannot support any Pfa, as "
                f"it has only {len(detector.on_clutter)} frames. Lower {self.context.name}.frames, "
                "or raise calibration.max_cells."
            )
        on_clutter = self.settings.integrator()(detector.on_clutter)
        pfa = self.settings.pfa or detector.pfa
        if detector.renewed and self._armed:
            pfa = self._armed.pfa
        else:
            self._integrator.forget()
        try:
            tail = fit_tail(on_clutter, pfa, self._overlap(detector))
        except StreamprocError as error:
            if self._armed is None or detector.renewed:
                raise StreamprocError(
                    f"After integration ({self._label} frames): {error}"
                ) from None
            pfa = self._armed.pfa  # a swap must not end the run
            yield Notice(f"Keeping Pfa {pfa:g}. {error}")
            tail = fit_tail(on_clutter, pfa, self._overlap(detector))
        kept = on_clutter if self.context.followers_learn else None
        name, overlap = f"{detector.detector} ({self._label})", self._overlap(detector)
        self._armed = dataclasses.replace(
            detector,
            detector=name,
            plugin=detector.plugin or detector.detector,
            pfa=pfa,
            on_clutter=kept,
            ordinary=None,
            overlap=overlap,
            **tail._asdict(),
        )
        yield self._armed
        yield announce(self._armed)

    def process(self, batch: Scores) -> Iterable[Message]:
        assert self._armed is not None
        if not batch.span.follows(self._last):
            self._integrator.forget()
        self._last = batch.span
        yield dataclasses.replace(
            batch,
            detector=self._armed.detector,
            statistic=self._integrator(batch.statistic),
            thresholds=self._armed.thresholds,
            found_by=None,
            focus=None,
        )
