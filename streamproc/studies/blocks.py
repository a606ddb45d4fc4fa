"""Blocks of target-free trials. A block holds all that a worker needs to make them.

Trials are frames, which go through the stages of a run. The windows that are tested in them never
overlap, so that each can be given a target of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, blanked
from streamproc.model.laws.draws import model_trials
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span

_TRIALS_AT_ONCE = 2000
_MOST_REPEATS = 2  # of a long trial: more targets in the same clutter would tell little more


class Trials(NamedTuple):
    frames: Frames
    rows: Array  # of each trial: its last frame in these
    windows: Array  # and its window


@dataclass(frozen=True)
class ModelBlock:
    """Independent trials of the paper's model: a frame each, with one window and its training."""

    stream: Stream
    prior: Array  # Σ (N, N)
    eta: float | None  # None keeps R at Σ

    def setup(self, calibration: Calibration) -> Setup:
        return Setup(self.stream, calibration, owned=(0, 1))

    def trials(
        self, rng: np.random.Generator, setup: Setup, count: int, span: int
    ) -> Iterator[Trials]:
        """Each has `span` frames of its own."""
        for done in range(0, count, step := max(_TRIALS_AT_ONCE // span, 1)):
            size = min(step, count - done)
            samples = model_trials(rng, self.prior, self.eta, len(self.stream.bins), size * span)
            frames = Frames(Span(0, len(samples)), samples)
            yield Trials(frames, np.arange(span - 1, len(samples), span), np.zeros(size, int))


@dataclass(frozen=True)
class SeaBlock:
    """The windows of some consecutive frames of a sea."""

    clutter: Clutter
    lead: int  # its first frames only train: they belong to the block before

    def setup(self, calibration: Calibration) -> Setup:
        return Setup(self.clutter.stream, calibration)

    def trials(
        self, rng: np.random.Generator, setup: Setup, count: int, span: int
    ) -> Iterator[Trials]:
        """Evenly spread windows, each more than once if `count` is more than there are.

        Those of one window lie `span` frames apart.
        """
        samples, clear = self.clutter.samples, np.flatnonzero(setup.clear_windows)
        n_places = -(-(len(samples) - self.lead) // span) * len(clear)
        count = count if span == 1 else min(count, _MOST_REPEATS * n_places)
        picks = np.arange(count) * n_places // max(count, 1)
        rows, windows = picks // len(clear) * span + self.lead, clear[picks % len(clear)]
        repeats = np.arange(count) - np.searchsorted(picks, picks)
        n_cells = setup.design.n_cells
        turns = repeats * n_cells + setup.layout.firsts[windows] % n_cells
        # Nothing may train across a gap, so the frames just before one are unusable.
        spoilt = np.zeros(samples.shape[::2], bool)
        for start in self.clutter.stretches[1:]:
            spoilt[max(start - self.lead, 0) : start] = True
        frames = Frames(Span(0, len(samples)), blanked(samples, spoilt))
        for turn in np.unique(turns):
            yield Trials(frames, rows[turns == turn], windows[turns == turn])
