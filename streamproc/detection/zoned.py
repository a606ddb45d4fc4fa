"""A detector on a swath of several range zones."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.choice import Choice
from streamproc.detection.levelling import Gains, level
from streamproc.detection.scorer import Scored, Scorer
from streamproc.detection.search import Search
from streamproc.kernels.normalisation import normalise
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup


class ZonedScorer(Scorer):
    """Each zone has a scorer of its own, fitted to its own clutter. They share their thresholds.

    So that those suit all ranges, the evidence of a search is levelled on the clutter.
    """

    def __init__(
        self, kind: type[Scorer], choice: Choice, calibration: Calibration, tabled: bool
    ) -> None:
        self._kind, self.thresholds_of = kind, kind.thresholds_of
        self.telling = kind.telling
        super().__init__(choice, calibration, tabled=tabled)

    def _prepare(self) -> None:
        setup, batches = self._clutter
        by_zone = zip(*(_shared_out(batch, setup) for batch in batches), strict=True)
        self._scorers = [
            self._kind(self.choice, zone.calibration, (zone, list(own)), tabled=self._tabled)
            for (zone, _), own in zip(setup.zones, by_zone, strict=True)
        ]

    def _parts(self, batch: Windows, setup: Setup) -> list[tuple[Scorer, Windows, Setup]]:
        """Return the scorer, the windows and the setup of each zone that a batch has."""
        zones = setup.calibration.by_zone
        return [
            (self._scorers[zones.index(zone.calibration)], own, zone)
            for (zone, _), own in zip(setup.zones, _shared_out(batch, setup), strict=True)
        ]

    def __call__(self, batch: Windows, setup: Setup) -> Scored:
        if setup.calibration != self._calibration:  # a later one could not be used
            setup = replace(setup, calibration=self._calibration)
        parts = [scorer(own, zone) for scorer, own, zone in self._parts(batch, setup)]
        arrays = (own for own in zip(*parts, strict=True) if own[0] is not None)
        scored = Scored(*(np.concatenate(own, axis=1) for own in arrays))
        self._level(scored.statistic, setup)
        return scored

    def by_itself(self, batch: Windows, setup: Setup) -> Array:
        parts = [scorer.by_itself(own, zone) for scorer, own, zone in self._parts(batch, setup)]
        return self._level(np.concatenate(parts, axis=1), setup)

    @cached_property
    def on_clutter(self) -> Array:
        parts = [scorer.on_clutter for scorer in self._scorers]
        return self._level(np.concatenate(parts, axis=1), self._clutter[0])

    @cached_property
    def _gains(self) -> Gains:
        return level([scorer.on_clutter for scorer in self._scorers], self._clutter[0].first_bins)

    def _level(self, statistic: Array, setup: Setup) -> Array:
        """Apply the gains to a search's evidence, in place."""
        if self._kind is Search:
            statistic *= self._gains.at(setup.first_bins)
        return statistic


def _shared_out(batch: Windows, setup: Setup) -> list[Windows]:
    """Return each zone's windows, with all their cells under test normalised by its own shape.

    A window at a border reaches into the next zone. Zones that are not neighbours have no such
    cell in common, so two copies of the snapshots serve them all.
    """
    zones = setup.calibration.divide(setup.stream.bins)
    if setup.design.normalisation != "whitened" or batch.scale is None or len(zones) < 2:
        return [batch.only(windows) for _, windows in setup.zones]
    copies = [(batch.snapshots.copy(), batch.scale.copy()) for _ in range(2)]
    n_cells = setup.design.n_cells
    for index, ((near, bins), (far, _)) in enumerate(itertools.pairwise(zones)):
        before = slice(max(bins.stop - (n_cells - 1) // 2, 0), bins.stop)
        beyond = slice(bins.stop, bins.stop + n_cells // 2)
        _renormalise(*copies[index % 2], beyond, far, near)
        _renormalise(*copies[(index + 1) % 2], before, near, far)
    versions = [replace(batch, snapshots=snapshots, scale=scale) for snapshots, scale in copies]
    order = [zone for zone, _ in zones]
    return [
        versions[order.index(zone.calibration) % 2].only(windows) for zone, windows in setup.zones
    ]


def _renormalise(
    snapshots: Array, scale: Array, bins: slice, old: Calibration, new: Calibration
) -> None:
    """Take the cells of some bins from one zone's normalisation to another's, in place."""
    cells = snapshots[:, bins].swapaxes(1, 2)
    if not cells.size:
        return
    identity = np.eye(snapshots.shape[2])
    factors = normalise(cells, identity, new.shape).scale
    factors /= normalise(cells, identity, old.shape).scale
    snapshots[:, bins] *= 1 / factors[:, :, None]
    scale[:, bins] *= factors
