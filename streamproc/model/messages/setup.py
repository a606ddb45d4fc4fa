"""The first message of a stream: all that a stage must know before the first frame."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from streamproc.errors import StreamprocError
from streamproc.model.geometry import Layout
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.rows import ROW_SECONDS
from streamproc.model.scanning import USUAL_BEAMWIDTH
from streamproc.runtime.messages import Message, Opening


@dataclass(frozen=True, eq=False)
class Outline(Opening):
    """The setup of a stage that stands before the normaliser, while it helps to calibrate."""

    stream: Stream
    design: Design

    @property
    def frame_period(self) -> float:
        return self.design.n_pulses / self.stream.prf

    @property
    def frame_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"samples": (self.design.length, len(self.stream.bins))}


@dataclass(frozen=True, eq=False)
class Setup(Opening):
    """What every stage is told before the first frame."""

    kind = "setup"

    stream: Stream
    calibration: Calibration
    # In a part of a split swath: which of its stream's windows it tests, and the unsplit stream.
    owned: tuple[int, int] | None = None
    whole: Stream | None = None

    @property
    def design(self) -> Design:
        return self.calibration.design

    @property
    def first_frame(self) -> int:
        return self.stream.first_frame

    @property
    def frame_period(self) -> float:
        return self.design.n_pulses / self.stream.prf

    @property
    def step_frames(self) -> int:
        """The frames from one row of a track to the next."""
        return max(int(ROW_SECONDS / self.frame_period + 1e-9), 1)

    @property
    def beam_frames(self) -> float:
        """The frames in which a turning antenna moves by its beamwidth."""
        return (self.stream.beamwidth or USUAL_BEAMWIDTH) / self.frame_degrees

    @property
    def frame_degrees(self) -> float:
        """The angle by which a turning antenna moves for each frame that it sends, on average."""
        return 360 * self.frame_period / (self.stream.revisit_seconds * self.stream.duty)

    @functools.cached_property
    def layout(self) -> Layout:
        layout = self.design.layout(self.stream)
        return layout.select(slice(*self.owned)) if self.owned else layout

    @functools.cached_property
    def first_bins(self) -> np.ndarray:
        """The number of each window's first bin."""
        return self.stream.bins[self.layout.firsts]

    @property
    def zones(self) -> list[tuple["Setup", slice]]:
        """For each range zone, a setup that owns just its windows, and which of these they are."""
        return self._zones if self.calibration.zones else [(self, slice(None))]

    @functools.cached_property
    def _zones(self) -> list[tuple["Setup", slice]]:
        first = self.owned[0] if self.owned else 0
        return [
            (replace(self, calibration=own, owned=(first + at.start, first + at.stop)), at)
            for own, at in self.calibration.divide(self.first_bins + (self.design.n_cells - 1) // 2)
        ]

    @property
    def clear_windows(self) -> np.ndarray:
        """Which windows hold no excluded bin. There must be one."""
        bins = self.first_bins[:, None] + np.arange(self.design.n_cells)
        if not np.any(clear := ~np.isin(bins, self.stream.excluded).any(axis=1)):
            raise StreamprocError(
                f"Every window of {self.design.n_cells} bins holds an excluded bin, so none can "
                "calibrate. Exclude fewer bins, or lower model.n_cells."
            )
        return np.asarray(clear)

    @functools.cached_property
    def frame_shapes(self) -> dict[str, tuple[int, ...]]:
        length, size = self.calibration.basis.shape
        n_bins, n_windows = len(self.stream.bins), len(self.layout.firsts)
        return {
            "samples": (length, n_bins),
            "snapshots": (n_bins, size),
            "cells": (n_windows, self.design.n_training),
            "echoes": (n_bins, size),
            "statistic": (n_windows, len(self.design.signals)),
        }


@dataclass(frozen=True, eq=False)
class Recalibration(Message):
    """A new calibration. It is sent seconds ahead, so that the stages can get ready for it."""

    kind = "recalibration"
    lasting = True

    first_frame: int  # a batch starts here, unless the frame is lost
    calibration: Calibration

    def applied_to(self, setup: Setup) -> Setup:
        """The stages of a process share the result, and so what is worked out from it."""
        made = vars(self).setdefault("_made", {})
        return made.setdefault(
            (setup.stream, setup.owned), replace(setup, calibration=self.calibration)
        )
