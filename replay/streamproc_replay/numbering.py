"""A recording's frames: their numbers along the clock, their dwells and their times."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamproc import Span
from streamproc_replay.metadata.timeline import Segment

_SAME_TIME = 5e-7  # seconds: below what a report shows


class Run(NamedTuple):
    """Consecutive frames, and the pulse and the second of the recording at which they begin."""

    pulse: int
    seconds: float
    span: Span


def numbered(
    segments: Iterable[Segment], n_pulses: int, prf: float, start_time: float, dwell_pulses: int
) -> Iterator[Run]:
    """Cut segments into frames of `n_pulses`, which keep their numbers over a gap or a pause.

    What the numbers leave of its length goes into the epoch. Those that a pause passes over are
    idle, but for those of any bursts that are missing.
    """
    period = n_pulses / prf
    last: Span | None = None
    origin: Segment | None = None
    shift = 0.0
    n_pauses = n_missed = 0  # since the last frame
    for segment in segments:
        if origin is None:
            origin, shift = segment, segment.time
        n_pauses += segment.after_pause
        n_missed += segment.missed_dwells
        n_frames = (segment.stop - segment.first) // n_pulses
        if not n_frames:
            continue
        frame = max(round((segment.seconds - origin.seconds) / period), last.stop if last else 0)
        if moved := abs(segment.time - frame * period - shift) > _SAME_TIME:
            shift = segment.time - frame * period
        stretch = dwell = idle = 0
        if last and n_pauses:
            lost = (n_missed + n_pauses - 1) * (dwell_pulses // n_pulses)
            stretch, dwell = last.stretch, last.dwell + 1
            idle = last.idle + max(frame - last.stop - lost, 0)
        elif last:
            stretch = last.stretch + (moved or frame == last.stop)
            dwell, idle = last.dwell, last.idle
        elif n_pauses:
            idle = frame
        last = Span(frame, n_frames, start_time + shift, stretch, dwell=dwell, idle=idle)
        n_pauses = n_missed = 0
        yield Run(segment.first, segment.seconds, last)
