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
    lost: int | None = 0  # the pulses that are missing just before it, if that is known
    by_time: bool = False  # whether only its time says how many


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

    A mark that is within `tolerance` seconds of where it is expected starts no segment, unless
    its time is exact and shows that rows were lost.
    """
    segments, origin = [Segment(0, n_rows)], None
    for mark in marks:
        last = segments[-1]
        length = mark.pulse - last.first
        unbroken, gap, lost = last.time + length / rate, (mark.lost or 0) / rate, mark.lost
        if mark.seconds is not None:
            if origin is None:
                origin = mark.seconds - unbroken - gap
            late = mark.seconds - origin - unbroken
            if lost is None and mark.grain:
                lost = _whole_rows(late * rate, mark.grain * rate)
            if abs(late - gap) > tolerance or lost:
                gap = late
        if (gap or lost) and mark.pulse < n_rows:
            seconds = last.seconds + length / rate + (gap if 0 < gap <= LONGEST_GAP_SECONDS else 0)
            known = None if lost is None or lost < 0 else lost
            segments[-1] = replace(last, stop=mark.pulse)
            segments.append(
                Segment(mark.pulse, n_rows, unbroken + gap, seconds, known, mark.lost is None)
            )
    return [each for each in segments if each.first < each.stop], origin or 0.0


def _whole_rows(rows: float, error: float) -> int | None:
    """A time from the converter's own clock falls on a sample, as a computer's seldom does."""
    exact = error < 0.5 and abs(rows - round(rows)) <= error + 1e-3
    return round(rows) if exact and rows > -0.5 else None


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


def from_even_pulses(segments: Sequence[Segment], prf: float) -> list[Segment]:
    """Return the segments without any first pulse that is the second of a pair in the file."""
    return [
        part
        for each in segments
        for part in between([each], each.seconds + each.first % 2 / prf, None, prf)
    ]


def describe_gaps(segments: Sequence[Segment], prf: float) -> list[str]:
    if len(segments) < 2:
        return []
    first, second = segments[:2]
    gap = second.time - first.time - (first.stop - first.first) / prf
    what = f"a gap of {gap:g} s" if gap > 0 else f"a step back in time of {abs(gap):g} s"
    more = f", and {len(segments) - 2:,} more breaks later" if len(segments) > 2 else ""
    return [f"The recording has {what} after {first.stop:,} pulses{more}."]


def aligned(segments: Sequence[Segment], n_bins: int) -> tuple[list[int], list[str]]:
    """How many samples of each segment come before its first pulse, and any doubt about that.

    The count of samples runs on over each break, with those that are known to be lost. But
    segments of one length in whole pulses are dwells, whose times say nothing of range.
    """
    lengths = [each.stop - each.first for each in segments]
    dwells = len(set(lengths)) == 1 and not lengths[0] % n_bins
    skips, doubts, count = [], [], 0
    for each, length in zip(segments, lengths, strict=True):
        if not (dwells and each.by_time):
            count += each.lost or 0
            where = f"the break after {each.first // n_bins:,} pulses"
            if each.lost is None:
                doubts.append(
                    f"Range alignment may be lost at {where}: the file does not say exactly how "
                    "many samples are missing, so bins may be shifted from there on."
                )
            elif each.by_time and each.lost % n_bins:
                doubts.append(
                    f"Range alignment is kept over {where} by the file's times, which show "
                    f"{each.lost:,} lost samples. If they are not the radio's own, bins may be "
                    "shifted from there on."
                )
        skips.append(-count % n_bins)
        count += length
    return skips, sorted(doubts, key=lambda text: "is kept" in text)[:1]


def folded(
    contents: Contents,
    segments: Sequence[Segment],
    skips: Sequence[int],
    n_bins: int,
    rate: float,
    notices: list[str],
) -> tuple[Contents, list[Segment]]:
    """One series of samples, at `rate`, cut into pulses of `n_bins` where `aligned` says."""
    starts, pulses, n_pulses = [], [], 0
    for each, skipped in zip(segments, skips, strict=True):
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
        advice = " Check --n-bins." if len(segments) == 1 else ""
        notices.append(f"{spare:,} samples fill no pulse, and are left out.{advice}")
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
