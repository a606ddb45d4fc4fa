"""The sliding training window: which cells estimate the clutter of each cell under test.

These are the paper's secondary data. `model.geometry` has the rule that picks them.
"""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.kernels.filters import Filters
from streamproc.kernels.training import TrainingWindow, weights_of
from streamproc.model.messages.batches import Snapshots, Windows
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Estimator
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Message, Span


class TrainingSelector:
    """Picks the training cells, which may lie before a pause but never before a gap.

    A search censors target-like ones.
    """

    def __init__(self, setup: Setup) -> None:
        self._window = TrainingWindow(setup.layout)
        self._last: Span | None = None
        self._adopt(setup)

    def _adopt(self, setup: Setup) -> None:
        self._setup = setup
        self._filters = [
            (Filters(bank.weights, bank.whitener, bank.rank), bank.limits, bins)
            for zone, bins in setup.calibration.divide(setup.stream.bins)
            if (bank := zone.filters)
        ]
        if self._filters:
            self._window.revise(lambda snapshots, scale: self._inspect(snapshots, scale)[1])

    def _inspect(self, snapshots: Array, scale: Array) -> tuple[Array, Array]:
        """Which cells look like a target, and the texture of each."""
        suspects, textures = np.empty(scale.shape, bool), np.empty(scale.shape)
        for filters, limits, bins in self._filters:
            suspects[:, bins], textures[:, bins] = filters.inspect(snapshots[:, bins], limits)
        return suspects, textures * scale**2

    def __call__(self, batch: Snapshots, setup: Setup) -> Windows:
        if not batch.span.loses_nothing_since(self._last):
            self._window.forget()
        if setup is not self._setup:
            self._adopt(setup)
        self._last = batch.span
        given, suspects, textures = batch.cell_levels, None, None
        scale = np.ones(given.power.shape) if given.scale is None else given.scale
        if self._filters:
            suspects, textures = self._inspect(batch.snapshots, scale)
            if given.clipped is not None:
                suspects |= given.clipped
        snapshots, cells, scale, levels = self._window(batch.snapshots, scale, suspects, textures)
        weights = self._weights(snapshots, cells)
        return Windows(
            batch.span, batch.picture, snapshots, cells, weights, scale, levels, cell_levels=given
        )

    def _weights(self, snapshots: Array, cells: Array) -> Array | None:
        estimator, calibration = self._setup.design.estimator, self._setup.calibration
        if estimator == "scm" or calibration.prior is None or not cells.size:
            return None
        parts = [
            weights_of(estimator, snapshots, cells[:, at], zone.calibration.prior, calibration.eta)
            for zone, at in self._setup.zones
        ]
        return np.concatenate(parts, axis=1)


class Training(Stage):
    """Gives each window its training cells, whose scatter matrix the detector sums."""

    takes, gives = Snapshots, Windows

    class Settings(settings.Settings):
        estimator: Estimator = Field(default="scm", description="'scm', 'nscm' or 'fixed-point'")

    def start(self, setup: Setup) -> Iterable[Message]:
        if setup.design.estimator != (estimator := self.settings.estimator):
            raise StreamprocError(
                f"{self.context.name}.estimator is '{estimator}', and the stream was calibrated "
                f"for '{setup.design.estimator}'. A chain has one estimator."
            )
        self._trainer = TrainingSelector(setup)
        yield setup

    def process(self, batch: Snapshots) -> Iterable[Message]:
        yield self._trainer(batch, self.setup)
