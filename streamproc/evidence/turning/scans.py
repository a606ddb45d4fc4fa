"""What both kinds of evidence under a turning antenna give: the passes of an arc, as `Plots`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array, decibels
from streamproc.evidence.turning.arcs import Arc
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span
from streamproc.tracking.constants import PLOT_WIDTH, RANGE_ERROR

HIT_CHANCE = 0.8  # that a pass over a target gives a plot
MOST_LOG_RATIO = 8.0  # No tail is known so far out that one pass may count for more.
SPREAD_NATS = 1.1  # A target's plots have many rarities, which makes each less likely by this.
N_SECTORS = 8  # in each of which the clutter's plots are counted
_BEARING_ERROR = 0.2  # in beamwidths

PASS = np.dtype(
    [
        ("frame", "i8"),
        ("place", "f8"),  # in bins from the first of the swath
        ("width", "f8"),  # in bins
        ("bearing_deg", "f8"),
        ("doppler_hz", "f8"),
        ("doppler_error_hz", "f8"),
        ("power", "f8"),
        ("sea_power", "f8"),
        ("margin", "f8"),  # the detector's evidence beyond its threshold, in nats
        ("log_ratio", "f8"),
    ]
)


class Searched(NamedTuple):
    """An arc, and what was found in it."""

    arc: Arc
    seen: Array  # (bins,)
    passes: Array  # records of PASS


def seen_bins(arc: Arc, powers: Array) -> Array:
    """Say which bins (bins,) had usable powers (frames, bins) in most of an arc's inner frames."""
    return np.asarray((powers[arc.inner] > 0).mean(axis=0) > 0.5)


def cells_in_a_sector(setup: Setup) -> float:
    """Return how many cells of one sector the beam passes over in a turn."""
    return 360 / N_SECTORS / setup.frame_degrees * len(setup.stream.bins)


def sectors_of(bearings_deg: Array) -> Array:
    """Return the sector that each of some bearings lies in, counted clockwise from north."""
    return np.asarray((bearings_deg % 360 * (N_SECTORS / 360)).astype(int) % N_SECTORS)


def gates_in_a_cell(setup: Setup) -> float:
    """Return one bin of one frame, as a share of the area for which a plot's ratio holds."""
    frames = PLOT_WIDTH * _BEARING_ERROR * max(setup.beam_frames, 1.0)
    return 1 / (frames * PLOT_WIDTH * RANGE_ERROR)


def plots_of(searched: Sequence[Searched], span: Span, setup: Setup, **labels: Any) -> Plots:
    """Put some arcs, which ended in a span, into metres and seconds. Each is one scan."""
    stream = setup.stream
    arcs = [each.arc for each in searched]
    passes = np.concatenate([np.zeros(0, PASS), *(each.passes for each in searched)])
    middles = np.array([arc.frames[arc.inner].mean() + 0.5 for arc in arcs])
    stops = np.array([arc.frames[-1] + 1 for arc in arcs])
    # Each arc reaches to the next one's first frame, so that together they leave nothing out.
    ends_deg = [arc.azimuths[[arc.inner.start, arc.inner.stop]] for arc in arcs]
    bearing_error_deg = _BEARING_ERROR * max(setup.beam_frames, 1.0) * setup.frame_degrees
    return Plots(
        span,
        scan_seconds=stream.offset + middles * setup.frame_period,
        scan_durations=2 * (stops - middles) * setup.frame_period,
        miss_log_ratios=np.full(len(arcs), np.log(1 - HIT_CHANCE)),
        seen=np.array([each.seen for each in searched], bool).reshape(-1, len(stream.bins)),
        arcs_deg=np.array(ends_deg, float).reshape(-1, 2),
        scan=np.repeat(np.arange(len(arcs)), [len(each.passes) for each in searched]),
        range_m=stream.metres_at(passes["place"]),
        log_ratio=passes["log_ratio"].clip(max=MOST_LOG_RATIO),
        extent_m=passes["width"] * abs(stream.range_step),
        doppler_hz=passes["doppler_hz"],
        doppler_error_hz=passes["doppler_error_hz"],
        bearing_deg=passes["bearing_deg"] % 360,
        bearing_error_deg=np.full(len(passes), bearing_error_deg),
        power_db=decibels(passes["power"]),
        strength_db=decibels(passes["power"]) - decibels(passes["sea_power"]),
        **labels,
    )
