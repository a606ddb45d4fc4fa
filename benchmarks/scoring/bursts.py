"""A staring radar that sends bursts: one target built from physics, and the same scene without."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamproc
from scoring.cases import DOUBTFUL, real_seas
from scoring.scenes import X_BAND, built

_LIGHT_M_S = 299_792_458
_PRF = 1000.0
_N_BINS = 48
_SECONDS = 16.0
_FMCW_CARRIER = 24e9
_BANDWIDTH = 250e6
_BINS_OFF = 1.5  # A row is wrong if it is further from the truth,
_SPEED_OFF = 0.5  # or if its speed is off by over this share.

# The pulses in a burst, and the seconds from one burst to the next.
SCHEDULES = ((16, 0.02), (10, 0.1), (32, 0.1), (50, 0.5), (450, 0.5), (200, 2.0), (1000, 1.3))
NOISE = "FMCW in noise"
FIXED = "FMCW over fixed echoes"
REPHASED = "the same, with a new phase in each burst"
SEA = "pulses at X band, in real sea"
BACKGROUNDS = (NOISE, FIXED, REPHASED, SEA)
HEADINGS = (
    "targets with one track",
    "time to confirm, median (worst)",
    "least share held",
    "wrong rows",
    "tracks with no target",
    "dropped frames",
)


class Trial(NamedTuple):
    background: str
    dwell_pulses: int
    dwell_seconds: float
    seed: int
    speed_m_s: float  # closing; there is no target if it is 0
    snr_db: float = 10.0  # in a pulse and its range bin


class Verdict(NamedTuple):
    n_tracks: int
    confirmed: float  # the seconds to the first track
    held: float  # the share of the time since then in which the target was seen
    n_rows: int
    n_wrong: int
    n_dropped: int


def trials(background: str, half: int) -> Iterator[Trial]:
    """Give a target and an empty scene for each schedule. Targets close and recede in turn."""
    speeds = (3.0, -8.0, -2.0, 20.0) if background == SEA else (1.0, -0.9, -0.3, 0.4)
    for index, (schedule, speed) in enumerate(zip(SCHEDULES, itertools.cycle(speeds))):
        seed = 100 * half + index
        yield Trial(background, *schedule, seed, speed * (-1) ** half)
        yield Trial(background, *schedule, seed, 0.0)


def play(data: Path | None, settings: dict[str, Any], trial: Trial) -> Verdict:
    """Run the chain on a trial, and hold each of its rows against the truth."""
    result = run(data, settings, trial)
    rows = result.tracks[result.tracks["coasting"] == 0]
    n_dropped = result.summary["dropped_frames"]
    if not len(rows):
        return Verdict(0, np.inf, 0.0, 0, 0, n_dropped)
    bins_off = abs(rows["range_m"] - _range_m(trial, rows["seconds"])) / _range_step(trial)
    speed_off = abs(rows["speed_m_s"] - trial.speed_m_s)
    is_right = (bins_off < _BINS_OFF) & (speed_off < _SPEED_OFF * abs(trial.speed_m_s))
    confirmed = rows["seconds"][0]
    last = result.tracks["seconds"][-1]
    held = len(rows) / len(result.tracks)
    held *= min((last - confirmed + trial.dwell_seconds + 0.2) / (_SECONDS - confirmed), 1)
    n_tracks = len(np.unique(rows["track"]))
    return Verdict(n_tracks, confirmed, held, len(rows), int((~is_right).sum()), n_dropped)


def cells(trials: list[Trial], verdicts: list[Verdict]) -> list[object]:
    """Sum up some trials under the headings."""
    targets = [each for trial, each in zip(trials, verdicts, strict=True) if trial.speed_m_s]
    empty = [each for trial, each in zip(trials, verdicts, strict=True) if not trial.speed_m_s]
    confirmed = [each.confirmed for each in targets]
    return [
        f"{sum(each.n_tracks == 1 for each in targets)} of {len(targets)}",
        f"{np.median(confirmed):.1f} ({max(confirmed):.1f}) s",
        f"{100 * min(each.held for each in targets):.0f} %",
        f"{sum(each.n_wrong for each in targets)} of {sum(each.n_rows for each in targets)}",
        sum(each.n_tracks for each in empty),
        sum(each.n_dropped for each in verdicts),
    ]


def run(data: Path | None, settings: dict[str, Any], trial: Trial) -> streamproc.Result:
    """Make a trial's samples, and run the chain on them."""
    starts = np.arange(0, _SECONDS, trial.dwell_seconds)
    times = (starts[:, None] + np.arange(trial.dwell_pulses) / _PRF).ravel()
    if trial.background == SEA:
        samples = _pulses_at_sea(data, trial, times)
        radar = {"source.carrier": X_BAND, "source.range_step": 15, "source.first_range": 0}
    else:
        samples = _beat_signal(trial, times)
        radar = {"source.carrier": _FMCW_CARRIER}
        radar |= {"compress.fmcw": True, "compress.bandwidth": _BANDWIDTH}
    overrides = radar | {"sink.statistics": False} | settings
    return streamproc.detect(samples, _PRF, times=times, overrides=overrides)


def _range_step(trial: Trial) -> float:
    return 15.0 if trial.background == SEA else _LIGHT_M_S / (2 * _BANDWIDTH)


def _range_m(trial: Trial, seconds: np.ndarray) -> np.ndarray:
    """The target is in the middle of the swath at half time."""
    return _range_step(trial) * _N_BINS / 2 - trial.speed_m_s * (seconds - _SECONDS / 2)


def _amplitude(trial: Trial) -> float:
    return 10 ** (trial.snr_db / 20) if trial.speed_m_s else 0.0


def _pulses_at_sea(data: Path | None, trial: Trial, times: np.ndarray) -> np.ndarray:
    seas = [name for name in real_seas(trial.seed // 100) if name != DOUBTFUL]
    sea = built(data, seas[trial.seed % len(seas)], _N_BINS, trial.seed).samples
    metres = _range_m(trial, times)[:, None]
    response = np.exp(-((metres / _range_step(trial) - np.arange(_N_BINS)) ** 2))
    echo = response * np.exp(-4j * np.pi * X_BAND / _LIGHT_M_S * metres)
    return sea[np.round(times * _PRF).astype(int)] + _amplitude(trial) * echo


def _beat_signal(trial: Trial, times: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(trial.seed)
    samples = rng.standard_normal((len(times), _N_BINS, 2)) @ [1, 1j] / np.sqrt(2)
    samples += _amplitude(trial) * _beat(_range_m(trial, times))
    if trial.background != NOISE:
        amplitudes = 10 ** (rng.uniform(10, 40, 8) / 20)
        samples += amplitudes @ _beat(_range_step(trial) * rng.uniform(1, _N_BINS - 2, 8))
    if trial.background == REPHASED:
        phases = np.exp(2j * np.pi * rng.random(len(times) // trial.dwell_pulses))
        samples *= np.repeat(phases, trial.dwell_pulses)[:, None]
    return samples


def _beat(metres: np.ndarray) -> np.ndarray:
    """Return what is sent times the conjugate of each echo, at 0 dB in its range bin."""
    hertz = _FMCW_CARRIER + _BANDWIDTH * (np.arange(_N_BINS) / _N_BINS - 0.5)
    return np.exp(4j * np.pi * np.outer(metres, hertz) / _LIGHT_M_S) / np.sqrt(_N_BINS)
