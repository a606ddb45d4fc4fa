"""What a frame's plot is worth, given the plots that came just before it.

Chance puts plots thinly everywhere, but a jammer or a new sea crowds one Doppler with them, and a
breaking wave gives one in every frame. So a plot in a crowd says little, and one that repeats
another counts only for the time between them. It counts for more if its Doppler is as steady as a
tone's, or if it moves fast.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.records import FramePlots
from streamproc.kernels.lanes import kernel, routine
from streamproc.model.messages.setup import Setup
from streamproc.model.slowness import slowness_of

_NEAR_BINS = 2  # A plot so near to an earlier one repeats it.
_ZONE_BINS = 32  # on each side, in which a crowd is counted
_GATE_CELLS = 2.0  # in Doppler, from which a track would take a plot
_CROWD_FRAMES = 50.0  # over which it is counted
_BURST_NATS = 3.7  # A burst gives at most this much evidence
BURST_SECONDS = 0.5  # in this time,
_BURST_LENGTHS = 4.0  # and as much again for moving by so many times its own length.
# Two plots this far apart in time differ by so many hertz at X band: for a tone, and for a burst.
_STEADY_SECONDS = 0.01
_TONE_HZ = 2.0
_BURST_HZ = 12.0
_MOST_UNSTEADINESS = 6.0  # nats, that a tone must make up for after a burst in its place

_LATEST = np.dtype(
    [
        ("frame", "f8"),
        ("place", "f8"),
        ("moved", "f8"),  # the bins by which the plots before it have lately moved
        ("age", "f8"),  # in how many frames
        ("anchor_frame", "f8"),  # of an earlier plot, with whose Doppler the next is compared
        ("anchor_frequency", "f8"),
        ("unsteadiness", "f8"),
    ]
)
_Latest = Any


class Standing(NamedTuple):
    """Each array is (plots,)."""

    hit_rates: Array  # the share of the latest frames with a plot in its place
    crowding: Array  # the chance that clutter puts a plot in its gate
    allowances: Array  # the most nats that it may count for


class _Scales(NamedTuple):
    period: float
    hertz: float  # of X band, in a cycle per pulse
    steady_frames: float
    pause_seconds: float  # between two bursts of pulses


class PlotHistory:
    """The latest plot of each bin and Doppler cell, and how thickly plots have fallen there."""

    def __init__(self, setup: Setup) -> None:
        stream = setup.stream
        period = setup.frame_period
        slowness = slowness_of(setup)
        self._scales = _Scales(
            period=period,
            hertz=stream.prf * slowness,
            steady_frames=0.99 * _STEADY_SECONDS * slowness / period,
            pause_seconds=(stream.dwell_seconds or 0.0) * (1 - stream.duty),
        )
        shape = (setup.design.n_pulses, len(stream.bins))
        self._latest = np.zeros(shape, _LATEST)
        self._latest["frame"] = -np.inf
        self._cover = np.zeros(shape)
        self._frame = 0

    def add(self, batch: FramePlots, burst_seconds: Array) -> Standing:
        """Take in a batch, and return how each of its plots stands to the earlier ones.

        `burst_seconds` (plots,) say for how long clutter could go on giving each.
        """
        targets = batch.targets
        frames = batch.span.first_frame + batch.target_frames.astype(np.int64)
        hit_rates = np.empty(len(frames))
        crowding = np.empty(len(frames))
        allowances = np.empty(len(frames))
        if len(frames):
            places = targets.centres.astype(float)
            widths = targets.widths.astype(float)
            # With no power, no tone was fitted, and the Doppler is only a name.
            frequencies = np.nan_to_num(targets.frequencies).astype(float)
            is_fitted = targets.core_powers > 0
            plots = (frames, places, widths, frequencies, is_fitted, burst_seconds)
            sent = frames - batch.span.idle  # A crowd does not thin out during a pause.
            _count_crowds((sent, *plots[1:]), self._frame, self._cover, hit_rates, crowding)
            _weigh_repeats(plots, self._scales, self._latest, allowances)
            self._frame = int(sent[-1])
        return Standing(hit_rates, crowding, allowances)


def load_kernels() -> None:
    """Compile the kernels on one plot."""
    one = np.ones(1)
    plots = (np.zeros(1, np.int64), one, one, one, one > 0, one)
    _count_crowds(plots, 0, np.zeros((4, 4)), np.empty(1), np.empty(1))
    _weigh_repeats(plots, _Scales(1.0, 1.0, 1.0, 0.0), np.zeros((4, 4), _LATEST), np.empty(1))


@routine
def _doppler_cell(frequency: float, n_cells: int) -> int:
    return round(frequency * n_cells) % n_cells


@kernel
def _count_crowds(
    plots: tuple, frame: int, cover: Array, hit_rates: Array, crowding: Array
) -> None:
    """Fill in each plot's hit rate and crowding, and add the plots to the cover.

    `cover` (Doppler cells, bins) is the share of the latest frames with a plot in each.
    """
    frames, places, widths, frequencies, _, _ = plots
    n_cells, n_bins = cover.shape
    for index in range(len(frames)):
        if frames[index] != frame:
            cover *= math.exp(-abs(frames[index] - frame) / _CROWD_FRAMES)
            frame = frames[index]
        cell = _doppler_cell(frequencies[index], n_cells)
        row = cover[cell]
        middle = min(max(round(places[index]), 0), n_bins - 1)
        plot_reach = int(widths[index] / 2) + _NEAR_BINS
        total = 0.0
        count = 0
        for position in range(max(middle - _ZONE_BINS, 0), min(middle + _ZONE_BINS, n_bins)):
            if abs(position - middle) > plot_reach:
                total += row[position]
                count += 1
            elif abs(position - middle) < plot_reach:
                row[position] += 1 / _CROWD_FRAMES
        hit_rates[index] = min(row[middle], 1.0)
        by_range = total / max(count, 1)
        if widths[index] > max(n_bins / 2, 2 * _NEAR_BINS):
            by_range = 1.0  # It is a crowd by itself, as a jammer's plot is.
        by_doppler = _other_dopplers(cover, cell, middle)
        crowding[index] = min(_GATE_CELLS * max(by_range, by_doppler), 1.0)


@routine
def _other_dopplers(cover: Array, cell: int, position: int) -> float:
    """Return the mean cover of a bin, away from one Doppler cell. Raised noise covers them all."""
    n_cells = len(cover)
    total = 0.0
    for away in range(2, n_cells - 1):
        total += cover[(cell + away) % n_cells, position]
    return total / max(n_cells - 3, 1)


@kernel
def _weigh_repeats(plots: tuple, scales: _Scales, latest: Array, allowances: Array) -> None:
    """Fill in the most nats that each plot may count for, and note it as the latest there."""
    frames, places, widths, frequencies, is_fitted, burst_seconds = plots
    n_cells, n_bins = latest.shape
    for index in range(len(frames)):
        frame = frames[index]
        place = places[index]
        cell = _doppler_cell(frequencies[index], n_cells)
        middle = min(max(round(place), 0), n_bins - 1)
        earlier = _predecessor(latest, cell, middle, int(widths[index] / 2) + _NEAR_BINS)
        elapsed = frame - earlier.frame
        plot = latest[cell, middle]
        if elapsed * scales.period > max(BURST_SECONDS, scales.period) + scales.pause_seconds:
            _begin(plot, frame, frequencies[index])
            allowances[index] = math.inf
        else:
            moved = place - earlier.place
            latest[cell, middle] = earlier
            n_bursts = _carry_on(plot, elapsed, moved, widths[index], scales)
            n_bursts += elapsed * scales.period / burst_seconds[index]
            allowances[index] = _BURST_NATS * n_bursts
            if is_fitted[index]:
                allowances[index] += _steadiness(plot, frame, frequencies[index], scales)
        plot.frame = frame
        plot.place = place


@routine
def _predecessor(latest: Array, cell: int, middle: int, reach: int) -> _Latest:
    """Return the latest plot near a place. Of several, it is the nearest."""
    n_cells, n_bins = latest.shape
    found = latest[cell, middle]
    for away in range(reach + 1):
        for position in (max(middle - away, 0), min(middle + away, n_bins - 1)):
            for other in (cell, cell - 1, cell + 1):
                if latest[other % n_cells, position].frame > found.frame:
                    found = latest[other % n_cells, position]
    return found


@routine
def _begin(plot: _Latest, frame: int, frequency: float) -> None:
    plot.moved = 0
    plot.age = 0
    plot.anchor_frame = frame
    plot.anchor_frequency = frequency
    plot.unsteadiness = 0


@routine
def _carry_on(plot: _Latest, elapsed: float, moved: float, width: float, scales: _Scales) -> float:
    """Add a step to a path of plots, and return the bursts that it has moved through."""
    kept = math.exp(-elapsed * scales.period / BURST_SECONDS)
    plot.moved = kept * plot.moved + moved
    plot.age = kept * plot.age + elapsed
    speed = abs(plot.moved) / max(plot.age, 1.0)
    return speed * elapsed / (_BURST_LENGTHS * max(width, 1.0))


@routine
def _steadiness(plot: _Latest, frame: int, frequency: float, scales: _Scales) -> float:
    """Return what a plot adds to the log likelihood ratio of a tone against a burst.

    Each has a Cauchy law for its change of Doppler. Only a new peak of the sum counts.
    """
    if frame - plot.anchor_frame < scales.steady_frames:
        return 0.0
    change_hz = ((frequency - plot.anchor_frequency + 0.5) % 1 - 0.5) * scales.hertz
    of_tone = _TONE_HZ / (_TONE_HZ**2 + change_hz**2)
    of_burst = _BURST_HZ / (_BURST_HZ**2 + change_hz**2)
    lead = math.log(of_tone / of_burst) - plot.unsteadiness
    plot.anchor_frame = frame
    plot.anchor_frequency = frequency
    plot.unsteadiness = min(max(-lead, 0.0), _MOST_UNSTEADINESS)
    return max(lead, 0.0)
