"""The detector's plots, and how thickly they fall where each one lies."""

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.extraction import Plots
from streamproc.kernels.lanes import kernel
from streamproc.tracking.state import Radar

PLOT = np.dtype(
    [
        ("frame", "i8"),
        ("place", "f8"),
        ("width", "f8"),  # in bins
        ("doppler", "f8"),
        ("power", "f8"),  # NaN if it is unknown
        ("crowding", "f8"),  # the share of its range zone that plots of its Doppler cover
        ("taken", "?"),
    ],
    align=True,
)
GATE_BINS = 3.0  # what a plot of one bin covers: a track this near may take it
_ZONE_BINS = 64
_MEMORY_FRAMES = 50


def measurements_of(batch: Plots) -> Array:
    """In the order of their frames and places. Hypotheses with no Doppler count as 0 Hz."""
    targets = batch.targets
    plots = np.zeros(len(targets.seeds), PLOT)
    plots["frame"] = batch.target_frames + batch.span.first_frame
    plots["place"], plots["width"] = targets.centres, targets.widths
    plots["doppler"] = np.where(np.isnan(targets.frequencies), 0, targets.frequencies)
    plots["doppler"] *= batch.setup.stream.prf
    plots["power"] = targets.core_powers
    return plots[np.lexsort((plots["place"], plots["frame"]))]


class PlotDensity:
    """The share of each range zone that plots have lately covered, by Doppler.

    A plot is worth little where the sea gives many. So a jammer or a new sea starts no track.
    """

    def __init__(self, radar: Radar) -> None:
        n_zones, n_cells = max(radar.n_bins // _ZONE_BINS, 1), round(radar.prf * radar.period)
        # Even in a bin or two, one target is not to fill a zone.
        self.zone_bins, self._period = max(radar.n_bins / n_zones, 2 * GATE_BINS), radar.period
        self.shares = np.zeros((n_zones, 2 * n_cells))  # in half Doppler cells

    def add(self, plots: Array, n_frames: int) -> None:
        """Take in the plots of some frames, and note each one's crowding."""
        weight = min(n_frames / _MEMORY_FRAMES, 1)
        self.shares *= 1 - weight
        _add(plots, self.zone_bins, self._period, n_frames, weight, self.shares)


@kernel
def _add(
    plots: Array, zone_bins: float, period: float, n_frames: int, weight: float, shares: Array
) -> None:
    now, n_halves = np.zeros_like(shares), shares.shape[1]
    for plot in plots:
        zone, half = int(plot.place / zone_bins), round(2 * plot.doppler * period)
        for near in range(half - 1, half + 2):
            now[zone, near % n_halves] += (plot.width + GATE_BINS - 1) / zone_bins / n_frames
    shares += weight * now
    for plot in plots:
        at = int(plot.place / zone_bins), round(2 * plot.doppler * period) % n_halves
        plot.crowding = max(now[at], shares[at])
