"""The power's evidence under a turning antenna: the peaks that stand over the clutter."""

import math

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array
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
from streamproc.evidence.turning.sector_map import MEMORY_TURNS, Contrasts, SectorMap
from streamproc.evidence.turning.tails import DopplerShares, Tails
from streamproc.model.beams import pulses_of
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.tracking.constants import PLOT_WIDTH

_CELL = np.dtype([("power", "f4"), ("lagged", "c8")])
_DOPPLER_ERROR = 0.15  # over the length of a pass,
_LEAST_DOPPLER_ERROR_HZ = 8.0  # but no less than a boat's roll gives.
_LEAST_RARITY = 2.3  # A commoner peak is no plot,
_LEAST_LOG_RATIO = 2.0  # and nor is one that says less with its Doppler too.
_PEAK_BEAMS = 0.75  # A peak is the highest cell within so much, and its centroid is taken there.


class PowerPasses:
    """Finds the passes of the beam over targets by their power alone."""

    def __init__(self, setup: Setup) -> None:
        self._cutter = ArcCutter(setup)
        self._map = SectorMap(setup)
        self._reach = math.ceil(_PEAK_BEAMS * setup.beam_frames)
        self._gates_in_a_cell = gates_in_a_cell(setup)
        gates_in_a_sector = cells_in_a_sector(setup) * self._gates_in_a_cell
        # The kinds of clutter are the sea of each sector, and then the land.
        self._tails = Tails(N_SECTORS + 1, MEMORY_TURNS * gates_in_a_sector)

        pass_seconds = max(setup.beam_frames, 1.0) * setup.frame_period
        self._doppler_error_hz = max(_DOPPLER_ERROR / pass_seconds, _LEAST_DOPPLER_ERROR_HZ)
        gate_hz = PLOT_WIDTH * self._doppler_error_hz
        self._dopplers = DopplerShares(N_SECTORS, setup.stream.prf, gate_hz)

    def weigh(self, scores: Scores, setup: Setup) -> Plots:
        """Return the plots of the arcs that a batch completes."""
        powers = scores.cell_levels.power[-scores.span.n_frames :]
        cells = np.zeros(powers.shape, _CELL)
        cells["power"] = powers
        if scores.echoes is not None:
            pulses = pulses_of(scores.echoes, setup.calibration)
            cells["lagged"] = np.einsum("fbcn,fbcn->fb", pulses[..., 1:], pulses[..., :-1].conj())
        searched = [self._search(arc, setup) for arc in self._cutter.add(scores.span, cells)]
        return plots_of(searched, scores.span, setup, evidence="power")

    def _search(self, arc: Arc, setup: Setup) -> Searched:
        """Find an arc's peaks, learn their tails, and weigh the rare ones."""
        contrasts = self._map.contrasts(arc, arc.cells["power"])
        highest = ndimage.maximum_filter(contrasts.powers, (2 * self._reach + 1, 3))
        is_peak = (contrasts.powers == highest) & (contrasts.decibels > 0)
        frames, bins = np.nonzero(is_peak[arc.inner])
        frames += arc.inner.start

        kinds = np.where(contrasts.is_land, N_SECTORS, sectors_of(arc.azimuths)[:, None])
        is_judged = np.isfinite(contrasts.decibels[arc.inner])
        n_cells = np.bincount(kinds[arc.inner][is_judged], minlength=N_SECTORS + 1)
        heights_db = contrasts.decibels[frames, bins]
        self._tails.learn(kinds[frames, bins], heights_db, n_cells * self._gates_in_a_cell)
        rarities = np.minimum(  # What counts as land has sea beside it.
            self._tails.rarities(kinds[frames, bins], heights_db),
            self._tails.rarities(sectors_of(arc.azimuths[frames]), heights_db),
        )
        is_plot = rarities > _LEAST_RARITY
        passes = self._measure(arc, contrasts, frames[is_plot], bins[is_plot], setup)
        passes["doppler_error_hz"] = self._doppler_error_hz
        shares = self._dopplers.shares(sectors_of(passes["bearing_deg"]), passes["doppler_hz"])
        passes["log_ratio"] = rarities[is_plot] + np.log(HIT_CHANCE / shares) - SPREAD_NATS
        passes = passes[passes["log_ratio"] > _LEAST_LOG_RATIO]
        return Searched(arc, seen_bins(arc, arc.cells["power"]), passes)

    def _measure(
        self, arc: Arc, contrasts: Contrasts, frames: Array, bins: Array, setup: Setup
    ) -> Array:
        """Return the centroids of some peaks, and their Dopplers by the pulse-pair estimate."""
        n_frames, n_bins = arc.cells.shape
        rows = (frames[:, None] + np.arange(-self._reach, self._reach + 1)).clip(0, n_frames - 1)
        columns = bins[:, None] + np.arange(-1, 2)
        is_inside = (columns >= 0) & (columns < n_bins)
        cells = arc.cells[rows[:, :, None], columns.clip(0, n_bins - 1)[:, None]]
        levels = 10 ** (contrasts.levels_db[frames, bins] / 10)
        weights = np.fmax(cells["power"] - levels[:, None, None], 0) * is_inside[:, None]
        weights = np.maximum(weights, np.finfo(np.float32).tiny)
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        lagged = np.nansum(cells["lagged"][:, :, 1], axis=1)

        passes = np.zeros(len(frames), PASS)
        passes["frame"] = arc.frames[frames]
        passes["place"] = (weights.sum(axis=1) * columns).sum(axis=1)
        passes["width"] = 1
        passes["bearing_deg"] = (weights.sum(axis=2) * arc.azimuths[rows]).sum(axis=1)
        cycles = np.where(lagged == 0, np.nan, np.angle(lagged) / (2 * np.pi))
        passes["doppler_hz"] = setup.stream.prf * cycles
        passes["power"] = np.fmax.reduce(cells["power"][:, :, 1], axis=1)
        passes["sea_power"] = levels * contrasts.mean_over_level
        return passes
