"""The detector stage, whose plugin and calibration can change between two frames."""

import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamproc import registry
from streamproc.detection.arming import (
    ArmedDetector,
    DetectorSettings,
    announce,
    caveats,
    prepare,
    release,
)
from streamproc.detection.history import LookMemory
from streamproc.detection.probes import caveat_of
from streamproc.detection.scorer import Scored
from streamproc.detection.swaps import SwapRecord, plain
from streamproc.errors import StreamprocError, describe
from streamproc.kernels.normalisation import restored
from streamproc.model.messages.batches import Scores, Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Reserve, Swap
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.stage import Context, Stage
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import Message, Notice

if TYPE_CHECKING:
    from streamproc.io.storage.checkpoints import Resumption

_FALLBACKS = 4  # earlier detectors that are kept ready, the run's first among them
_UNTESTED_SECONDS = 2.0  # with no test made for longer, the chain is blind


class Detect(Stage):
    """Scores every window under every hypothesis."""

    takes, gives = Windows, Scores
    Settings = DetectorSettings

    def __init__(self, settings: DetectorSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._chosen: ArmedDetector | None = None
        self._announced: ArmedDetector | None = None
        # The labels and settings of those that have been in force, the latest last.
        self._fallbacks: list[tuple[str, DetectorSettings]] = []
        self._setback: str | None = None
        self._stale: str | None = None  # why the latest calibration could not be used
        self._ahead: dict[
            Calibration, Future[ArmedDetector]
        ] = {}  # for those that are not yet in force
        self._offered: dict[str, ArmedDetector] = {}  # for the swap of a split swath, by its token
        self._looking, self._memory = settings, LookMemory()  # it outlives a calibration
        self._waiting = False
        self._next_frame = self._failed_swaps = self._untested_frames = 0
        self._turn = threading.Lock()  # held while a batch takes its detector
        self._swapping = threading.Lock()  # so that one swap builds on the one before
        self._configured = settings
        self._record = SwapRecord(context.state_file, context.name, settings)
        self._reserve: ArmedDetector | None = None
        self._reserve_memory = LookMemory()

    def _prepare(self, settings: DetectorSettings) -> ArmedDetector:
        return prepare(settings, self.setup.calibration, self.context, self.setup.stream.prf)

    @property
    def _getting_ready(self) -> bool:
        return self._waiting

    def start(self, setup: Setup) -> Iterable[Message]:
        self._chosen = self._announced = chosen = self._prepare(self.settings)
        self._fallbacks = [_kept(chosen)]
        yield from (setup, chosen.armed, announce(chosen.armed), *caveats(chosen))
        if resumed := self.context.resumed:
            try:
                self._swap_back_in(resumed)
            except (Exception, SystemExit) as error:
                with contextlib.suppress(OSError):
                    self._record.save(self._configured)
                yield Notice(
                    f"The detector that was swapped in cannot come back, so {chosen.armed.label} "
                    f"is in force. {describe(error)}"
                )

    def _swap_back_in(self, resumed: "Resumption") -> None:
        """Unless it may have ended the run. In a chain of one process, a crash leaves no word."""
        if not (settings := self._record.swapped_in()):
            return
        for stage, how in resumed.failures.items():
            if stage in (self.context.name, "looks") or self.setup.owned:
                raise StreamprocError(f"The run ended with it: {how}")
        start = [resumed.positions[0], resumed.count]
        earlier = self._record.read("resumed_at") or start
        if _is_foreign(settings) and earlier[0] == start[0] and earlier[1] < start[1]:
            raise StreamprocError("The run got no further when it was last resumed with it.")
        self._record.save(settings, resumed_at=start)
        self.settings, self._chosen = settings, self._prepare(settings)

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, Swap):
            return self._obey(message) if self.setup.owned else ()
        if isinstance(message, Recalibration):
            given = (self.settings, message.calibration, self.context, self.setup.stream.prf)
            work = functools.partial(prepare, *given)
            self._ahead[message.calibration] = in_background(work)
        return super().handle(message, sender)

    def _up_to_date(self, chosen: ArmedDetector) -> Generator[Notice, None, ArmedDetector]:
        """The same detector under the calibration in force. If that fails, it goes on as it is."""
        if chosen.calibration == (calibration := self.setup.calibration):
            return chosen
        self._waiting = True
        try:
            ahead = None
            while calibration in self._ahead:  # a gap may have passed over earlier ones
                ahead = self._ahead.pop(next(iter(self._ahead)))
            if not ahead or ahead.exception() or ahead.result().settings is not chosen.settings:
                renewed = self._prepare(chosen.settings)
            else:
                renewed = ahead.result()
            self._stale = None
        except (Exception, SystemExit) as error:
            renewed = chosen._replace(calibration=calibration)
            self._stale = f"The detector cannot use the new calibration. {describe(error)}"
            yield Notice(self._stale)
        self._waiting = False
        release(chosen.calibration)
        with self._turn:
            self._chosen = renewed if self._chosen is chosen else self._chosen
        return renewed

    def _announce(self, chosen: ArmedDetector, frame: int) -> Iterable[Message]:
        armed, before, self._announced = chosen.armed, self._announced, chosen
        others = [kept for kept in self._fallbacks if kept[0] != armed.label]
        between = [] if self.setup.owned else others[1:][2 - _FALLBACKS :]
        self._fallbacks = [*others[:1], *between, _kept(chosen)]
        if before and before.settings is chosen.settings:
            yield dataclasses.replace(armed, renewed=True, stale=self._stale is not None)
            fails_anew = chosen.verdict.failure and not before.verdict.failure
            if fails_anew or caveat_of(armed) != caveat_of(before.armed):
                yield from caveats(chosen)
        else:
            yield armed
            yield Notice(f"From frame {frame}: {announce(armed).text}")
            yield from caveats(chosen)

    def process(self, batch: Windows) -> Iterable[Message]:
        with self._turn:
            chosen, self._next_frame = self._chosen, batch.span.stop
        assert chosen is not None
        chosen = yield from self._up_to_date(chosen)
        chosen, (statistic, found_by, focus) = yield from self._scored(chosen, batch)
        untested = np.isnan(statistic[:, :, 0]).all()
        self._untested_frames = self._untested_frames + len(statistic) if untested else 0
        armed = chosen.armed
        if chosen is not self._announced:
            yield from self._announce(chosen, batch.span.first_frame)
        if (
            self.setup.owned
            and chosen.settings != self._configured
            and _is_foreign(chosen.settings)
        ):
            yield self._in_reserve(batch)
        else:
            self._reserve = None
        yield Scores(
            batch.span,
            batch.picture,
            armed.detector,
            statistic,
            armed.thresholds,
            _echoes(batch),
            found_by,
            focus,
            cell_levels=batch.cell_levels,
        )

    def _in_reserve(self, batch: Windows) -> Reserve:
        """The configured detector's scores, in case another part's swapped-in one has failed."""
        before = self._reserve
        if not before:
            self._reserve_memory = LookMemory()
        if not before or before.calibration != self.setup.calibration:
            self._waiting = True
            self._reserve, self._waiting = self._prepare(self._configured), False
        assert self._reserve is not None
        scored = self._reserve.scorer.following(batch, self.setup, self._reserve_memory)
        return Reserve(None if self._reserve is before else self._reserve.armed, *scored)

    def idle(self) -> None:
        """A part gives up a detector that has failed in another, whose scores are not used now."""
        with contextlib.suppress(StreamprocError, OSError):
            if self._reserve and self._record.read("failed") == plain(self.settings):
                with self._turn:
                    self.settings, self._chosen = self._configured, self._reserve

    def _scored(
        self, chosen: ArmedDetector, batch: Windows
    ) -> Generator[Notice, None, tuple[ArmedDetector, Scored]]:
        """A batch's scores and what gave them. A detector that fails yields to the one before."""
        while True:
            try:
                if self._looking is not chosen.settings:
                    self._looking, self._memory = chosen.settings, LookMemory()
                return chosen, chosen.scorer.following(batch, self.setup, self._memory)
            except (Exception, SystemExit) as error:
                failed, label = chosen, chosen.armed.label
                self._fallbacks = [kept for kept in self._fallbacks if kept[0] != label]
                if not self._fallbacks:
                    raise
                self._waiting = True
                chosen, self._waiting = self._prepare(self._fallbacks[-1][1]), False
                setback = (
                    f"{label} failed at frame {batch.span.first_frame} ({describe(error)}), so "
                    f"{chosen.armed.label} is back at Pfa {chosen.armed.pfa:g}."
                )
            with self._turn:
                self._failed_swaps += 1
                if self._chosen is failed:  # or else a later swap stands
                    self.settings, self._chosen, self._setback = chosen.settings, chosen, setback
                    with contextlib.suppress(OSError):
                        self._record.save(chosen.settings, failed=plain(failed.settings))
            yield Notice(setback)

    def command(self, request: dict[str, Any]) -> dict[str, Any]:
        """Swap. All that is slow or may fail is done first, while the old detector carries on.

        A part of a split swath only gets ready, and waits for the word to come with the stream.
        """
        if self._chosen is None:
            raise StreamprocError("The chain is not armed yet. Swap once its warm-up is over.")
        deadline = time.monotonic() + self.context.start_timeout
        if not self._swapping.acquire(timeout=self.context.start_timeout):
            raise StreamprocError("An earlier swap is still getting ready.")
        try:
            token = request.pop("_token", "")
            chosen = self._prepare(wanted := self._changed(request))
            if time.monotonic() > deadline:
                raise StreamprocError("It got ready too late.")  # the operator has been told no
            answer = _described(wanted)
            if caveat := caveat_of(chosen.armed):
                answer["caveat"] = caveat
            elif failure := chosen.verdict.failure:
                answer["caveat"] = (
                    f"the detector {chosen.armed.detector} could not be tried on probe targets "
                    f"({failure})"
                )
            if self.setup.owned:
                self._offered = dict([*self._offered.items(), (token, chosen)][-_FALLBACKS:])
                return answer | {"order": plain(wanted)}
            return answer | {"frame": self._put_in_force(chosen)}
        finally:
            self._swapping.release()

    def _put_in_force(self, chosen: ArmedDetector) -> int:
        with self._turn:
            self._record.save(chosen.settings)
            self.settings, self._chosen, self._setback = chosen.settings, chosen, None
            return self._next_frame

    def _obey(self, order: Swap) -> Iterable[Notice]:
        """A part on another host has had no warning, and gets ready now."""
        try:
            chosen = self._offered.pop(order.token, None)
            if not chosen:
                registry.rescan()
                chosen = self._prepare(DetectorSettings.parse(order.settings, self.context.name))
            self._put_in_force(chosen)
        except (StreamprocError, OSError) as error:
            self._failed_swaps += 1
            self.settings, self._chosen = self._configured, self._prepare(self._configured)
            self._setback = (
                f"This part could not swap, so all go on with {self._chosen.armed.label}. "
                + describe(error)
            )
            yield Notice(self._setback)

    def _changed(self, request: dict[str, Any]) -> DetectorSettings:
        """A detector that is named starts from its own defaults."""
        registry.rescan()
        for file in request.pop("_files", ()):
            registry.load_file(Path(file))
        if "_class" in request:
            request["name"] = registry.locate(**request.pop("_class"))
        kept = DetectorSettings.model_fields if "name" in request else dict(self.settings)
        now = {key: getattr(self.settings, key) for key in kept if key != "choice"}
        return DetectorSettings.parse(now | request, self.context.name)

    def status(self) -> dict[str, Any]:
        state = {"armed": bool(self._chosen), "failed_swaps": self._failed_swaps}
        split = bool(self._chosen and self.setup.owned)
        return _described(self.settings) | state | ({"split": True} if split else {})

    def health_problems(self) -> list[str]:
        problems = list(filter(None, (self._setback, self._stale)))
        if self._chosen and (caveat := caveat_of(self._chosen.armed)):
            problems.append(f"Targets may be missed: {caveat}.")
        untested = self._untested_frames
        if self._chosen and (look := self._chosen.scorer.look):
            untested = max(untested - 2 * look.n_frames, 0)  # it has to fill first
        if untested and untested * self.setup.frame_period > _UNTESTED_SECONDS:
            problems.append("Every test is being skipped.")
        return problems


def _described(settings: DetectorSettings) -> dict[str, Any]:
    values = plain(settings)
    own = {key: values[key] for key in settings.model_extra or ()}
    return {"detector": values["name"], "pfa": values["pfa"]} | ({"settings": own} if own else {})


def _is_foreign(settings: DetectorSettings) -> bool:
    return not settings.choice.plugin.__module__.startswith("streamproc_detectors.")


def _kept(ready: ArmedDetector) -> tuple[str, DetectorSettings]:
    return ready.armed.label, ready.settings


def _echoes(batch: Windows) -> np.ndarray:
    """The batch's own cells before normalisation."""
    own = slice(-batch.span.n_frames, None)
    return restored(batch.snapshots[own], None if batch.scale is None else batch.scale[own])
