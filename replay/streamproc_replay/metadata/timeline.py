"""A recording as segments of consecutive pulses, with gaps between them."""

import bisect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.reader import Contents, Mark

MAX_MARKS = 250_000
LONGEST_GAP_SECONDS = 86_400  # a longer one is a restart, and is not counted out in frames


@dataclass(frozen=True, slots=True)
class Segment:
    first: int
    stop: int
    time: float = 0.0  # of its first pulse, in seconds after the recording's first
    seconds: float = 0.0  # the same, but it runs straight on over a restart
    lost: int | None = 0  # the pulses that are missing just before it, if that is known
    by_time: bool = False  # whether only its time says how many
    after_pause: bool = False  # whether it begins a burst, so that the time before it is no loss
    missed_dwells: int = 0  # the bursts that should have come in that pause


def check_marks(n_marks: int) -> None:
    if n_marks > MAX_MARKS:
        raise StreamprocError(
            f"it has more than the limit of {MAX_MARKS:,} gaps, captures or timed frames. "
            "Split it into shorter files, or describe regular bursts with --dwell-seconds."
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
    segments: Iterable[Segment], start: float, stop: float | None, prf: float
) -> Iterator[Segment]:
    """The parts that lie from `start` to `stop` seconds into the recording, gaps included."""
    for each in segments:
        if stop is not None and each.seconds >= stop:
            return
        length = each.stop - each.first
        first = round(min(max((start - each.seconds) * prf, 0), length))
        end = length if stop is None else round(min(max((stop - each.seconds) * prf, 0), length))
        if end - first == length:
            yield each
        elif first < end:
            late = first / prf
            yield replace(
                each,
                first=each.first + first,
                stop=each.first + end,
                time=each.time + late,
                seconds=each.seconds + late,
            )


def seconds_of(pulses: np.ndarray, segments: Sequence[Segment], prf: float) -> np.ndarray:
    """Return the seconds into the recording at which some pulses were sent."""
    firsts = np.fromiter((each.first for each in segments), int)
    starts = np.fromiter((each.seconds for each in segments), float)
    own = np.searchsorted(firsts, pulses, side="right") - 1
    return np.asarray(starts[own] + (pulses - firsts[own]) / prf)


def from_even_pulses(segments: Iterable[Segment], prf: float) -> Iterator[Segment]:
    """Yield the segments without any first pulse that is the second of a pair in the file."""
    for each in segments:
        yield from between([each], each.seconds + each.first % 2 / prf, None, prf)


def describe_gaps(segments: Sequence[Segment], prf: float) -> list[str]:
    """Tell of the breaks that are not mere pauses between bursts."""
    breaks = (
        (before, after)
        for before, after in itertools.pairwise(segments)
        if after.missed_dwells or not after.after_pause
    )
    if not (earliest := next(breaks, None)):
        return []
    first, second = earliest
    gap = second.time - first.time - (first.stop - first.first) / prf
    what = f"a gap of {gap:g} s" if gap > 0 else f"a step back in time of {abs(gap):g} s"
    n_later = sum(1 for _ in breaks)
    more = f", and {n_later:,} more breaks later" if n_later else ""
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

    frame_pulses = (contents.frame_pulses or 0) // n_bins or None
    return replace(
        contents, n_pulses=n_pulses, n_bins=n_bins, read=read, frame_pulses=frame_pulses
    ), pulses
