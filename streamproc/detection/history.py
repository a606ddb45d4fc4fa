"""Detectors that look back: each test is shown the latest pulses of its bins.

A look is taken at fixed frame numbers, several times in its own length. Its statistic then stands
until the next. No look spans a gap or an unusable cell.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.cells import Looks, StreamTests
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span

_LOOKS_IN_A_LENGTH = 8


class LookLength(NamedTuple):
    n_pulses: int
    n_frames: int  # that hold those pulses

    @property
    def hop(self) -> int:
        """The frames from one look to the next."""
        return max(self.n_frames // _LOOKS_IN_A_LENGTH, 1)


class LookMemory:
    """What one stream's looks need of its earlier batches."""

    def __init__(self) -> None:
        self._last: Span | None = None
        self._length: LookLength | None = None
        self._tails: list[Array] = []
        self._held: Array | None = None

    def looking(
        self,
        tests: StreamTests,
        batch: Windows,
        setup: Setup,
        length: LookLength,
        clean: Windows | None = None,
    ) -> StreamTests:
        """Those of a batch's tests at which a look is due, with their looks.

        Where targets have been laid into the batch, `clean` has its cells without them.
        """
        if length != self._length or not batch.span.follows(self._last):
            self._tails, self._held = [], None
        self._last, self._length, n_frames = batch.span, length, length.n_frames
        cells = [own.restored() for own in (batch, clean) if own is not None]
        tails = self._tails or [np.full((2 * n_frames, *own.shape[1:]), np.nan) for own in cells]
        histories = [np.concatenate(parts) for parts in zip(tails, cells, strict=True)]
        self._tails = [history[-2 * n_frames :].copy() for history in histories]

        tests = tests.select((tests.frames + 1) % length.hop == 0)
        rows, windows = np.divmod(tests.windows, len(setup.layout.firsts))
        ends = rows[:, None] + 2 * n_frames + 1
        bins = setup.layout.firsts[windows, None] + np.arange(tests.n_cells)
        # The nearest other bins train a look. With none, its own bin's look before it does.
        ages, candidates = setup.layout.ages[windows], setup.layout.bins[windows]
        earlier = ends - n_frames * ages[:, :1]
        spoilt = [
            np.pad(np.isnan(own[:, :, 0]).cumsum(axis=0), ((1, 0), (0, 0))) for own in histories
        ]
        whole = spoilt[0][ends, bins] == spoilt[0][ends - n_frames, bins]
        fit = spoilt[-1][earlier, candidates] == spoilt[-1][earlier - n_frames, candidates]
        fit &= ages == ages[:, :1]
        turns = np.arange(setup.design.n_training) % np.maximum(fit.sum(axis=1, keepdims=True), 1)
        chosen = np.take_along_axis(np.argsort(~fit, axis=1, kind="stable"), turns, axis=1)
        training = np.take_along_axis(candidates, chosen, axis=1)
        looks = Looks(length.n_pulses, histories[0], ends, bins, histories[-1], earlier, training)
        usable = whole.all(axis=1) & (fit.any(axis=1) | (not setup.design.n_training))
        return dataclasses.replace(tests, history=looks).select(usable)

    def held(self, statistic: Array, span: Span) -> Array:
        """Statistics (frames, windows, hypotheses), in which each look stands until the next."""
        assert self._length is not None
        before = np.full_like(statistic[:1], np.nan) if self._held is None else self._held
        frames = np.arange(span.first_frame, span.stop)
        latest = (frames + 1) // self._length.hop * self._length.hop - span.first_frame
        statistic = np.concatenate([before, statistic])[latest.clip(0)]
        self._held = statistic[-1:]
        return statistic
