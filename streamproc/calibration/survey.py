"""The survey of a stream's first frames, from which its setup says how the radar scans."""

import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from streamproc.calibration.beamwidth import measure_beamwidth
from streamproc.calibration.intake import Intake
from streamproc.calibration.joins import joined_burst_pulses
from streamproc.calibration.scanning import frames_of_a_turn, with_scanning
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Clutter
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.scanning import USUAL_BEAMWIDTH
from streamproc.runtime.messages import End, Message, Notice

_RATE_SECONDS = 0.5  # in which an antenna shows whether it turns, and how fast
_DWELLS = 3  # that show how long one is
_TURNS = 4  # of a recording, on which the beamwidth is measured
_MOST_SAMPLES = 1 << 25  # that are held back or read for that

_Returned = TypeVar("_Returned")
# A step that holds frames back, and meanwhile passes on all other messages.
Holding = Generator[Message | None, None, _Returned]


class Survey:
    """`stream` is as much as is known so far, and `notices` tell of what was found or assumed.

    `earlier` is the stream on which a stored calibration was made.
    """

    def __init__(self, intake: Intake, design: Design) -> None:
        self._intake = intake
        self._design = design
        self._given = with_scanning(intake.stream, [], design.n_pulses)
        self._most_frames = max(_MOST_SAMPLES // (design.length * len(self._given.bins)), 1)
        self._rate_frames = math.ceil(_RATE_SECONDS * self._given.prf / design.n_pulses)
        self.earlier: Stream | None = None
        self.notices: list[Notice] = []
        self.stream = self._given
        if self._given.rpm and not self._given.beamwidth:
            self.stream = replace(self._given, beamwidth=USUAL_BEAMWIDTH)

    def first_look(self, messages: Iterator[Message | None]) -> Holding[list[Message]]:
        """Survey a stream that needs no warm-up. Returns the frames and any end that were held.

        A silent source is waited for only if there is a reason to think that it scans.
        """
        given = self._given
        earlier = self.earlier or given
        n_frames = self._rate_frames
        is_awaited = bool(earlier.rpm or given.rpm) and not (given.rpm and self._known_beamwidth())
        if earlier.dwell_pulses and not given.dwell_pulses:
            n_frames = max(n_frames, _DWELLS * earlier.dwell_pulses // self._design.n_pulses)
            is_awaited = True
        held: list[Frames] = []
        ends: list[End] = []
        yield from _fill(held, n_frames, messages, ends, is_awaited)
        n_frames = min(n_frames, _count(held))
        if not (ends or self._known_beamwidth()):
            n_frames, ends = yield from self.hold_a_turn(held, n_frames, messages)
        self.take(first_frames(held, n_frames), can_read_ahead=False)
        return [*held, *ends]

    def hold_a_turn(
        self, held: list[Frames], n_frames: int, messages: Iterator[Message | None]
    ) -> Holding[tuple[int, list[End]]]:
        """Add to the `held` frames until they cover a turn, if the first `n_frames` do not.

        Returns how many frames are to be surveyed, and the stream's end if that came first.
        """
        ends: list[End] = []
        if held and held[0].span.azimuths:
            n_frames = max(n_frames, self._rate_frames)
            yield from _fill(held, n_frames, messages, ends)
            stream = self._scanning(first_frames(held, n_frames))
            turn = frames_of_a_turn(stream, self._design.n_pulses)
            n_frames = max(n_frames, min(turn, self._most_frames))
            yield from _fill(held, n_frames, messages, ends)
        return n_frames, ends

    def take(self, batches: list[Frames], can_read_ahead: bool) -> None:
        """Survey some frames. Where they are too few, a source may be asked for more."""
        stream = self._scanning(batches)
        if stream.rpm:
            stream = self._with_beamwidth(stream, batches, can_read_ahead)
            self.notices += _of_brief_passes(stream, self._design.n_pulses)
        elif stream.turning and not self._given.turning:
            self.notices.append(
                Notice(
                    "The antenna moves, but its azimuths show no steady rate, so targets may get "
                    "no tracks. If it turns or scans a sector, set source.rpm."
                )
            )
        self.stream = self._with_joins(stream, batches)

    def _with_joins(self, stream: Stream, batches: list[Frames]) -> Stream:
        """Mark a stream whose pulses look like bursts, unless its user has said how they come."""
        source = self._intake.source
        is_timed = stream.dwell_pulses or getattr(source.settings, "dwell_seconds", None)
        if is_timed or stream.untimed_bursts or not batches:
            return stream
        n_pulses = joined_burst_pulses(Clutter.of(stream, batches))
        if not n_pulses:
            return stream
        n_sent = round(n_pulses * source.stream.prf / stream.prf)  # A triangle has two for each.
        self.notices.append(
            Notice(
                f"The phase jumps every {n_sent} pulses, as if bursts had been joined end to end. "
                f"If so, give their times, or set source.dwell_pulses = {n_sent} and "
                "source.dwell_seconds to the time from the start of one burst to that of the next. "
                f"That is {n_pulses / stream.prf:.9g} if there is no pause."
            )
        )
        return replace(stream, untimed_bursts=True)

    def _scanning(self, batches: list[Frames]) -> Stream:
        spans = [batch.span for batch in batches]
        return with_scanning(self._given, spans, self._design.n_pulses)

    def _known_beamwidth(self) -> float | None:
        return self._given.beamwidth or (self.earlier.beamwidth if self.earlier else None)

    def _with_beamwidth(
        self, stream: Stream, batches: list[Frames], can_read_ahead: bool
    ) -> Stream:
        if stream.beamwidth:
            return stream
        if width := self._known_beamwidth():
            found = f"The beamwidth is taken to be {width:g}°, as in the calibration."
        else:
            frames = self._whole_turns(stream, batches) if can_read_ahead else batches
            if width := measure_beamwidth(frames, stream, self._design.n_pulses):
                width = float(f"{width:.3g}")
                found = f"The strongest echoes show a beamwidth of {width:g}°."
            else:
                width = USUAL_BEAMWIDTH
                found = f"No echo shows the beamwidth, so {width:g}° is assumed."
        self.notices.append(
            Notice(
                f"The antenna turns at {stream.rpm:.3g} rpm. {found} If you know it, set "
                "source.beamwidth."
            )
        )
        return replace(stream, beamwidth=width)

    def _whole_turns(self, stream: Stream, batches: list[Frames]) -> Iterable[Frames]:
        """A wide swath's clutter is a few short stretches, which may well miss every boat."""
        n_frames = min(_TURNS * frames_of_a_turn(stream, self._design.n_pulses), self._most_frames)
        if _count(batches) >= n_frames:
            return batches
        seconds = n_frames * self._design.n_pulses / stream.prf / stream.duty
        messages = self._intake.source.read_clutter(seconds, n_frames) or ()
        return (own for own in self._intake(messages, self._design) if isinstance(own, Frames))


def _fill(
    held: list[Frames],
    n_frames: int,
    messages: Iterator[Message | None],
    ends: list[End],
    waits: bool = True,
) -> Holding[None]:
    """Hold frames back until there are so many or the stream ends.

    Unless it `waits`, it gives up as soon as a source that has sent no azimuths is silent.
    """
    missing = n_frames - _count(held)
    while missing > 0 and not ends:
        message = next(messages, End())
        if isinstance(message, End):
            ends.append(message)
        elif isinstance(message, Frames):
            held.append(message)
            missing -= message.span.n_frames
        elif message or waits or (held and held[0].span.azimuths):
            yield message
        else:
            return


def _count(batches: list[Frames]) -> int:
    return sum(batch.span.n_frames for batch in batches)


def first_frames(batches: list[Frames], n_frames: int) -> list[Frames]:
    """Return the first so many frames of some batches."""
    kept = []
    for batch in batches:
        if n_frames > 0:
            kept.append(batch.part(slice(n_frames)))
        n_frames -= batch.span.n_frames
    return kept


def _of_brief_passes(stream: Stream, n_pulses: int) -> list[Notice]:
    assert stream.rpm and stream.beamwidth
    on_target = stream.beamwidth / (6 * abs(stream.rpm)) * stream.prf
    if round(on_target) >= n_pulses:
        return []
    return [
        Notice(
            f"The beam passes a target in {on_target:.2g} pulses, and a frame has {n_pulses}. The "
            f"rest add only clutter, so lower model.n_pulses to {max(round(on_target), 2)}."
        )
    ]
