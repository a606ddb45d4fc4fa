"""A recording as segments of consecutive pulses, with gaps between them."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.reader import Contents, Mark

MAX_MARKS = 100_000
LONGEST_GAP_SECONDS = 86_400  # a longer one is a restart, and is not counted out in frames


@dataclass(frozen=True)
class Segment:
    first: int
    stop: int
    time: float = 0.0  # of its first pulse, in seconds after the recording's first
    seconds: float = 0.0  # the same, but it runs straight on over a restart
    count: int = 0  # the pulses before it, lost ones included, since the count was last unknown


def check_marks(n_marks: int) -> None:
    if n_marks > MAX_MARKS:
        raise StreamprocError(
            f"it has more than the limit of {MAX_MARKS:,} gaps, captures or timed frames. "
            "Split it into shorter files."
        )


def segments_of(
    n_rows: int, marks: Sequence[Mark], rate: float, tolerance: float
) -> tuple[list[Segment], float]:
    """The segments, and the time of the first row on the clock of the marks.

    A mark that is within `tolerance` seconds of where it is expected starts no segment.
    """
    segments, origin = [Segment(0, n_rows)], None
    for mark in marks:
        last = segments[-1]
        length = mark.pulse - last.first
        unbroken, gap = last.time + length / rate, (mark.lost or 0) / rate
        if mark.seconds is not None:
            if origin is None:
                origin = mark.seconds - unbroken - gap
            if abs(mark.seconds - origin - unbroken - gap) > tolerance or mark.lost:
                gap = mark.seconds - origin - unbroken
        if (gap or mark.lost) and mark.pulse < n_rows:
            seconds = last.seconds + length / rate + (gap if 0 < gap <= LONGEST_GAP_SECONDS else 0)
            count = 0 if mark.lost is None or mark.lost < 0 else last.count + length + mark.lost
            segments[-1] = replace(last, stop=mark.pulse)
            segments.append(Segment(mark.pulse, n_rows, unbroken + gap, seconds, count))
    return [each for each in segments if each.first < each.stop], origin or 0.0


def between(
    segments: Sequence[Segment], start: float, stop: float | None, prf: float
) -> list[Segment]:
    """The parts that lie from `start` to `stop` seconds into the recording, gaps included."""
    parts = []
    for each in segments:
        length = each.stop - each.first
        first = round(min(max((start - each.seconds) * prf, 0), length))
        end = length if stop is None else round(min(max((stop - each.seconds) * prf, 0), length))
        if first < end:
            late = first / prf
            parts.append(
                Segment(each.first + first, each.first + end, each.time + late, each.seconds + late)
            )
    return parts


def describe_gaps(segments: Sequence[Segment], prf: float) -> list[str]:
    if len(segments) < 2:
        return []
    first, second = segments[:2]
    gap = second.time - first.time - (first.stop - first.first) / prf
    what = f"a gap of {gap:g} s" if gap > 0 else f"a step back in time of {abs(gap):g} s"
    more = f", and {len(segments) - 2:,} more breaks later" if len(segments) > 2 else ""
    return [f"The recording has {what} after {first.stop:,} pulses{more}."]


def folded(
    contents: Contents, segments: Sequence[Segment], n_bins: int, rate: float, notices: list[str]
) -> tuple[Contents, list[Segment]]:
    """One series of samples, at `rate`, cut into pulses of `n_bins`.

    After a gap, a pulse begins where the count of samples says, or else at once.
    """
    starts, pulses, n_pulses = [], [], 0
    for each in segments:
        skipped = -each.count % n_bins
        if (length := (each.stop - each.first - skipped) // n_bins) > 0:
            late = skipped / rate
            starts.append(each.first + skipped)
            pulses.append(
                Segment(n_pulses, n_pulses + length, each.time + late, each.seconds + late)
            )
            n_pulses += length
    if not n_pulses:
        raise StreamprocError(f"it holds no whole pulse of {n_bins:,} bins. Lower --n-bins.")
    if spare := contents.n_pulses - n_pulses * n_bins:
        notices.append(f"{spare:,} samples fill no pulse, and are left out. Check --n-bins.")
    firsts = [each.first for each in pulses]

    def read(start: int, stop: int) -> np.ndarray:
        parts = []
        for k in itertools.count(bisect.bisect_right(firsts, start) - 1):
            at, end = starts[k] + (start - firsts[k]) * n_bins, min(stop, pulses[k].stop)
            parts.append(contents.read(at, at + (end - start) * n_bins))
            if (start := end) == stop:
                break
        rows = np.concatenate(parts)
        return np.moveaxis(rows.reshape(-1, n_bins, *rows.shape[1:-1]), 1, -1)

    return replace(contents, n_pulses=n_pulses, n_bins=n_bins, read=read), pulses
