"""Plots as the tracker's roles take them, and how thickly those of the frames fall."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.stream import Stream
from streamproc.tracking.state import Radar

# What is not known of a plot is NaN.
PLOT = np.dtype(
    [
        ("scan", "i8"),  # for a frame's plot, the number of that frame
        ("place", "f8"),
        ("width", "f8"),  # in bins
        ("doppler", "f8"),
        ("doppler_variance", "f8"),
        ("bearing", "f8"),  # in radians
        ("power", "f8"),
        ("sea", "f8"),  # the level of the clutter around it, in dB
        ("log_ratio", "f8"),
        ("path_log_ratio", "f8"),
        ("fixed_since", "f8"),
        ("crowding", "f8"),  # the share of its range zone that plots of its Doppler cover
        ("taken", "?"),
    ],
    align=True,
)
GATE_BINS = 3.0  # what a plot of one bin covers: a track this near may take it
_ZONE_BINS = 64
_MEMORY_FRAMES = 50
_MOST_LOG_RATIO = 100.0  # More confirms a track no sooner, and could overflow.


class Scan(NamedTuple):
    """One look of a source at the swath. Its time counts from frame 0."""

    kind: int
    seconds: float
    duration: float
    miss_log_ratio: float
    seen: Array  # (bins,)
    plots: Array  # in the order of their places


def records_of(batch: Plots, stream: Stream) -> Array:
    """Return a batch's plots as records of PLOT, in the order of their scans and places."""

    def column(values: Array | None) -> Array:
        return np.full(len(batch.scan), np.nan) if values is None else values

    plots = np.zeros(len(batch.scan), PLOT)
    if not len(plots):
        return plots
    plots["scan"] = batch.scan
    plots["place"] = stream.places_at(batch.range_m)
    plots["width"] = np.fmax(column(batch.extent_m) / abs(stream.range_step), 1)
    plots["doppler"] = column(batch.doppler_hz)
    plots["bearing"] = np.radians(column(batch.bearing_deg))
    plots["log_ratio"] = batch.log_ratio.clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    plots["path_log_ratio"] = column(batch.path_log_ratio)
    plots["fixed_since"] = column(batch.fixed_since) - stream.offset

    errors = column(batch.doppler_error_hz)
    errors = np.where(errors > 0, errors, 1 / batch.scan_durations[batch.scan])
    plots["doppler_variance"] = errors**2
    strengths = column(batch.strength_db)
    powers = strengths if batch.power_db is None else batch.power_db
    plots["power"] = 10 ** (powers / 10)
    plots["sea"] = powers - strengths
    return plots[np.lexsort((plots["place"], plots["scan"]))]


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
