"""The true paths of a synthetic source's targets, worked out again from its settings."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from streamproc.io.sources.echoes import Echo, Target
from streamproc.model.messages.stream import Stream
from streamproc.scoring.gates import GRACE_SECONDS
from streamproc.scoring.truth import Truth

_POINTS_PER_SECOND = 20


class SyntheticPaths:
    """Gives the truth of any stretch of a synthetic run, so that none has to be stored."""

    def __init__(self, source: Mapping[str, Any], stream: Stream) -> None:
        """`source` is the resolved table of settings, and `stream` has the range bins."""
        self._step = stream.range_step if len(stream.bins) > 1 else source["range_step"]
        self._first_range = float(stream.ranges[0] - self._step * (stream.bins[0] - 1))
        is_line = source.get("element_spacing") and source["n_channels"] > 1
        self._has_bearings = bool(is_line or source.get("rpm"))
        bearing = 0.0 if source.get("rpm") else source.get("bearing")
        stream = replace(stream, carrier=source.get("carrier"), bearing=bearing)
        unused = np.random.default_rng(0)
        self._echoes = {
            number: Echo(Target(**target), stream, self._step, unused)
            for number, target in enumerate(source["targets"], 1)
        }

    @classmethod
    def of(cls, config: Mapping[str, Any], stream: Stream) -> Self | None:
        """Give the paths of a resolved config, or None if its source is not the synthetic one."""
        source = config.get("source", {})
        return cls(source, stream) if source.get("type") == "synthetic" else None

    @property
    def targets(self) -> list[int]:
        """The targets' numbers, which count from 1."""
        return list(self._echoes)

    def between(self, start: float, stop: float) -> list[Truth]:
        """Give the paths that a track could be on between two times, in seconds.

        Their points lie on a fixed grid, so the truth does not depend on where a stream is cut.
        """
        first = math.floor((start - GRACE_SECONDS) * _POINTS_PER_SECOND) - 1
        last = math.ceil(stop * _POINTS_PER_SECOND) + 1
        grid = np.arange(first, last + 1) / _POINTS_PER_SECOND
        truths = []
        for number, echo in self._echoes.items():
            seconds = np.unique(grid.clip(echo.target.start, echo.target.stop))
            if len(seconds) > 1:
                truths.append(self._truth(number, echo, seconds))
        return truths

    def _truth(self, number: int, echo: Echo, seconds: np.ndarray) -> Truth:
        target = echo.target
        half_extent = (target.extent - 1) / 2
        ranges = self._first_range + self._step * (echo.places(seconds) + half_extent - 1)
        bearings = echo.bearings(seconds) if self._has_bearings and ranges.min() > 0 else None
        return Truth(number, seconds, ranges, bearings, extent_m=2 * half_extent * self._step)
