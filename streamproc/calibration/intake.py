"""Every source's frames are checked and screened for receiver faults before anything uses them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamproc.arrays import blanked
from streamproc.calibration.blanking import PulseBlanker
from streamproc.calibration.repeats import RepeatGuard
from streamproc.calibration.scaling import Scaler
from streamproc.calibration.screening import Screen
from streamproc.detection.alignment import Aligner
from streamproc.detection.compression import Compressor
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.receiver import ReceiverSettings
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Source
from streamproc.runtime.checks import Link
from streamproc.runtime.copies import detached
from streamproc.runtime.messages import Message, Notice, Opening

_BLIND_SECONDS = 0.25  # a shorter spell is counted, but not announced
_BLIND = "most cells are zero, stuck, clipped or not numbers"


@dataclass(frozen=True, eq=False)
class _RawOutline(Opening):
    """The shape of a frame as its source gives it."""

    shape: tuple[int, int]

    @property
    def frame_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"samples": self.shape}


class Intake:
    """Checks a source's messages, and screens, compresses and aligns their frames.

    `stream` describes what comes out, and `model` is the chain's.
    """

    def __init__(self, source: Source, model: ModelSettings) -> None:
        self.source = source
        self.model = model
        stream = source.stream
        waveform = source.context.waveform
        self._is_real = stream.real or bool(waveform and waveform.real)
        self._compressor = None
        if waveform:
            self._compressor = Compressor(waveform, stream, _zero_beat_m(source))
            stream = self._compressor.stream
        self._aligner = aligner_of(source, stream)
        self._scaler = Scaler()
        self.blanker = PulseBlanker(self._aligner.stream, blanks=False)  # that of the latest call
        self._guard = guard_of(source)

    @property
    def fault(self) -> str | None:
        """Why the latest frames were blanked, if that is known."""
        return self.source.fault or (self._guard.fault if self._guard else None)

    @property
    def stream(self) -> Stream:
        own = self.source.stream
        return replace(self._aligner.stream, first_frame=own.first_frame, carrier=own.carrier)

    def __call__(
        self, messages: Iterable[Message | None], design: Design
    ) -> Iterator[Message | None]:
        raw = self.source.stream
        link = Link("source")
        length = raw.n_channels * self.source.context.model.n_pulses
        link.check(_RawOutline((length, len(raw.bins))), Frames)

        def checked(message: Message | None) -> Message | None:
            if message is not None:
                link.check(message, Frames)
            return detached(message, self.source)

        keeps_clipped = design.policy.keeps_clipped
        messages = without_repeats(map(checked, messages), self._guard)
        messages = screened(messages, keeps_clipped, raw.n_channels, self._is_real)
        if design.normalisation != "none":  # Without it, the statistics depend on the scale.
            messages = self._scaler(messages)
        if self._compressor:
            messages = self._compressor(messages)
        blanker = self.blanker = PulseBlanker(self._aligner.stream, design.policy.blanks)
        return (blanker(self._aligner(own)) if isinstance(own, Frames) else own for own in messages)


def aligner_of(source: Source, stream: Stream) -> Aligner:
    """Return the aligner for a source's range bins, which `stream` describes."""
    settings = source.settings
    if not isinstance(settings, ReceiverSettings):
        settings = ReceiverSettings()
    settings.check_channels(source.stream.n_channels)
    return Aligner(settings, stream)


def guard_of(source: Source) -> RepeatGuard | None:
    """Return the guard against a source's frozen buffers, unless its user allows repeats."""
    advice = ""
    if isinstance(source.settings, ReceiverSettings):
        if source.settings.allow_repeats:
            return None
        advice = " If the loop is meant, set source.allow_repeats = true."
    return RepeatGuard(source.stream.n_channels, source.stream.prf, advice)


def without_repeats(
    messages: Iterable[Message | None], guard: RepeatGuard | None
) -> Iterator[Message | None]:
    """Pass one reading of a stream through a guard, if there is one."""
    if guard:
        guard.restart()
    for message in messages:
        if guard and isinstance(message, Frames):
            yield from guard(message)
        else:
            yield message


def _zero_beat_m(source: Source) -> float:
    """Return the range of a beat of 0 Hz. That is 0 m unless the user has given a first range."""
    is_given = "first_range" in source.settings.model_fields_set
    return (is_given and source.settings.first_range) or 0.0


def screened(
    messages: Iterable[Message | None], keep_clipped: bool, n_channels: int = 1, real: bool = False
) -> Iterator[Message | None]:
    """Cells that a receiver fault has spoilt turn to NaN, and clipped ones are marked or do too.

    Gains are made relative to the frame's median, so that undoing them keeps the samples' units.
    """
    screen, told = Screen(n_channels, real), set[int]()
    for message in messages:
        if isinstance(message, Frames):
            samples, clipped = screen(message.samples)
            if message.clipped is not None:
                clipped |= message.clipped
            if not keep_clipped:
                samples = blanked(samples, clipped)
            if (gains := message.gains) is not None:
                gains = gains / np.median(gains, axis=1, keepdims=True)
            marks = clipped if keep_clipped and clipped.any() else None
            message = replace(message, samples=samples, clipped=marks, gains=gains)
            for channel in sorted(set(screen.dead_channels) - told):
                told.add(channel)
                yield Notice(
                    f"Channel {channel} is dead: its samples are zero, stuck or not numbers. No "
                    "test can be made without it, so mend it or read only the others."
                )
        yield message


class Blindness:
    """Counts the screened frames in which most cells are of no use, and tells of spells of them."""

    def __init__(self, frame_period: float) -> None:
        self.n_frames = 0
        self._spell = max(round(_BLIND_SECONDS / frame_period), 1)
        self._blind, self._cause = False, _BLIND
        self._contrary = 0  # the latest frames in a row that say otherwise

    def notices(self, frames: Frames, cause: str | None = None) -> Iterator[Notice]:
        """`cause` is the source's own, where it has blanked them."""
        self._cause = cause or _BLIND
        with np.errstate(invalid="ignore", over="ignore"):
            spoilt = ~np.isfinite(frames.samples.sum(axis=1))
        if frames.clipped is not None:
            spoilt |= frames.clipped
        blind = spoilt.mean(axis=1) > 0.5
        self.n_frames += int(blind.sum())
        if (blind == self._blind).all():
            self._contrary = 0
            return
        for frame, is_blind in enumerate(blind.tolist(), frames.span.first_frame):
            self._contrary = self._contrary + 1 if is_blind != self._blind else 0
            if self._contrary == self._spell:
                self._blind, self._contrary, first = is_blind, 0, frame + 1 - self._spell
                yield Notice(
                    f"The chain is blind from frame {first}: {self._cause}."
                    if is_blind
                    else f"The samples are usable again from frame {first}."
                )

    def problems(self) -> list[str]:
        return [f"The chain is blind: {self._cause}."] if self._blind else []
