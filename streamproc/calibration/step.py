"""The calibration step, through which a source's frames pass before any stage sees them.

The first calibration comes from a file, the config, the source's clutter or a warm-up. Later ones
join the stream as the sea changes.
"""

import dataclasses
import math
import time
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from streamproc.arrays import complex_normal
from streamproc.calibration import censoring, fitting
from streamproc.calibration.calibrator import Calibrator
from streamproc.calibration.fixed_echoes import find_fixed_echoes
from streamproc.calibration.following import Recalibrator, precision_for
from streamproc.calibration.intake import Intake
from streamproc.calibration.scanning import spread_over
from streamproc.calibration.suitability import first_notices, shortage_notice
from streamproc.calibration.survey import Survey, first_frames
from streamproc.detection.cancellation import Canceller
from streamproc.errors import StreamprocError
from streamproc.model.laws.tails import tests_needed
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Outline, Setup
from streamproc.model.messages.stream import Design, Stream
from streamproc.runtime.messages import Batch, End, Message, Notice, Span
from streamproc.runtime.wire import MAX_MESSAGE_BYTES
from streamproc.settings import File, Settings

WARM_UP_SECONDS = 10.0


class CalibrationSettings(Settings):
    file: File | None = Field(
        default=None, description="a calibration to use in place of making one"
    )
    seconds: float | None = Field(
        default=None,
        gt=0,
        description="how much to calibrate on: 10 s, or a quarter of a longer recording",
    )
    max_cells: int = Field(
        default=65_536, ge=100, description="the most cells to keep of that, which bounds memory"
    )
    follow: bool | None = Field(
        default=None,
        description="calibrate again when the sea changes; yes, but not with a file or an rpm",
    )

    def most_frames(self, design: Design, stream: Stream, needs: "CalibrationNeeds") -> int:
        """Unless it is told a limit, a search keeps more of a wide swath, for its range zones.

        Long looks need enough frames in a row, however wide the swath is.
        """
        n_bins, cells = len(stream.bins), self.max_cells
        if "max_cells" not in self.model_fields_set:
            wanted = round(WARM_UP_SECONDS * stream.prf / design.n_pulses) * n_bins
            cells = max(min(wanted, design.policy.wide_samples // design.length), cells)
            if needs.look_frames > 1:
                cells = max(cells, wanted, 4 * needs.look_frames * n_bins)
        return max(min(cells, MAX_MESSAGE_BYTES // (32 * design.length)) // n_bins, 1)


class CalibrationNeeds(NamedTuple):
    """What a chain's detectors ask of its calibration."""

    clutter: bool = False  # to learn from
    pfa: float = 1.0  # the least for which thresholds are set on it
    fixed: bool = False  # whether a threshold table may be tied to it
    look_frames: int = 1  # the most that one test looks at
    any_length: bool = False  # whether noise may stand in for clutter that is too short


class Calibrate:
    """Making one calibrates. `setup` stays None if that has to wait for a live stream.

    `filtered` gives frames as they reach the normaliser, behind any stages of the user's.
    `kept` is the calibration of a run that is being resumed, and `load` reads a stored one.
    """

    def __init__(
        self,
        intake: Intake,
        design: Design,
        settings: CalibrationSettings,
        filtered: Callable[[Outline, list[Frames]], list[Frames]],
        needs: CalibrationNeeds,
        kept: Calibration | None,
        load: Callable[[Path], Calibration],
    ) -> None:
        source, self.intake = intake.source, intake
        self.design, self._model, self._needs = design, intake.model, needs
        self._survey = Survey(intake, design)
        self._stream = stream = self._survey.stream
        self._needs_first_look = False
        self._filtered = lambda batches: filtered(Outline(self._stream, design), batches)
        self._calibrator, self._bound = Calibrator(self._model, design), source.context.bound
        self.notices: list[Notice] = []
        self.recalibrator: Recalibrator | None = None
        self._most_frames = most_frames = settings.most_frames(design, stream, needs)
        self._follows = not source.recorded_setup and self._should_follow(settings, needs)
        self._must_follow = bool(settings.follow)
        frames = (settings.seconds or WARM_UP_SECONDS) * stream.prf * stream.duty / design.n_pulses
        self._warm_up_frames = max(min(round(frames), most_frames), 1)

        self.setup, source.blind = source.recorded_setup, design.policy.blind
        source.look_frames = needs.look_frames
        if self.setup:
            return
        calibration = kept
        if not kept and settings.file:
            calibration = self._stored(load(settings.file), settings.file)
        elif not (kept or needs.clutter or fitting.needs_clutter(self._model, design)):
            calibration = self._calibrator.fit(None)
        if calibration and calibration.clutter:
            self._survey.earlier = calibration.clutter.stream
        if kept and kept.clutter and not stream.carrier:
            self._stream = dataclasses.replace(stream, carrier=kept.clutter.stream.carrier)

        batches = self._look_ahead(settings.seconds, calibrates=calibration is None)
        if calibration:
            self.setup = Setup(self._stream, calibration)
            self._needs_first_look = batches is None
        elif batches is not None:
            try:
                self.setup = self._calibrated(batches)
            except StreamprocError as error:
                causes = (note.text for note in self.notices if not note.minor)
                raise StreamprocError("\n".join([*causes, str(error)])) from None
            self.notices += first_notices(self.setup.calibration)

    def _look_ahead(self, seconds: float | None, calibrates: bool) -> list[Frames] | None:
        """Read and survey the source's clutter. Returns None if it has none to give."""
        clutter = self.intake.source.read_clutter(seconds, self._most_frames)
        if clutter is None:
            return None
        messages = list(self.intake(clutter, self.design))
        batches = [message for message in messages if isinstance(message, Frames)]
        self._survey.take(batches, can_read_ahead=True)
        self._take_survey()
        notices = [message for message in messages if isinstance(message, Notice)]
        self.notices += [note for note in notices if calibrates or not note.minor]
        self.notices += self._survey.notices
        return batches

    def _take_survey(self) -> None:
        carrier = self._stream.carrier or self.intake.source.stream.carrier  # as the radio says
        self._stream = dataclasses.replace(self._survey.stream, carrier=carrier)
        # To the follower, each sector of a turn would look like a new sea.
        self._follows &= self._must_follow or not self._stream.rpm

    def _should_follow(self, settings: CalibrationSettings, needs: CalibrationNeeds) -> bool:
        design, stream = self.design, self._stream
        hindrance = None
        if needs.fixed:
            hindrance = "a table file holds for one calibration"
        elif not design.covariance or design.length - design.interference.shape[1] < 3:
            hindrance = "a change is seen in the covariance of three or more pulses"
        elif not (needs.clutter or fitting.needs_clutter(self._model, design)):
            hindrance = "this chain learns nothing from the clutter"
        if settings.follow and hindrance:
            raise StreamprocError(f"calibration.follow cannot be true here: {hindrance}.")
        if settings.follow is None:
            # With fewer bins, a target that arrives cannot be told from a change of the sea.
            wide = len(np.setdiff1d(stream.bins, stream.excluded)) >= censoring.FEWEST_BINS
            return wide and not (hindrance or settings.file)
        return settings.follow

    def __call__(self, messages: Iterator[Message | None]) -> Iterator[Message | None]:
        """A source's messages, behind their setup and with each new calibration among them."""
        if self.setup and self._needs_first_look:
            held = iter((yield from self._survey.first_look(messages)))
            self._take_survey()
            self.setup = Setup(self._stream, self.setup.calibration)
            yield from (self.setup, *self._survey.notices)
            messages = _after_warm_up(held, messages)
        elif self.setup:
            yield self.setup
        else:
            # An iterator lets go of the frames once they are sent; the chain would keep a list.
            held = iter((yield from self._warm_up(messages)))
            messages = _after_warm_up(held, messages)
        if self._follows and self.setup and self.setup.calibration.clutter:
            self.recalibrator = self._recalibrator(self.setup, self.setup.calibration.clutter)
        yield from self.recalibrator(messages) if self.recalibrator else messages

    def _recalibrator(self, setup: Setup, clutter: Clutter) -> Recalibrator:
        most = self._most_frames
        if self._bound:
            size = precision_for(clutter, self.design).itemsize
            room = self._bound.clutter_bytes // (size * math.prod(setup.frame_shapes["samples"]))
            most = min(most, max(room, len(clutter.frames)))
        pfa, look = self._needs.pfa, self._needs.look_frames
        return Recalibrator(setup, self._calibrator, self._filtered, most, pfa, look)

    def _stored(self, stored: Calibration, path: Path) -> Calibration:
        stream = self._stream
        fitting.check_fits(stored, str(path), self._model, self.design)
        site = stored.clutter.stream if stored.clutter else stream
        if not np.isclose(site.prf, stream.prf, rtol=1e-3):
            raise StreamprocError(
                f"{path} was made at a PRF of {site.prf:g} Hz, and this stream has {stream.prf:g} "
                "Hz. Calibrate on clutter at this PRF."
            )
        used = f"Using the calibration {path.name}, made from {stored.origin}."
        self.notices.append(Notice(used, minor=True))
        if stored.noise:
            self.notices.append(shortage_notice(stored))
        if stored.fixed and not self.design.policy.cancels:
            self.notices.append(
                Notice(
                    f"{path.name} was made without its fixed echoes, but named tests see them, "
                    "and may report them. Calibrate with the same tests named."
                )
            )
        # Its clutter is kept whole, so it serves this run's signal subspaces as well as its own.
        return fitting.for_design(stored, self.design)

    def _calibrated(self, batches: list[Frames]) -> Setup:
        stream, design = self._stream, self.design
        batches = self._filtered(batches)
        if not batches:
            raise StreamprocError(f"{stream.name} gave no frames to calibrate on.")
        clutter = Clutter.of(stream, batches)
        fixed = find_fixed_echoes(clutter) if design.policy.cancels else None
        clutter = Canceller(fixed, stream).of_clutter(clutter)
        if design.policy.single:
            with np.errstate(over="ignore"):
                samples = clutter.samples.astype(precision_for(clutter, design), copy=False)
            clutter = dataclasses.replace(clutter, samples=samples)
        if self._needs.any_length:
            n_tests = tests_needed(self._needs.pfa)
            calibration = self._calibrator.fit_however_short(clutter, n_tests)
        else:
            calibration = self._calibrator.fit(clutter)
        return Setup(stream, calibration.but(fixed=fixed) if fixed else calibration)

    def stand_in(self) -> Setup:
        """The setup; or before a warm-up, one from as much white noise, to try the stages on."""
        if self._follows and self._stream.n_frames is None:
            censoring.load_kernels()
        if self.setup:
            return self.setup
        shape = (self._warm_up_frames, self.design.length, len(self._stream.bins))
        noise = complex_normal(np.random.default_rng(0), *shape)
        return self._calibrated([Frames(Span(0, len(noise)), noise)])

    def _warm_up(
        self, messages: Iterator[Message | None]
    ) -> Generator[Message | None, None, list[Message]]:
        """Hold frames back, and pass on the rest, until there are enough to calibrate on.

        Returns the messages that were held. If the run is stopped first, there is still no setup.
        """
        wanted = self._warm_up_frames
        seconds = wanted * self.design.n_pulses / self._stream.prf / self._stream.duty
        seconds = max(seconds, self._stream.revisit_seconds if self._stream.rpm else 0)
        yield Notice(f"No calibration given: warming up on {seconds:g} s of the stream.")
        held: list[Frames] = []
        clutter: list[Frames] = []
        for message in messages:
            if isinstance(message, End):
                if not message.stopped:
                    raise StreamprocError(
                        f"The stream ended {wanted} frames short of its warm-up. Give a "
                        "calibration.file, or lower calibration.seconds."
                    )
                yield message
                return []
            if not isinstance(message, Frames):
                yield message
                continue
            usable = np.isfinite(message.samples).all(axis=1).any(axis=1).cumsum()
            if not usable[-1]:
                continue  # a receiver that is still dead: these frames count as dropped
            held.append(message)
            count = min(int(np.searchsorted(usable, wanted)) + 1, message.span.n_frames)
            clutter.append(message.part(slice(count)))
            wanted -= int(usable[count - 1])
            if not wanted:
                break
        n_frames = sum(batch.span.n_frames for batch in clutter)
        n_frames, ends = yield from self._survey.hold_a_turn(held, n_frames, messages)
        if ends and ends[0].stopped:
            yield ends[0]
            return []
        clutter = first_frames(held, n_frames)
        self._survey.take(clutter, can_read_ahead=False)
        self._take_survey()
        kept = spread_over(clutter, self._most_frames) if self._stream.rpm else clutter
        self.setup = self._calibrated(kept)
        yield self.setup
        yield from self._survey.notices
        yield from first_notices(self.setup.calibration)
        yield Notice(f"Warm-up done at frame {clutter[-1].span.stop}: the chain is armed.")
        return [*held, *ends]


def _after_warm_up(
    held: Iterator[Message], messages: Iterator[Message | None]
) -> Iterator[Message | None]:
    """Frames wait by design until the warm-up's own are scored. That is not the chain's latency."""
    for early in held:
        yield early.with_span(arrived=None) if isinstance(early, Batch) else early
    caught_up = time.time()
    for message in messages:
        if isinstance(message, Batch) and (message.span.arrived or caught_up) < caught_up:
            message = message.with_span(arrived=None)
        yield message
