"""Steady targets laid into a sea, and sent through a whole chain that is told nothing of them."""

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.arrays import Array
from streamproc.chain.config import chain_config
from streamproc.chain.documents import Document
from streamproc.chain.plan import Plan
from streamproc.detection.plots.extraction import extract
from streamproc.detection.plots.records import FramePlots
from streamproc.model.messages.batches import Frames, Scores
from streamproc.model.messages.calibration import Clutter
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context, Source
from streamproc.runtime.graph import refusing


class InjectedTarget(NamedTuple):
    first: int  # its first bin's position
    extent: int
    frequency: float  # in cycles per pulse


def with_targets(
    sea: Clutter, targets: Sequence[InjectedTarget], power: float, seed: int
) -> Clutter:
    """Each has that power in a sample of each of its bins, and a new phase in every cell.

    It comes from a random angle, or has a random phase in each channel.
    """
    rng, samples = np.random.default_rng(seed), sea.samples.copy()
    steering = sea.stream.steering(samples.shape[1] // sea.stream.n_channels)
    for first, extent, frequency in targets:
        phases = np.exp(2j * np.pi * rng.random((len(samples), 1, extent)))
        tone = steering.drawn(rng, [frequency])
        samples[:, :, first : first + extent] += np.sqrt(power) * phases * tone
    return dataclasses.replace(sea, samples=samples)


class _Held(Source):
    class Settings(settings.Settings):
        calibrating: Any = Field(exclude=True, repr=False)
        counted: Any = Field(exclude=True, repr=False)

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self.stream = dataclasses.replace(settings.counted.stream, n_frames=None, has_truth=False)

    def read(self, batch_frames: int) -> Iterator[Frames]:
        return self.settings.counted.batches()

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Frames]:
        return self.settings.calibrating.batches()


class ChainScores(NamedTuple):
    setup: Setup
    scores: list[Scores]
    pfa: float

    def plots(self, thresholds: Array | None = None) -> Iterator[FramePlots]:
        for scores in self.scores:
            given = {} if thresholds is None else {"thresholds": thresholds}
            yield extract(dataclasses.replace(scores, **given), self.setup)  # type: ignore[arg-type]

    def n_reports(self, thresholds: Array | None = None) -> int:
        return sum(len(found.target_frames) for found in self.plots(thresholds))

    def hits(self, targets: Sequence[InjectedTarget], thresholds: Array | None = None) -> Array:
        """(frames, targets): whether a report holds part of it, within a Doppler cell of it."""
        hits = np.zeros((self.scores[-1].span.stop, len(targets)), bool)
        for found in self.plots(thresholds):
            frames, reports = found.target_frames + found.scores.span.first_frame, found.targets
            for column, (first, extent, frequency) in enumerate(targets):
                apart = abs((reports.frequencies - frequency + 0.5) % 1 - 0.5)
                near = ~(apart * self.setup.design.n_pulses > 1)  # true for an unknown Doppler
                held = (reports.firsts < first + extent) & (reports.lasts >= first)
                hits[frames[near & held], column] = True
        return hits


def through_chain(chain: Document, calibrating: Clutter, counted: Clutter) -> ChainScores:
    """The scores that would reach the sink."""
    source = {"type": _Held, "calibrating": calibrating, "counted": counted}
    tables = copy.deepcopy(chain.tables) | {"source": source, "tracks": {"enabled": False}}
    # The frames that are counted are samples of the sea, and no stream to follow.
    tables["calibration"] = chain.tables.get("calibration", {}) | {"follow": False}
    config = chain_config(dataclasses.replace(chain, tables=tables))
    plan, last = Plan(config, Path()), config.of_type("sink")[0].inputs[0]
    head = plan.calibrate()
    with refusing():
        scores = list(plan.batches(last))
    return ChainScores(
        head.calibrate.stand_in(), scores, config.of_type("detector")[0].settings.pfa
    )
