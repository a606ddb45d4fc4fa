"""Tracks and fixed echoes as a user reads them: in bin numbers, metres and decibels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import plain, utc
from streamproc.tracking.inbox import Origin
from streamproc.tracking.state import Radar

_RATE_SLACK = 0.1  # of a rate: what a range step or a carrier may be wrong by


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
    origins: Sequence[Origin],
    setup: Setup,
    radar: Radar,
    ceiling: float,
    frame: int,
    epoch: float,
) -> list[dict[str, Any]]:
    """The rows of tracks.csv for one frame. `origins` say what holds each track."""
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
        **stream.placed(np.interp(places, positions, stream.ranges), _angles(tracks, setup)),
        "evidence": [origin.evidence for origin in origins],
        "detector": [origin.detector for origin in origins],
    }
    when = {"time": utc(epoch + seconds), "seconds": round(stream.offset + seconds, 6)}
    return [
        {**when, "frame": frame, **dict(zip(columns, row, strict=True))}
        for row in zip(*columns.values(), strict=True)
    ]


def _angles(tracks: Array, setup: Setup) -> Array | None:
    """Return each track's angle off the bearing of the stream, if any track has one."""
    is_known = tracks["heading"] != 0
    if not is_known.any():
        return None
    # With no array, a target of the radar's own lies in its beam.
    unknown = np.nan if setup.stream.element_spacing else 0.0
    ahead = np.exp(1j * np.radians(setup.stream.bearing or 0.0))
    return np.where(is_known, np.angle(tracks["heading"] / ahead, deg=True), unknown)


def fixed_rows(powers: Array, tracks: Array, setup: Setup, radar: Radar) -> list[dict[str, Any]]:
    """Return a row for each run of bins that hold a fixed echo, at the range of its strongest.

    A target that has come to rest is still a target, so the bins under its track are left out.
    """
    powers = powers.copy()
    dopplers = (tracks["doppler"] + radar.prf / 2) % radar.prf - radar.prf / 2
    for track in tracks[~tracks["coasting"] & (abs(dopplers) < radar.swing_hz / 2)]:
        powers[abs(np.arange(len(powers)) - track["motion"][0]) < track["extent"] / 2 + 1] = 0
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
