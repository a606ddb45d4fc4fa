"""Scans as the long looks and the power test make them, in bins, and the plots that they become."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array, decibels
from streamproc.detection.cancellation import memory_pulses
from streamproc.detection.plots.records import sea_around
from streamproc.model.beams import bearing_error_deg
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup

PEAK = np.dtype(
    [
        ("place", "f8"),  # in bins from the first of the swath
        ("width", "f8"),  # in bins
        ("power", "f8"),  # in a sample
        ("doppler_hz", "f8"),
        ("doppler_error_hz", "f8"),
        ("angle_deg", "f8"),  # off a line array's broadside
        ("log_ratio", "f8"),
        ("worth", "f8"),
        ("path_log_ratio", "f8"),
        ("rate", "f8"),  # in bins a second
        ("rate_error", "f8"),
    ]
)


class Scan(NamedTuple):
    """One look at the whole swath."""

    seconds: float  # of its middle, from frame 0
    duration: float
    last_frame: int
    miss_log_ratio: float
    seen: Array  # (bins,)
    peaks: Array  # records of PEAK, with NaN for what is not known


def plots_of(
    scans: Sequence[Scan],
    scores: Scores,
    setup: Setup,
    evidence: str,
    max_speed_m_s: float,
    detector: str = "",
    caveat: str | None = None,
) -> Plots:
    """Put the scans that ended in a batch of scores into metres and seconds.

    The scans are in the order of their last frames.
    """
    stream = setup.stream
    peaks = np.concatenate([np.zeros(0, PEAK), *(scan.peaks for scan in scans)])
    positions = np.repeat(np.arange(len(scans)), [len(scan.peaks) for scan in scans])
    last_frames = np.array([scan.last_frame for scan in scans], int)
    sea = _sea_powers(peaks, last_frames[positions], scores, setup)
    return Plots(
        scores.span,
        evidence=evidence,
        detector=detector,
        scan_seconds=stream.offset + np.array([scan.seconds for scan in scans]),
        scan_durations=np.array([scan.duration for scan in scans]),
        miss_log_ratios=np.array([scan.miss_log_ratio for scan in scans]),
        seen=np.array([scan.seen for scan in scans], bool).reshape(-1, len(stream.bins)),
        scan=positions,
        range_m=stream.metres_at(peaks["place"]),
        log_ratio=peaks["log_ratio"],
        extent_m=peaks["width"] * abs(stream.range_step),
        doppler_hz=peaks["doppler_hz"],
        doppler_error_hz=peaks["doppler_error_hz"],
        bearing_deg=stream.bearings(peaks["angle_deg"]),
        bearing_error_deg=np.full(len(peaks), bearing_error_deg(stream)),
        power_db=decibels(peaks["power"]),
        strength_db=decibels(peaks["power"]) - decibels(sea),
        worth=peaks["worth"],
        path_log_ratio=peaks["path_log_ratio"],
        rate_m_s=peaks["rate"] * stream.range_step,
        rate_error_m_s=peaks["rate_error"] * abs(stream.range_step),
        fixed_since=_fixed_since(peaks, setup),
        max_speed_m_s=max_speed_m_s,
        caveat=caveat,
    )


def _fixed_since(peaks: Array, setup: Setup) -> Array:
    """Mark the lines at zero Doppler that are what is left of the calibration's fixed echoes."""
    since = np.full(len(peaks), np.nan)
    if setup.calibration.fixed and len(peaks):
        stream = setup.stream
        powers = ndimage.maximum_filter1d(setup.calibration.fixed_powers(stream), 3)
        notch_hz = stream.prf / memory_pulses(stream)
        is_still = abs(peaks["doppler_hz"]) < notch_hz
        since[is_still & (powers[peaks["place"].round().astype(int)] > 0)] = -np.inf
    return since


def _sea_powers(peaks: Array, frames: Array, scores: Scores, setup: Setup) -> Array:
    """Return the clutter's power around each peak, in some frame of the scores."""
    powers = scores.cell_levels.power
    last = powers.shape[1] - 1
    reach = (peaks["width"] - 1) / 2
    firsts = (peaks["place"] - reach).round().clip(0, last)
    lasts = (peaks["place"] + reach).round().clip(0, last)
    return sea_around(setup, powers, frames - scores.span.first_frame, firsts, lasts)
