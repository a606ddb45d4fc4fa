"""When the pulses were taken: from a stated date, or from a variable with a time for each."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata import evenness
from streamproc_replay.metadata.catalogue import Catalogue, word
from streamproc_replay.metadata.quantities import Quantity, named
from streamproc_replay.metadata.timeline import check_marks
from streamproc_replay.metadata.units import TIME, parse_date, size_of
from streamproc_replay.metadata.vectors import Vector, as_vector
from streamproc_replay.reader import Mark

TIMES = Quantity("t|(pulse|slow|frame|utc|unix|elapsed|date)?times?(stamps?)?|seconds", TIME)
_DATES = ("datacollectiondate", "timecoveragestart", "starttime", "startdatetime", "datetime")
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_GREGORIAN = -12_219_292_800  # October 1582, before which the standard calendar is the Julian
POSIX = (6e8, 4e9)  # 1989 to 2096: no count of seconds since a start looks like this
_BLOCK = 1 << 16


@dataclass
class Clock:
    start_time: float | None
    rate: float | None = None  # rows a second
    marks: list[Mark] = field(default_factory=list)
    wanders: bool = False  # whether the pulses come at random intervals


def read_clock(
    catalogue: Catalogue,
    near: str,
    shape: tuple[int, int],
    prf: float | None,
    notices: list[str],
    dates_only: bool = False,
) -> Clock:
    """The times of samples that lie in `shape`, (frames, rows), given any PRF that is stated.

    `dates_only` says that the settings time the pulses, so the breaks need not be found.
    """
    dates = {word(name): text for name, text in catalogue.texts.items()}
    stated = (parse_date(dates[name]) for name in _DATES if name in dates)
    clock = Clock(next((date for date in stated if date is not None), None))
    n_frames, n_rows = shape
    for name, unit in named(catalogue, TIMES, near):
        vector = as_vector(catalogue.arrays.get(name), shape)
        if vector is None or vector.size not in (n_frames, n_frames * n_rows):
            continue
        times = _Times(vector)
        if (steps := times.usual_steps()) is None:
            notices.append(f"The times in {name} do not rise, and were not used.")
            continue
        unit, origin = _origin(unit, catalogue.texts.get(f"{name}/calendar", ""))
        tick = size_of(unit, TIME) if unit else None
        if not unit and steps[0] < 1:
            tick = 1
            origin = 0 if POSIX[0] < times.first < POSIX[1] else None
            if not prf:
                notices.append(
                    f"{name} has no unit: took it for seconds. Say otherwise with --prf."
                )
        if not (tick or prf):
            notices.append(f"{name} has no known unit of time, so it gives no PRF. Give --prf.")
        if tick and origin is not None:
            clock.start_time = origin + times.first * tick
        if dates_only:
            break
        if vector.size == n_frames:
            if tick:
                check_marks(n_frames)
                seconds = enumerate((times.read(0, n_frames) * tick).tolist())
                clock.marks = [Mark(k * n_rows, s) for k, s in seconds if math.isfinite(s)]
        else:
            _check_even(times, name, steps[1], tick or 1.0, clock)
            _follow(times, name, steps, tick, prf, clock, notices)
        break
    return clock


def _origin(units: str, calendar: str) -> tuple[str, float | None]:
    """The two halves of "seconds since 2024-05-01"."""
    unit, *date = re.split(r"\s+since\s+", units, maxsplit=1, flags=re.IGNORECASE)
    origin = parse_date(date[0]) if date and calendar.lower() in _CALENDARS else None
    julian = origin is not None and origin < _GREGORIAN and "proleptic" not in calendar.lower()
    return unit, None if julian else origin


class _Times:
    """A vector of times, read in parts and counted from the first that is not missing."""

    def __init__(self, vector: Vector) -> None:
        self._stored, self.size = vector.read, vector.size
        head = self._stored(0, _BLOCK)
        known = np.flatnonzero(np.isfinite(head))
        self.first_row = int(known[0]) if known.size else 0
        self._zero = head[self.first_row]
        self.first = float(self._zero)
        ends = np.abs([self._zero, self._stored(self.size - 1, self.size)[0]])
        # The rounding error of the stored type.
        self.grain = float(np.spacing(np.fmax.reduce(ends))) if head.dtype.kind == "f" else 0.0

    def read(self, start: int, stop: int) -> np.ndarray:
        stored = self._stored(start, stop)
        # Nanoseconds since 1970 have more digits than a float.
        wide = np.int64 if stored.dtype.kind in "iu" else float
        return (stored.astype(wide) - self._zero.astype(wide)).astype(float)

    def usual_steps(self) -> tuple[float, float, bool] | None:
        """The mean step, the longest that is no gap, and whether steps are even."""
        steps = np.diff(self.read(0, _BLOCK))
        steps = steps[np.isfinite(steps)]
        if not (steps > 0).any() or (steps < 0).mean() > 0.25:
            return None
        short, median, long = np.quantile(steps, [0.25, 0.5, 0.75], method="lower")
        even = short > 0 and long < 1.25 * short
        longest = 1.5 * median if even else 3 * max(long, steps[steps > 0].min())
        if even:
            longest = max(longest, median + 4.5 * (long - short))  # six deviations of any jitter
        longest += 2 * self.grain
        return steps[(steps >= 0) & (steps <= longest)].mean(), longest, even


def _check_even(times: _Times, name: str, longest: float, tick: float, clock: Clock) -> None:
    """Refuse staggered pulses. A step of over `longest` is a break, and is left out."""
    steps = np.diff(times.read(0, _BLOCK))
    steps = tick * steps[(steps >= 0) & (steps <= longest)]
    if evenness.is_staggered(steps, tick * times.grain):
        raise StreamprocError(
            f"the pulses are staggered: by {name}, they are from {1e3 * steps.min():.4g} to "
            f"{1e3 * steps.max():.4g} ms apart. The tests need even pulses, or a target gets "
            "ghosts in Doppler. Keep only pulses that are evenly spaced, or resample them."
        )
    clock.wanders = evenness.wanders(steps, tick * times.grain)


def _follow(
    times: _Times,
    name: str,
    steps: tuple[float, float, bool],
    tick: float | None,
    prf: float | None,
    clock: Clock,
    notices: list[str],
) -> None:
    """Set the clock's rate, and mark each row whose time jumps."""
    usual, longest, even = steps
    jumps: list[tuple[int, float, float]] = []
    last_row, last_time = times.first_row, 0.0
    for start in range(times.first_row + 1, times.size, _BLOCK):
        values = times.read(start, start + _BLOCK)
        known = np.flatnonzero(np.isfinite(values))
        rows, values = np.append(last_row, start + known), np.append(last_time, values[known])
        extra = np.diff(values) - usual * np.diff(rows)
        at = np.flatnonzero((extra > longest - usual) | (np.diff(values) < 0))
        check_marks(len(jumps) + len(at))
        jumps += zip(
            rows[at + 1].tolist(), values[at + 1].tolist(), extra[at].tolist(), strict=True
        )
        last_row, last_time = rows[-1], values[-1]

    n_steps = last_row - times.first_row
    if prf and tick and abs(last_time * tick * prf - n_steps) < 0.9:
        jumps = []  # rounding, since the whole span is what the PRF says
    period = (last_time - sum(extra for *_, extra in jumps)) / n_steps
    if tick:
        error = 2 * times.grain * math.sqrt(len(jumps) + 1) / (period * n_steps)
        clock.rate = _rounded(1 / (period * tick), error + 1e-12)
    if prf and clock.rate and abs(clock.rate / prf - 1) > 0.01:
        notices.append(
            f"The times in {name} rise at {clock.rate:g} Hz, but {prf:g} Hz was taken, as "
            "stated. Say otherwise with --prf."
        )
        tick = None
    elif tick and clock.wanders:
        notices.append(
            f"By {name}, the pulses come at random intervals. They were taken to be even, which "
            "smears a target in Doppler."
        )
    elif tick and not prf and not even:
        notices.append(
            f"The times in {name} rise unevenly: took their mean rate, {clock.rate:g} Hz. "
            "Say otherwise with --prf."
        )
    clock.marks = [Mark(times.first_row, 0.0)] + [
        Mark(row, time * tick if tick else None, round(extra / period))
        for row, time, extra in jumps
    ]


def _rounded(value: float, tolerance: float) -> float:
    """With no more digits than its relative error supports."""
    shorter = (float(f"{value:.{digits}g}") for digits in range(4, 13))
    return next((each for each in shorter if abs(each / value - 1) <= tolerance), float(value))
