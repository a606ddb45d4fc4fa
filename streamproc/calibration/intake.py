"""Every source's frames are checked and screened for receiver faults before anything uses them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamproc.arrays import blanked
from streamproc.calibration.screening import Screen
from streamproc.detection.compression import Compressor
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.setup import Outline
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.stage import Source
from streamproc.runtime.checks import Link
from streamproc.runtime.copies import detached
from streamproc.runtime.messages import Message, Notice

_BLIND_SECONDS = 0.25  # a shorter spell is counted, but not announced
_BLIND = "most cells are zero, stuck, clipped or not numbers"


class Intake:
    """Checks a source's messages, screens their frames and compresses them, if that is wanted.

    `stream` describes what comes out.
    """

    def __init__(self, source: Source) -> None:
        self.source, waveform = source, source.context.waveform
        self._compressor = Compressor(waveform, source.stream) if waveform else None

    @property
    def stream(self) -> Stream:
        own = self.source.stream
        if not self._compressor:
            return own
        return replace(self._compressor.stream, first_frame=own.first_frame)

    def __call__(
        self, messages: Iterable[Message | None], design: Design
    ) -> Iterator[Message | None]:
        link = Link("source")
        link.check(Outline(self.source.stream, design), Frames)

        def checked(message: Message | None) -> Message | None:
            if message is not None:
                link.check(message, Frames)
            return detached(message, self.source)

        messages = screened(map(checked, messages), design.policy.keeps_clipped, design.n_channels)
        return self._compressor(messages) if self._compressor else messages


def screened(
    messages: Iterable[Message | None], keep_clipped: bool, n_channels: int = 1
) -> Iterator[Message | None]:
    """Cells that a receiver fault has spoilt turn to NaN, and clipped ones are marked or do too.

    Gains are made relative to the frame's median, so that undoing them keeps the samples' units.
    """
    screen, told = Screen(n_channels), set[int]()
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
