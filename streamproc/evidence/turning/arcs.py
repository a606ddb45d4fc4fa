"""Cutting the stream of a turning antenna into arcs, each with some frames to either side."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span

GUARD_BEAMS = 1.25  # A target's echo reaches so far to each side,
SIDE_BEAMS = 3.0  # and the clutter beside it is taken from so much more.


class Arc(NamedTuple):
    """Some frames in a row. The `inner` ones are to be searched, and no other arc has those."""

    frames: Array  # (frames,): their numbers
    azimuths: Array  # (frames,), unwrapped
    cells: Array  # (frames, bins)
    inner: slice


class ArcCutter:
    """Gives an arc at the end of each step, which leaves its last frames to the next."""

    def __init__(self, setup: Setup) -> None:
        self._step_frames = setup.step_frames
        self._margin = math.ceil((GUARD_BEAMS + SIDE_BEAMS) * setup.beam_frames)
        self._previous: Span | None = None
        self._parts: list[tuple[Array, Array, Array]] = []
        self._n_searched = 0  # of the frames in the parts

    def add(self, span: Span, cells: Array) -> Iterator[Arc]:
        """Take in a batch's cells (frames, bins), and yield the arcs that it completes."""
        previous = self._previous
        self._previous = span
        if not (span.azimuths and span.loses_nothing_since(previous)):
            self._parts = []
            self._n_searched = 0
        if not span.azimuths:
            return
        self._parts.append((np.arange(span.first_frame, span.stop), np.array(span.azimuths), cells))
        for stop in span.step_stops(self._step_frames, previous):
            frames, azimuths, held = map(np.concatenate, zip(*self._parts, strict=True))
            count = int(frames.searchsorted(stop))
            inner = slice(self._n_searched, count - self._margin)
            if inner.start >= inner.stop:
                continue
            yield Arc(frames[:count], np.unwrap(azimuths[:count], period=360), held[:count], inner)
            first = max(inner.stop - self._margin, 0)
            self._parts = [(frames[first:], azimuths[first:], held[first:])]
            self._n_searched = inner.stop - first
