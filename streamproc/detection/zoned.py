"""A detector on a swath of several range zones."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.choice import Choice
from streamproc.detection.scorer import Scored, Scorer
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup


class ZonedScorer(Scorer):
    """Each zone has a scorer of its own, fitted to its own clutter. They share their thresholds."""

    def __init__(
        self, kind: type[Scorer], choice: Choice, calibration: Calibration, tabled: bool
    ) -> None:
        self._kind, self.thresholds_of = kind, kind.thresholds_of
        self.telling = kind.telling
        super().__init__(choice, calibration, tabled=tabled)

    def _prepare(self) -> None:
        setup, batches = self._clutter
        self._scorers = [
            self._kind(
                self.choice,
                own.calibration,
                (own, [batch.only(at) for batch in batches]),
                tabled=self._tabled,
            )
            for own, at in setup.zones
        ]

    def __call__(self, batch: Windows, setup: Setup) -> Scored:
        if setup.calibration != self._calibration:  # a later one could not be used
            setup = replace(setup, calibration=self._calibration)
        zones = setup.calibration.by_zone
        parts = [
            self._scorers[zones.index(own.calibration)](batch.only(at), own)
            for own, at in setup.zones
        ]
        arrays = (own for own in zip(*parts, strict=True) if own[0] is not None)
        return Scored(*(np.concatenate(own, axis=1) for own in arrays))

    def by_itself(self, batch: Windows, setup: Setup) -> Array:
        zones = setup.calibration.by_zone
        parts = [
            self._scorers[zones.index(zone.calibration)].by_itself(batch.only(windows), zone)
            for zone, windows in setup.zones
        ]
        return np.concatenate(parts, axis=1)

    @cached_property
    def on_clutter(self) -> Array:
        return np.concatenate([scorer.on_clutter for scorer in self._scorers], axis=1)
