"""The detector's evidence under a turning antenna: its plots, weighed by their sector's clutter."""

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.records import FramePlots
from streamproc.evidence.turning.arcs import Arc, ArcCutter
from streamproc.evidence.turning.scans import (
    HIT_CHANCE,
    N_SECTORS,
    PASS,
    SPREAD_NATS,
    Searched,
    cells_in_a_sector,
    gates_in_a_cell,
    plots_of,
    sectors_of,
    seen_bins,
)
from streamproc.evidence.turning.sector_map import MEMORY_TURNS, SectorMap
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup

_DOPPLER_ERROR = 0.3  # in Doppler cells
_DOPPLER_CELLS = 2  # from which a track would take a plot
_PRIOR_PLOTS = (
    10.0  # A sector is taken to run at the design rate until it has given more than this.
)


class FramePasses:
    """A plot says little in a sector and a Doppler cell where the clutter gives many."""

    def __init__(self, setup: Setup) -> None:
        self._cutter = ArcCutter(setup)
        self._map = SectorMap(setup)
        self._waiting = np.zeros(0, PASS)  # for the arc that they lie in
        self._counts = np.zeros((N_SECTORS, setup.design.n_pulses))
        self._cells = np.zeros((N_SECTORS, 1))

    def weigh(self, batch: FramePlots, pfa: float, caveat: str | None) -> Plots:
        """Return the plots of the arcs that a batch completes."""
        self._waiting = np.concatenate([self._waiting, _passes_of(batch)])
        powers = batch.scores.cell_levels.power[-batch.span.n_frames :].copy()
        arcs = self._cutter.add(batch.span, powers)
        searched = [self._search(arc, pfa, batch.setup) for arc in arcs]
        labels = {"evidence": "frames", "detector": batch.scores.detector, "caveat": caveat}
        return plots_of(searched, batch.span, batch.setup, **labels)

    def _search(self, arc: Arc, pfa: float, setup: Setup) -> Searched:
        """Weigh the waiting plots that lie in an arc, and drop those that the land explains."""
        inner_frames = arc.frames[arc.inner]
        passes = self._waiting[np.isin(self._waiting["frame"], inner_frames)]
        self._waiting = self._waiting[self._waiting["frame"] > inner_frames[-1]]

        contrasts = self._map.contrasts(arc, arc.cells)
        cells = (arc.frames.searchsorted(passes["frame"]), passes["place"].round().astype(int))
        passes["sea_power"] = 10 ** (contrasts.levels_db[cells] / 10) * contrasts.mean_over_level
        is_of_land = contrasts.is_land[cells] & (contrasts.decibels[cells] < 0)
        passes = passes[~is_of_land]

        at_sea = np.count_nonzero((arc.cells > 0) & ~contrasts.is_land, axis=1)[arc.inner]
        n_cells = np.bincount(sectors_of(arc.azimuths[arc.inner]), at_sea, N_SECTORS)
        rates = self._rates(passes, n_cells, pfa, setup)
        chances = np.minimum(rates * _DOPPLER_CELLS / gates_in_a_cell(setup), HIT_CHANCE)
        # Where plots are more common than designed, evidence is so much cheaper too.
        margins = passes["margin"] * np.log(rates) / np.log(pfa)
        passes["log_ratio"] = np.log(HIT_CHANCE / chances) + margins - SPREAD_NATS
        return Searched(arc, seen_bins(arc, arc.cells), passes)

    def _rates(self, passes: Array, n_cells: Array, pfa: float, setup: Setup) -> Array:
        """Return how often a test gives a plot in the sector and at the Doppler of each of some.

        It also counts them, and the `n_cells` (sectors,) in which they were found.
        """
        n_dopplers = self._counts.shape[1]
        cycles = np.nan_to_num(passes["doppler_hz"]) / setup.stream.prf
        kinds = (
            sectors_of(passes["bearing_deg"]),
            (cycles * n_dopplers).round().astype(int) % n_dopplers,
        )
        rates = (self._counts + _PRIOR_PLOTS) / (self._cells + _PRIOR_PLOTS / pfa)

        kept = np.exp(-n_cells[:, None] / (MEMORY_TURNS * cells_in_a_sector(setup)))
        self._cells = kept * self._cells + n_cells[:, None]
        self._counts *= kept
        np.add.at(self._counts, kinds, 1)
        return np.asarray(rates[kinds].clip(pfa, HIT_CHANCE))


def _passes_of(batch: FramePlots) -> Array:
    """Return a batch's plots as records of PASS, which have yet to be weighed."""
    targets = batch.targets
    passes = np.zeros(len(targets.seeds) if batch.span.azimuths else 0, PASS)
    if not len(passes):
        return passes
    passes["frame"] = batch.span.first_frame + batch.target_frames
    passes["place"] = targets.centres
    passes["width"] = targets.widths
    passes["bearing_deg"] = batch.angles
    passes["doppler_hz"] = targets.frequencies * batch.setup.stream.prf
    passes["doppler_error_hz"] = _DOPPLER_ERROR / batch.setup.frame_period
    passes["power"] = targets.core_powers
    if batch.setup.design.search:  # Only a search's statistic is in nats.
        thresholds = batch.scores.thresholds[batch.hypotheses[targets.seeds]]
        passes["margin"] = batch.values[targets.seeds] - thresholds
    return passes
