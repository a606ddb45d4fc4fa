"""Boats on straight courses under a turning antenna, in real sea and before a coast.

No real samples of a turning radar are to hand, so the scenes are built from staring ones. Each
place has its own stretch of a real series, which goes on in true time from one turn to the next.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

import streamproc
from scoring.cases import DOUBTFUL, real_seas
from scoring.scenes import X_BAND, series

_SERIES_PRF = 1000
WITHIN_SCANS = 5
HEADINGS = (
    "boats",
    "in five scans",
    "scans, median (worst)",
    "one track",
    "rows within half a beam",
    "rows with a course",
    "those within 15°",
    "false tracks",
)
_FIRST_M = 1000.0
_STEP_M = 15.0
_LIGHT_M_S = 299_792_458
_WIND_DB = 4.0  # by which the sea is stronger upwind than across, and weaker downwind
_COAST_DB = 25.0
_COAST_SPREAD_DB = 7.0
_COAST_DEG = (190, 290)


class Antenna(NamedTuple):
    rpm: float
    beamwidth: float  # one way, at half power
    prf: int = _SERIES_PRF

    def azimuths(self, seconds: np.ndarray) -> np.ndarray:
        return 6 * self.rpm * seconds % 360

    def gains(self, off_deg: np.ndarray) -> np.ndarray:
        """Return the amplitude of an echo, out and back, at some angles off the axis."""
        return 2.0 ** -((2 * ((off_deg + 180) % 360 - 180) / self.beamwidth) ** 2)


# Each holds ten pulses or more in its beam.
ANTENNAS = (
    Antenna(12, 1.0),
    Antenna(12, 2.0),
    Antenna(24, 1.5),
    Antenna(-32, 2.0),
    Antenna(48, 1.5, 2000),
)


class Boat(NamedTuple):
    """Places and velocities have north as their real part, and east as their imaginary one."""

    place: complex
    velocity: complex
    decibels: float = 15.0

    def at(self, seconds: np.ndarray) -> np.ndarray:
        return self.place + self.velocity * seconds


class Voyage(NamedTuple):
    """How one boat was tracked."""

    scans: float  # the passes of the beam over it before it had a track
    n_tracks: int
    bearing_errors: np.ndarray  # of each row that saw it, in beamwidths
    course_errors: np.ndarray  # of those that give one, in degrees


class Outcome(NamedTuple):
    voyages: list[Voyage]
    n_false: int
    seconds: float


def _at_prf(real: np.ndarray, prf: int, rng) -> np.ndarray:
    """Interpolate a real series to a higher PRF. Noise at −27 dB fills the Dopplers that adds."""
    if prf == _SERIES_PRF:
        return real
    finer = signal.resample(real, len(real) * prf // _SERIES_PRF)
    return (finer + 0.03 * rng.standard_normal((len(finer), 2)) @ [1, 1j]).astype(np.complex64)


def _sea(real: np.ndarray, antenna: Antenna, seconds: np.ndarray, n_bins: int, rng) -> np.ndarray:
    """Patches lie a beamwidth apart, and the beam sees the two that are nearest."""
    n_patches = round(360 / antenna.beamwidth)
    starts = rng.integers(len(real), size=(n_patches, n_bins))
    pulses = np.arange(len(seconds))[:, None]
    nearest, part = np.divmod(antenna.azimuths(seconds)[:, None] * n_patches / 360, 1)
    sea = np.zeros((len(seconds), n_bins), np.complex64)
    for step, weight in enumerate((np.cos(np.pi / 2 * part), np.sin(np.pi / 2 * part))):
        patches = (nearest[:, 0].astype(int) + step) % n_patches
        sea += weight.astype(np.float32) * real[(starts[patches] + pulses) % len(real)]
    return sea


def _wind_db(bearings_deg: np.ndarray) -> np.ndarray:
    return _WIND_DB * np.cos(np.radians(bearings_deg - 100))


def _coast(antenna: Antenna, azimuths: np.ndarray, n_bins: int, rng) -> np.ndarray:
    """Fixed scatterers of log-normal strength fill the far bins, behind a winding shore."""
    bearings = np.arange(*_COAST_DEG, antenna.beamwidth / 2)
    shore = n_bins * (0.6 + 0.15 * np.sin(bearings / 9))
    decibels = rng.normal(_COAST_DB, _COAST_SPREAD_DB, (len(bearings), n_bins))
    scatterers = 10 ** (decibels / 20) * np.exp(2j * np.pi * rng.random(decibels.shape))
    scatterers *= np.arange(n_bins) > shore[:, None]
    circle = np.arange(0, 360, 0.02)
    picture = antenna.gains(circle[:, None] - bearings) @ scatterers
    return picture.astype(np.complex64)[(azimuths * 50).astype(int) % len(circle)]


def boats_in(n_bins: int, seconds: float, rng) -> list[Boat]:
    """The first crosses north. Each stays in the swath, and clear of the coast and the others."""
    depth_m = _STEP_M * n_bins
    boats = []
    for bearing_deg in (0, 50, 100, 150, 315):
        middle = (_FIRST_M + depth_m * rng.uniform(0.45, 0.55)) * np.exp(
            1j * np.radians(bearing_deg)
        )
        course = rng.uniform(0, 2 * np.pi) if bearing_deg else rng.choice([-1, 1]) * np.pi / 2
        velocity = min(rng.uniform(3, 12), 0.75 * depth_m / seconds) * np.exp(1j * course)
        boats.append(Boat(middle - velocity * seconds / 2, velocity))
    return boats


def scene(
    real: np.ndarray, antenna: Antenna, boats: list[Boat], n_bins: int, duration: float, rng
) -> np.ndarray:
    """Return the samples (pulses, bins). A boat's decibels are over the mean sea of its bearing."""
    seconds = np.arange(round(duration * antenna.prf)) / antenna.prf
    azimuths = antenna.azimuths(seconds)
    samples = _sea(_at_prf(real, antenna.prf, rng), antenna, seconds, n_bins, rng)
    for boat in boats:
        places = boat.at(seconds)
        gains = antenna.gains(np.angle(places, deg=True) - azimuths)
        lit = np.flatnonzero(gains > 1e-4)
        metres = abs(places[lit, None])
        response = np.exp(-(((metres - _FIRST_M) / _STEP_M - np.arange(n_bins)) ** 2))
        phases = np.exp(-4j * np.pi * X_BAND / _LIGHT_M_S * metres)
        samples[lit] += 10 ** (boat.decibels / 20) * gains[lit, None] * response * phases
    samples *= 10 ** (_wind_db(azimuths)[:, None] / 20)
    return samples + _coast(antenna, azimuths, n_bins, rng)


