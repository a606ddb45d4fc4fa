"""Every source's frames are checked and screened for receiver faults before anything uses them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamproc.arrays import blanked
from streamproc.calibration.screening import Screen
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.setup import Outline
from streamproc.model.messages.stream import Design
from streamproc.model.stage import Source
from streamproc.runtime.checks import Link
from streamproc.runtime.copies import detached
from streamproc.runtime.messages import Message, Notice

_BLIND_SECONDS = 0.25  # a shorter spell is counted, but not announced
_BLIND = "most cells are zero, stuck, clipped or not numbers"


def taken_in(
    messages: Iterable[Message | None], source: Source, design: Design
) -> Iterator[Message | None]:
    """A source's messages, checked and screened."""
    link = Link("source")
    link.check(Outline(source.stream, design), Frames)

    def checked(message: Message | None) -> Message | None:
        if message is not None:
            link.check(message, Frames)
        return detached(message, source)

    return screened(map(checked, messages), design.policy.keeps_clipped)


def screened(messages: Iterable[Message | None], keep_clipped: bool) -> Iterator[Message | None]:
    """Cells that a receiver fault has spoilt turn to NaN, and clipped ones are marked or do too.

    Gains are made relative to the frame's median, so that undoing them keeps the samples' units.
    """
    screen = Screen()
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
        yield message


class Blindness:
    """Counts the screened frames in which most cells are of no use, and tells of spells of them."""

    def __init__(self, frame_period: float) -> None:
        self.n_frames = 0
        self._spell = max(round(_BLIND_SECONDS / frame_period), 1)
        self._blind = False
        self._contrary = 0  # the latest frames in a row that say otherwise

    def notices(self, frames: Frames) -> Iterator[Notice]:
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
                    f"The chain is blind from frame {first}: {_BLIND}."
                    if is_blind
                    else f"The samples are usable again from frame {first}."
                )

    def problems(self) -> list[str]:
        return [f"The chain is blind: {_BLIND}."] if self._blind else []
