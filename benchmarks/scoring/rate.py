"""Whether the rate holds on a sea that clips, across range zones and after a mover, and the Pd."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import streamproc
from scoring.calibration import PFA
from scoring.cases import centre_hz
from scoring.scenes import N_PULSES, Scene, built
from streamproc.arrays import complex_normal

_PRF = 1000
_CALIBRATED = 10 * _PRF // N_PULSES  # the frames that calibrate
_SETTINGS = {"calibration.seconds": 10, "calibration.follow": False}
# Of each mover: the bins of the swath, its rate in bins a second, its SCR and its Doppler offset.
_MOVERS = ((48, 1.7, 3, 300), (48, 0.6, 12, 0), (16, 1.3, 25, 0), (48, 4.0, 6, 400))


def _sea(data: Path, name: str, n_bins: int, seed: int, seconds: int) -> np.ndarray:
    """Return the first seconds of a built swath, which all come from one half of its series."""
    return built(data, name, n_bins, seed).samples[: seconds * _PRF]


def _crossings(samples: np.ndarray) -> np.ndarray:
    """Return which tests cross: (frames, windows, Doppler cells)."""
    source = {"type": "array", "prf": _PRF, "correction": "raw", "samples": samples}
    batches = streamproc.iterate({"source": source}, _SETTINGS)
    return np.concatenate([batch.statistic > batch.thresholds for batch in batches])


def _echo(places: np.ndarray, n_bins: int, decibels: float, hertz: float) -> np.ndarray:
    """Return a point's echo (pulses, bins), given its place from 0 at each pulse."""
    tone = np.exp(2j * np.pi * hertz * np.arange(len(places)) / _PRF)
    response = np.exp(-((places[:, None] - np.arange(n_bins)) ** 2))
    return 10 ** (decibels / 20) * response * tone[:, None]


def _pd(crossed: np.ndarray, places: np.ndarray) -> float:
    """Return the share of frames with a crossing in a window that holds a target's place."""
    middles = np.arange(crossed.shape[1]) + 1.5
    is_near = np.abs(middles - places[N_PULSES // 2 :: N_PULSES, None]) <= 2
    return float((crossed.any(axis=2) & is_near).any(axis=1).mean())


def _with_targets(
    sea: np.ndarray, targets: list[tuple[int, float, float]], receive: Callable = np.asarray
) -> tuple[np.ndarray, list[float]]:
    """Return the crossings of a sea between its calibration and its last 4 s, and each Pd in those.

    A target is a place, a power in dB and a Doppler.
    """
    n_pulses = 4 * _PRF
    samples = sea.copy()
    for place, decibels, hertz in targets:
        samples[-n_pulses:] += _echo(np.full(n_pulses, place), sea.shape[1], decibels, hertz)
    empty, held = np.split(_crossings(receive(samples))[_CALIBRATED:], [-n_pulses // N_PULSES])
    return empty, [_pd(held, np.full(n_pulses, place)) for place, _, _ in targets]


def clipping(data: Path, name: str, seed: int) -> list[float]:
    """Clip 2 % of the numbers of a sea whose far half is 20 dB weaker than its near half."""
    sea = _sea(data, name, 40, seed, 30)
    centre = centre_hz(Scene(sea))
    rail = np.quantile(np.abs(sea.real), 0.98)
    sea = sea * np.repeat([1, 0.1], 20)

    def receive(samples: np.ndarray) -> np.ndarray:
        return samples.real.clip(-rail, rail) + 1j * samples.imag.clip(-rail, rail)

    targets = [(3, 0, centre + 400), (9, 30, centre + 400), (15, 30, centre), (32, 30, centre)]
    empty, pds = _with_targets(sea, targets, receive)
    return [empty[:, :17].mean() / PFA, empty[:, 20:].mean() / PFA, *pds]


def fading(data: Path, name: str, seed: int) -> list[float]:
    """Let a sea fall from 30 dB over the noise to 10 dB under it, over 128 bins."""
    samples = built(data, name, 128, seed).samples
    sea = samples[: min(len(samples) // 2, 60 * _PRF)]
    hertz = centre_hz(Scene(sea)) + 400
    clutter_db = np.linspace(30, -10, 128)
    noise = complex_normal(np.random.default_rng(seed), *sea.shape)
    places = range(8, 128, 10)
    targets = [(place, max(clutter_db[place] - 10, 3), hertz) for place in places]
    empty, pds = _with_targets(sea * 10 ** (clutter_db / 20) + noise, targets)
    quarters = [part.mean(axis=(0, 1)) / PFA for part in np.array_split(empty, 4, axis=1)]
    counts = empty.any(axis=2).sum(axis=0)
    worst = counts.max() / np.median(counts)
    return [empty.mean() / PFA, np.min(quarters), np.max(quarters), worst, np.mean(pds), min(pds)]


def crossing(data: Path, name: str, seed: int) -> list[float]:
    """Let the same mover cross the same sea during the calibration, and after a clean one."""
    rates, firsts, laters = [], [], []
    for n_bins, rate, decibels, offset in _MOVERS:
        sea = _sea(data, name, n_bins, seed, 20)
        places = n_bins - 2 - rate * np.arange(10 * _PRF) / _PRF
        echo = _echo(places, n_bins, decibels, centre_hz(Scene(sea)) + offset)
        early, late = np.split(sea, 2)
        first = _crossings(np.vstack([early + echo, late]))
        later = _crossings(np.vstack([early, early + echo]))
        rates.append(first[_CALIBRATED:].mean() / PFA)
        firsts.append(_pd(first[:_CALIBRATED], places))
        laters.append(_pd(later[_CALIBRATED:], places))
    return [np.mean(rates), np.mean(firsts), np.mean(laters), np.divide(firsts, laters).min()]


ROWS: dict[str, tuple[Callable, tuple[str, ...]]] = {
    "a sea that clips in its near half": (
        clipping,
        (
            "rate in the near half",
            "rate in the far half",
            "Pd at 0 dB, near, outside the band",
            "Pd at 30 dB, near, outside the band",
            "Pd at 30 dB, near, in the band",
            "Pd at 30 dB, far, in the band",
        ),
    ),
    "a sea that fades by 40 dB": (
        fading,
        (
            "rate",
            "least in a Doppler cell of a quarter",
            "most in a Doppler cell of a quarter",
            "the worst window over the median one",
            "Pd of 12 weak targets",
            "Pd of the worst of them",
        ),
    ),
    "movers in the calibration": (
        crossing,
        ("rate after them", "Pd", "Pd if they come later", "the worst ratio of the two"),
    ),
}