def judge(tracks: np.ndarray, antenna: Antenna, boats: list[Boat], duration: float) -> Outcome:
    """A track is a boat's if most of the rows that see it lie within 60 m of that boat."""
    seen = tracks[tracks["coasting"] == 0]
    places = seen["range_m"] * np.exp(1j * np.radians(seen["bearing_deg"]))
    unexplained = set(seen["track"].tolist())
    voyages = []
    for boat in boats:
        truth = boat.at(seen["seconds"])
        is_near = abs(places - truth) < 60
        numbers = [n for n in set(seen["track"]) if is_near[seen["track"] == n].mean() > 0.5]
        unexplained -= set(numbers)
        own = np.isin(seen["track"], numbers)
        first_pass = np.angle(boat.place, deg=True) * np.sign(antenna.rpm) % 360 / 360
        turns = seen["seconds"][own].min(initial=np.inf) * abs(antenna.rpm) / 60
        scans = np.floor(turns - first_pass) + 1
        bearings = abs(np.angle(places[own] / truth[own], deg=True)) / antenna.beamwidth
        courses = np.exp(1j * np.radians(seen["course_deg"][own]))
        courses = courses[np.isfinite(courses)]
        voyages.append(
            Voyage(scans, len(numbers), bearings, abs(np.angle(courses / boat.velocity, deg=True)))
        )
    return Outcome(voyages, len(unexplained), duration)


def overrides() -> dict:
    radar = {"carrier": X_BAND, "first_range": _FIRST_M, "range_step": _STEP_M}
    return {f"source.{key}": value for key, value in radar.items()} | {"sink.statistics": False}


def play(data: Path, sea: str, antenna: Antenna, seed: int, settings: dict) -> Outcome:
    """Run the chain on one scene of 64 bins and 80 s. It is told the azimuths, and nothing else."""
    rng = np.random.default_rng(seed)
    boats = boats_in(64, 80, rng)
    samples = scene(series(data, sea), antenna, boats, 64, 80, rng)
    azimuths = antenna.azimuths(np.arange(len(samples)) / antenna.prf)
    result = streamproc.detect(
        samples, antenna.prf, azimuths=azimuths, overrides=overrides() | settings
    )
    return judge(result.tracks, antenna, boats, 80)


def cells(outcomes: list[Outcome]) -> list[str]:
    """Sum up some runs under the HEADINGS."""
    voyages = [voyage for outcome in outcomes for voyage in outcome.voyages]
    scans = np.array([voyage.scans for voyage in voyages])
    bearings = np.concatenate([voyage.bearing_errors for voyage in voyages])
    courses = np.concatenate([voyage.course_errors for voyage in voyages])
    minutes = sum(outcome.seconds for outcome in outcomes) / 60
    return [
        str(len(voyages)),
        str(np.count_nonzero(scans <= WITHIN_SCANS)),
        f"{np.median(scans):g} ({scans.max():g})",
        str(sum(voyage.n_tracks == 1 for voyage in voyages)),
        f"{100 * np.mean(bearings < 0.5):.1f} %",
        f"{100 * len(courses) / max(len(bearings), 1):.0f} %",
        f"{100 * np.mean(courses < 15):.1f} %",
        f"{sum(outcome.n_false for outcome in outcomes)} in {minutes:.0f} min",
    ]


def runs(half: int) -> Iterator[tuple[str, Antenna, int]]:
    """Give the sea, the antenna and the seed of each run."""
    seas = [name for name in real_seas(half) if name != DOUBTFUL]
    for seed, (sea, antenna) in enumerate(itertools.product(seas, ANTENNAS), 100 * half):
        yield sea, antenna, seed
