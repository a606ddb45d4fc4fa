"""What the spans of some frames show of a radar's bursts, and of its antenna's turning."""

import itertools
import math
from dataclasses import replace

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.scanning import STILL_DEGREES, wrapped
from streamproc.runtime.messages import Span

_STEP_SECONDS = 0.1  # The rate is timed over steps this long, to be rid of an encoder's stairs.
_LONGEST_STEP_DEGREES = 90.0  # over a pause, beyond which whole turns might be missed
_ONE_WAY = 0.7  # An antenna that turns gets this share of the way that it travels.
_NARROWEST_SECTOR = 10.0  # degrees: a smaller movement to and fro is no scan
_MOST_STRETCHES = 64
_FEWEST_FRAMES = 8  # in a stretch


def with_scanning(stream: Stream, spans: list[Span], n_pulses: int) -> Stream:
    """Return the stream with what its source did not know filled in from some rising spans."""
    period = n_pulses / stream.prf
    if not stream.dwell_pulses and (dwell := _usual_dwell(spans, period)):
        n_frames, seconds = dwell
        stream = replace(stream, dwell_pulses=n_frames * n_pulses, dwell_seconds=seconds)
    spans = [span for span in spans if span.azimuths]
    if not (spans or stream.rpm):
        return stream
    if stream.rpm:
        return replace(stream, turning=True, bearing=0.0)

    azimuths = np.concatenate([span.azimuths for span in spans])
    offsets = wrapped(azimuths - azimuths[0])
    arc = np.ptp(np.quantile(offsets, [0.05, 0.95], method="nearest"))
    if arc < STILL_DEGREES:
        bearing = round(float(azimuths[0] + np.median(offsets)), 6) % 360
        return stream if stream.bearing is not None else replace(stream, bearing=bearing)
    if rpm := _rpm(spans, period, arc):
        return replace(stream, turning=True, rpm=rpm, bearing=0.0)
    return replace(stream, turning=True)


def _usual_dwell(spans: list[Span], period: float) -> tuple[int, float] | None:
    """Return the frames of a dwell and the seconds from one to the next, if there are pauses."""
    lengths = []
    pauses = []
    first_frame = None  # of the present dwell, if it has been seen from its start
    longest = n_frames = spans[0].n_frames if spans else 0
    for earlier, later in itertools.pairwise(spans):
        n_frames = later.n_frames + (n_frames if later.follows(earlier) else 0)
        longest = max(longest, n_frames)
        if not later.loses_nothing_since(earlier):
            first_frame = None
        elif later.dwell != earlier.dwell:
            pauses.append(later.epoch - earlier.epoch + (later.first_frame - earlier.stop) * period)
            if first_frame is not None:
                lengths.append(earlier.stop - first_frame)
            first_frame = later.first_frame
    if not pauses:
        return None
    n_frames = int(np.quantile(lengths or [longest], 0.5, method="higher"))
    seconds = n_frames * period + max(float(np.median(pauses)), 0.0)
    return n_frames, float(f"{seconds:.5g}")


def _rpm(spans: list[Span], period: float, arc: float) -> float | None:
    """Return the signed rate, or the mean speed of an antenna that goes to and fro over an arc."""
    moves: list[float] = []
    seconds = 0.0
    for times, path in _paths(spans, period):
        steps = ((times - times[0]) / _STEP_SECONDS).astype(int)
        marks = np.append(np.flatnonzero(np.diff(steps, prepend=-1)), len(times) - 1)
        moves.extend(np.diff(path[marks]))
        seconds += times[-1] - times[0]
    travel = np.abs(moves).sum()
    if not travel or seconds <= 0:
        return None
    if abs(sum(moves)) >= _ONE_WAY * travel:
        return float(f"{sum(moves) / seconds / 6:.5g}")
    return float(f"{travel / seconds / 6:.5g}") if arc >= _NARROWEST_SECTOR else None


def _paths(spans: list[Span], period: float) -> list[tuple[Array, Array]]:
    """Return the times and the unwrapped azimuths of each run of frames that can be followed."""
    runs: list[list[Span]] = []
    for earlier, span in itertools.pairwise([None, *spans]):
        assert span is not None
        if earlier and span.loses_nothing_since(earlier) and not _leaps(earlier, span):
            runs[-1].append(span)
        else:
            runs.append([span])
    paths = []
    for run in runs:
        times = [
            span.epoch - run[0].epoch + np.arange(span.first_frame, span.stop) * period
            for span in run
        ]
        azimuths = np.concatenate([span.azimuths for span in run])
        paths.append((np.concatenate(times), np.unwrap(azimuths, period=360)))
    return paths


def _leaps(earlier: Span, later: Span) -> bool:
    """Whether the antenna turns too far in a pause for the azimuths to show how far."""
    step = abs(wrapped(np.array(earlier.azimuths[-1] - earlier.azimuths[0]))) / earlier.n_frames
    return bool(step * (later.first_frame - earlier.stop) > _LONGEST_STEP_DEGREES)


def frames_of_a_turn(stream: Stream, n_pulses: int) -> int:
    """Return how many frames are sent in one turn of the antenna, or 0 if it does not turn."""
    if not stream.rpm:
        return 0
    frames_a_second = stream.prf / n_pulses
    if stream.dwell_pulses and stream.dwell_seconds:
        frames_a_second = stream.dwell_pulses // n_pulses / stream.dwell_seconds
    return math.ceil(stream.revisit_seconds * frames_a_second)


def spread_over(batches: list[Frames], most_frames: int) -> list[Frames]:
    """Return at most so many of some frames, in stretches that are spread evenly over them."""
    total = sum(batch.span.n_frames for batch in batches)
    if total <= most_frames:
        return batches
    count = min(max(most_frames // _FEWEST_FRAMES, 1), _MOST_STRETCHES)
    firsts = np.arange(count) * total // count
    kept = []
    position = 0
    for batch in batches:
        for first in (firsts - position).tolist():
            low = max(first, 0)
            high = min(first + most_frames // count, batch.span.n_frames)
            if low < high:
                kept.append(batch.part(slice(low, high)))
        position += batch.span.n_frames
    return kept
