"""What the calibration is scored on: its rates, how soon it learns, and whether targets fool it."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import streamproc
from scoring.cases import centre_hz
from scoring.contenders import OURS, Column, track
from scoring.measures import judge
from scoring.scenes import N_PULSES, built, swell
from scoring.weakest import STEADY, sea_of, weakest
from streamproc.arrays import complex_normal

PFA = 1e-3
# Each lies in the sea's band or not, and has a spectrum of some width.
WIDTHS: dict[str, tuple[bool, dict[str, Any]]] = {
    "steady, in the sea's band": (True, {"swerling": 0}),
    "15 Hz wide, in the band": (True, {"swerling": 1, "fade_hz": 15}),
    "new in every frame, outside": (False, {"swerling": 2}),
    "200 Hz wide": (False, {"swerling": 1, "fade_hz": 200}),
}
_LATER, _STAY, _WITHIN = 12, 12, 8  # seconds
_LANES, _LANE_BINS, _RUNS = 8, 10, 5


def crossing_rates(samples: np.ndarray, first: int, settings: dict[str, Any]) -> np.ndarray:
    """Over the design rate, from some pulse on: (windows, Doppler cells)."""
    source = {"type": "array", "prf": 1000, "correction": "raw", "samples": samples}
    batches = streamproc.iterate({"source": source}, settings)
    crossed = [batch.statistic > batch.thresholds for batch in batches]
    return np.concatenate(crossed)[first // N_PULSES :].mean(axis=0) / PFA


def by_doppler(data: Path, name: str, seed: int, backwards: bool) -> np.ndarray:
    """One half of a built swath calibrates, and the other is counted."""
    samples = built(data, name, 24, seed, backwards).samples
    half = len(samples) // 2
    return crossing_rates(samples, half, {"calibration.seconds": half / 1000}).mean(axis=0)


def by_zone(data: Path, name: str, seed: int) -> np.ndarray:
    """In each quarter of a swath whose clutter falls from 30 dB over the noise to 10 dB under."""
    sea = built(data, name, 128, seed).samples[:30_000]
    noise = complex_normal(np.random.default_rng(seed), *sea.shape)
    rates = crossing_rates(sea * 10 ** (np.linspace(30, -10, 128) / 20) + noise, 10_000, {})
    return np.array([quarter.mean(axis=0) for quarter in np.array_split(rates, 4)])


def with_sidebands(seed: int) -> float:
    """A stored calibration of one bin of a calm sea, whose sidebands then move by 50 Hz."""
    rng = np.random.default_rng(seed)
    calm = {"width_hz": 10, "doppler_hz": 10, "cnr_db": rng.uniform(30, 45), "breakers_per_hour": 0}
    sea, hertz = swell(1, 120, seed, **calm).samples, rng.uniform(150, 400)
    phases = 2 * np.pi * np.cumsum(np.repeat([hertz, hertz + 50], len(sea) // 2)) / 1000
    before, after = np.split(sea * (1 + 0.02 * np.cos(phases))[:, None], 2)
    source = {"type": "array", "prf": 1000, "correction": "raw", "samples": before}
    with tempfile.TemporaryDirectory() as out:
        streamproc.run({"source": source}, out, {"calibration.seconds": 60}, processes=False)
        return float(crossing_rates(after, 0, {"calibration.file": f"{out}/calibration.h5"}).mean())


def relearning(data: Path, name: str, seed: int, jammed: bool) -> tuple[float, int]:
    """The seconds until a jammer or another sea is learnt, and the tracks of one boat meanwhile."""
    rng, sea = np.random.default_rng(seed), built(data, name, 24, seed)
    times, change = np.arange(28_000)[:, None] / 1000, rng.uniform(14, 16)
    samples, away = sea.samples[:28_000], centre_hz(sea) + rng.uniform(150, 250)
    if jammed:
        samples = samples + (times > change) * 30 * np.exp(
            2j * np.pi * (away * times + rng.random(24))
        )
    else:
        samples = samples * np.exp(2j * np.pi * (away - centre_hz(sea)) * times * (times > change))
    boat = {"bin": 10, "course": [(0, away - 500)], "snr_db": 3, "swerling": 1}
    scene = replace(sea, samples=samples).with_targets([boat], seed)
    result = streamproc.detect(scene.samples, 1000, overrides=scene.overrides)
    frames = [int(text.split()[2][:-1]) for text in result.notices if "calibrated anew" in text]
    learnt = min((frame / 100 for frame in frames if frame / 100 > change + 2), default=np.inf)
    return learnt - change, len(result.summary["tracks"])


def first_and_later(data: Path, name: str, seed: int) -> np.ndarray:
    """The SCR that confirms a track, and how soon one does at 6 dB more: (2, 2, lanes).

    The same targets lie in the same sea. The stream starts with them, or 12 s before them.
    """
    sea, rng = built(data, name, _LANES * _LANE_BINS, seed), np.random.default_rng(seed)
    sea, targets = replace(sea, samples=sea.samples[: 1000 * (_LATER + _STAY)]), []
    for lane, (inside, own) in enumerate([*WIDTHS.values()] * (_LANES // len(WIDTHS))):
        away = rng.uniform(-40, 40) if inside else rng.uniform(250, 750)
        hertz = (centre_hz(sea) + away + 500) % 1000 - 500
        place = (lane + 0.5) * _LANE_BINS + 0.5 * _STAY * hertz / sea.hertz(1)
        targets.append({"bin": place, "course": [(0, hertz)], "start": _LATER, **own})

    def confirmed(decibels: np.ndarray, skipped: int) -> np.ndarray:
        given = [own | {"snr_db": level} for own, level in zip(targets, decibels, strict=True)]
        scene = sea.with_targets(given, seed)
        truths = tuple(own._replace(seconds=own.seconds - skipped) for own in scene.truths)
        scene = replace(scene, samples=scene.samples[1000 * skipped :], truths=truths)
        return np.array(
            [held.confirmed for held in judge(track(scene, [OURS])[OURS], scene).targets]
        )

    needed = np.full((2, _LANES), -2.0)
    for levels, skipped in zip(needed, (_LATER, 0), strict=True):
        for run in range(_RUNS):
            levels += np.where(confirmed(levels, skipped) <= _WITHIN, -1, 1) * 14 / 2**run
    return np.array([needed, [confirmed(needed[1] + 6, skipped) for skipped in (_LATER, 0)]])


def claim_errors(data: Path, name: str, seed: int) -> np.ndarray:
    """What a run with no target claims, less the median that steady targets need there.

    Both are in dB, inside the band and outside it. NaN says that the run found a track.
    """
    sea = sea_of(data, name, seed)
    said = streamproc.detect(sea.samples, sea.prf, overrides=sea.overrides).summary["sensitivity"]
    if not said:
        return np.full(2, np.nan)
    needed = np.median(weakest(data, name, seed, Column(OURS), None, STEADY), axis=0)
    return np.array([said["in_band_db"], said["out_of_band_db"]]) - needed
