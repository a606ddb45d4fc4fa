"""Tracks and fixed echoes as a user reads them: in bin numbers, metres and decibels."""

from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.reports import sea_around
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import plain, utc
from streamproc.tracking.state import Radar

_SEA_GAIN = 0.2  # of the way to the latest frame's level, in a step
_RATE_SLACK = 0.1  # of a rate: what a range step or a carrier may be wrong by


def note_sea(tracks: Array, setup: Setup, power: Array) -> None:
    """Bring each track's level of clutter up to date, from one frame's powers (1, bins)."""
    half, last = (tracks["extent"] - 1) / 2, power.shape[1] - 1
    ends = [(tracks["motion"][:, 0] + side * half).round().clip(0, last) for side in (-1, 1)]
    with np.errstate(divide="ignore"):
        now = 10 * np.log10(sea_around(setup, power, np.zeros(len(tracks)), *ends))
    smoothed = tracks["sea"] + _SEA_GAIN * (now - tracks["sea"])
    tracks["sea"] = np.where(np.isfinite(smoothed), smoothed, np.fmax(tracks["sea"], now))


def unfolded(tracks: Array, radar: Radar) -> tuple[Array, Array]:
    """Each track's Doppler with the multiple of the PRF that its motion shows, and its rate.

    The rate, in bins a second, is the Doppler's where the two agree, since that is far more exact.
    """
    turned = tracks["doppler"] - tracks["first_doppler"]
    along = np.column_stack([np.zeros(len(tracks)), np.ones(len(tracks)), turned])
    rates = (along * tracks["motion"]).sum(axis=1)
    dopplers = (tracks["doppler"] + radar.prf / 2) % radar.prf - radar.prf / 2
    if not radar.bins_per_cycle:
        return dopplers, rates
    variances = np.einsum("ti,tij,tj->t", along, tracks["covariance"], along)
    fold = radar.bins_per_cycle * radar.prf
    # Where the rate is still unsure, fewer folds are likelier.
    folds = (rates - radar.bins_per_cycle * dopplers) / fold / (1 + 2 * variances / fold**2)
    whole = dopplers + radar.prf * folds.round()
    miss = np.abs(radar.bins_per_cycle * whole - rates)
    agree = miss < 3 * np.sqrt(variances) + _RATE_SLACK * np.abs(rates)
    return np.where(agree, whole, dopplers), np.where(agree, radar.bins_per_cycle * whole, rates)


def track_rows(
    tracks: Array,
    angles: Array | None,
    setup: Setup,
    radar: Radar,
    ceiling: float,
    frame: int,
    epoch: float,
) -> list[dict[str, Any]]:
    """The rows of tracks.csv for one frame. `angles` are off a line array's broadside."""
    stream, seconds = setup.stream, frame * setup.frame_period
    places, positions = tracks["motion"][:, 0], np.arange(radar.n_bins)
    dopplers, rates = unfolded(tracks, radar)
    dopplers *= np.nan if np.isnan(setup.design.dopplers).all() else 1
    with np.errstate(divide="ignore", invalid="ignore"):
        strengths = 10 * np.log10(tracks["power"]) - tracks["sea"]
    columns = {
        "track": tracks["number"].tolist(),
        "bin": plain(np.interp(places, positions, stream.bins), 2),
        "doppler_hz": plain((dopplers + radar.prf / 2) % radar.prf - radar.prf / 2, 1),
        "speed_m_s": plain(stream.speeds(dopplers), 2),
        "strength_db": plain(strengths, 1),
        "extent_bins": tracks["extent"].round().astype(int).tolist(),
        "coasting": tracks["coasting"].astype(int).tolist(),
        "confidence": plain(tracks["score"] / ceiling, 2),
        "range_rate_m_s": plain(rates * radar.range_step, 2),
        **stream.placed(np.interp(places, positions, stream.ranges), angles),
    }
    when = {"time": utc(epoch + seconds), "seconds": round(stream.offset + seconds, 6)}
    return [
        {**when, "frame": frame, **dict(zip(columns, row, strict=True))}
        for row in zip(*columns.values(), strict=True)
    ]


def fixed_rows(powers: Array, setup: Setup) -> list[dict[str, Any]]:
    """One for each run of bins that hold a fixed echo, at the range of its strongest."""
    stream, held = setup.stream, np.flatnonzero(powers)
    runs = np.split(held, np.flatnonzero(np.diff(held) > 1) + 1) if len(held) else []
    return [
        {
            "first_bin": int(stream.bins[run[0]]),
            "last_bin": int(stream.bins[run[-1]]),
            "range_m": round(float(stream.ranges[run[powers[run].argmax()]]), 2),
        }
        for run in runs
    ]
