"""A recording as a series of dwells: which of its breaks are pauses, and which are losses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata.timeline import LONGEST_GAP_SECONDS, Segment
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents

# Breaks are pauses if this many segments have one length, or this many begin at one interval.
_FEWEST_OF_ONE_LENGTH = 3
_FEWEST_AT_ONE_INTERVAL = 5
_MOST = 0.6  # of the segments must be alike
_PUNCTUAL = 0.1  # of the interval: bursts that keep to this show when one is missing


class Dwells(NamedTuple):
    """The pulses in a usual burst, and the seconds from the start of one to that of the next."""

    pulses: int
    seconds: float


class _RegularBursts(Sequence[Segment]):
    """The segments of bursts that the settings describe. Each is made when it is asked for."""

    def __init__(self, n_pulses: int, dwells: Dwells) -> None:
        self._firsts = range(0, n_pulses, dwells.pulses)
        self._dwells = dwells

    def __len__(self) -> int:
        return len(self._firsts)

    def __getitem__(self, index: int) -> Segment:  # type: ignore[override]
        first = self._firsts[index]
        stop = min(first + self._dwells.pulses, self._firsts.stop)
        seconds = first // self._dwells.pulses * self._dwells.seconds
        return Segment(first, stop, seconds, seconds, after_pause=first > 0)


def find_dwells(
    contents: Contents,
    segments: Sequence[Segment],
    prf: float,
    options: ReadOptions,
    notices: list[str],
) -> tuple[Sequence[Segment], Dwells | None]:
    """Return the segments with their pauses marked, and the usual dwell if there are bursts.

    The settings hold in place of the file's times.
    """
    if options.dwell_seconds:
        if len(segments) > 1:
            notices.append(
                "The bursts were timed by --dwell-seconds and not by the breaks that the "
                "recording shows. Leave it out to use those."
            )
        return _as_set(contents, prf, options.dwell_pulses, options.dwell_seconds)
    if options.dwell_pulses and len(segments) == 1:
        raise StreamprocError(
            "nothing says when its bursts begin. With --dwell-pulses give --dwell-seconds too: "
            "the time from the start of one burst to that of the next."
        )
    dwells = _usual_dwell(segments, prf, options.dwell_pulses)
    if dwells is None:
        return segments, None
    return _with_pauses(segments, prf, dwells), dwells


def _as_set(
    contents: Contents, prf: float, pulses: int | None, seconds: float
) -> tuple[Sequence[Segment], Dwells | None]:
    pulses = pulses or contents.frame_pulses
    if not pulses:
        raise StreamprocError(
            "nothing says how long its bursts are. With --dwell-seconds give --dwell-pulses too."
        )
    idle_pulses = seconds * prf - pulses
    if idle_pulses < -0.5:
        raise StreamprocError(
            f"a burst of {pulses:,} pulses at a PRF of {prf:g} Hz lasts {pulses / prf:g} s, so "
            f"one cannot begin every {seconds:g} s. Check --dwell-seconds and --prf."
        )
    if seconds > LONGEST_GAP_SECONDS:
        raise StreamprocError(f"bursts {seconds:g} s apart are past the limit of a day.")
    if idle_pulses < 0.01:
        return [Segment(0, contents.n_pulses)], None
    dwells = Dwells(min(pulses, contents.n_pulses), seconds)
    return _RegularBursts(contents.n_pulses, dwells), dwells


def _usual_dwell(segments: Sequence[Segment], prf: float, pulses: int | None) -> Dwells | None:
    """Measure the bursts, if the breaks are regular or the pulses of a burst have been given."""
    lengths = np.array([each.stop - each.first for each in segments])
    intervals = np.diff([each.time for each in segments])
    forward = intervals > lengths[:-1] / prf
    if not forward.any() or forward.mean() < _MOST:
        return None
    usual_length = int(np.quantile(lengths, 0.5, method="higher"))
    usual_interval = np.quantile(intervals[forward], 0.5, method="lower")
    punctual = np.abs(intervals / usual_interval - 1) < _PUNCTUAL
    n_alike = np.count_nonzero(lengths == usual_length)
    of_one_length = n_alike >= max(_FEWEST_OF_ONE_LENGTH, _MOST * len(lengths))
    at_one_interval = punctual.sum() >= max(_FEWEST_AT_ONE_INTERVAL, _MOST * len(intervals))
    if not (pulses or of_one_length or at_one_interval) or usual_interval > LONGEST_GAP_SECONDS:
        return None
    return Dwells(pulses or usual_length, float(f"{intervals[punctual].mean():.6g}"))


def _with_pauses(segments: Sequence[Segment], prf: float, dwells: Dwells) -> list[Segment]:
    """Mark each break as a pause, unless it is a hole within a burst or a restart."""
    intervals = np.diff([each.time for each in segments])
    keeps_time = np.mean(np.abs(intervals / dwells.seconds - 1) < _PUNCTUAL) >= _MOST
    marked = [segments[0]]

    began = segments[0].time
    for each in segments[1:]:
        last = marked[-1]
        gap = each.time - last.time - (last.stop - last.first) / prf
        end = each.time + (each.stop - each.first) / prf
        if not 0 < gap <= LONGEST_GAP_SECONDS:
            began = each.time
        elif end > began + (dwells.pulses + 0.5) / prf:
            n_intervals = int((each.time - began) / dwells.seconds + 0.5) if keeps_time else 1
            each = replace(each, after_pause=True, missed_dwells=max(n_intervals - 1, 0))
            began = each.time
        marked.append(each)
    return marked
