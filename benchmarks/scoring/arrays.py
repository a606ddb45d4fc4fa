"""Several channels: an array on real sea with a jammer, two polarisations, and Mountaintop."""

from pathlib import Path

import numpy as np
from scipy import signal

import streamproc
import streamproc_replay
from seas import PRF, SERIES, built

ELEMENTS, BINS, SECONDS = 4, 48, 30
CHIRP = {"compress.bandwidth": 8e6, "compress.seconds": 3.2e-6, "compress.sample_rate": 1e7}
MOUNTAINTOP = {"compress.bandwidth": 5e5, "compress.seconds": 1e-4, "compress.sample_rate": 1e6}
PATCHES = {"from one direction": (5,), "from five directions": (-40, -20, 0, 20, 40)}
_LINE = {"source.element_spacing": 0.5}


def _noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def _response(degrees: float, n_elements: int = ELEMENTS) -> np.ndarray:
    return np.exp(1j * np.pi * np.arange(n_elements) * np.sin(np.radians(degrees)))


def on_real_sea(data: Path, sea: str, seed: int, patches: str) -> tuple[float, ...]:
    """Raw chirps with a barrage jammer 40 dB over the sea, and a target as strong as the sea.

    Returns the tracks, the first one's errors in bins and degrees, its Pd in a frame, and the
    crossing rate over the design rate in the same scene without it.
    """
    rng, angles = np.random.default_rng(seed), PATCHES[patches]
    n_pulses, n_samples = int(SECONDS * PRF), BINS + 31
    swath = built(SERIES[sea].read(data), n_samples * len(angles))[:n_pulses]
    swath = swath.reshape(len(swath), len(angles), -1) / np.sqrt(
        np.mean(abs(swath) ** 2) * len(angles)
    )
    scene = np.einsum("pkb,kc->pcb", swath, np.array([*map(_response, angles)]))
    chirp = np.exp(1j * np.pi * 2.5e12 * ((np.arange(32) - 15.5) / 1e7) ** 2)[None, None] / 32**0.5
    jammer, bearing = rng.choice([-1, 1], 2) * (rng.uniform(45, 60), rng.uniform(0, 25))
    empty = signal.fftconvolve(scene, chirp, axes=2)[:, :, :n_samples]
    empty += 0.1 * _noise(rng, *empty.shape)
    empty += 100 * _response(jammer)[:, None] * _noise(rng, len(empty), 1, n_samples)
    target, place = np.zeros_like(empty), rng.integers(10, BINS - 10)
    tone = np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * np.arange(len(empty)))
    target[:, :, place - 1 : place + 31] = tone[:, None, None] * _response(bearing)[:, None] * chirp

    found, none = (
        streamproc.detect(own, PRF, overrides=CHIRP | _LINE) for own in (empty + target, empty)
    )
    tracks, rows = found.summary["tracks"], found.detections
    first = tracks[0] if tracks else {"bin": np.nan, "bearing_deg": np.nan}
    pd = len(np.unique(rows["frame"][abs(rows["bin"] - place) < 2])) / found.summary["frames"]
    rate = none.summary["crossings"] / none.summary["tests"] / 1e-3
    count = len(tracks) + len(none.summary["tracks"])
    return count, first["bin"] - place, first["bearing_deg"] - bearing, pd, rate


def polarisations(data: Path, seed: int, evened: bool) -> list[float]:
    """The SCR in dB for a Pd of 0.8 in one frame: with HH, with VV, and with both.

    The target has a random Doppler, and is as strong in HH as in VV. The SCR is over HH's clutter.
    As recorded, VV is 12 dB quieter, noise and all. `evened` brings it to the same power.
    """
    rng = np.random.default_rng(seed)
    both = streamproc_replay.load(data / "grimsby105_one_bin.CDF", "hh,vv", "raw").samples[:, :, 0]
    both = (both - both.mean(axis=0)) / (both.std(axis=0) if evened else both[:, 0].std())
    sea = np.stack([built(series, 40)[:20_000] for series in both.T], axis=1)
    levels, counted = np.arange(-24.0, 26, 2), slice(10_000, None)
    turns = np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) * np.arange(10_000))[:, None]
    mix = np.exp(2j * np.pi * rng.random(2))
    steps = 10 ** (np.tile(levels, 40) / 20).repeat(10)[:, None]  # a new level in every frame
    for place in (8, 20, 32):
        sea[counted, :, place] += steps * turns * mix
    needed = []
    for channels in (0, 1, slice(None)):
        rows = streamproc.detect(
            sea[:, channels], PRF, overrides={"calibration.follow": False}
        ).detections
        hits = np.zeros((2000, 3))
        for column, place in enumerate((9, 21, 33)):
            hits[
                rows["frame"][(rows["first_bin"] <= place) & (rows["last_bin"] >= place)], column
            ] = 1
        pds = np.maximum.accumulate(hits[1000:].reshape(40, len(levels), 3).mean(axis=(0, 2)))
        needed.append(float(np.interp(0.8, pds + 1e-6 * levels, levels)))
    return needed


def under_real_jammer(data: Path, seed: int, decibels: float = 25.0) -> bool:
    """Whether a target of some output SNR, laid into one of Mountaintop's jammed blocks, is found.

    It is at least 10° from the jammer, and each element's gain is wrong by 10 %.
    """
    rng = np.random.default_rng(seed)
    raw = streamproc_replay.load(data / "stap3001v1.mat", variable=f"cpi{seed % 2 + 1}").samples
    chirp = np.exp(1j * np.pi * 5e9 * ((np.arange(100) - 49.5) / 1e6) ** 2)
    bins = signal.fftconvolve(raw, chirp[None, None, ::-1].conj() / 100, "valid", axes=2)
    channels = np.moveaxis(bins, 1, 0).reshape(14, -1)
    place, hertz, angle = rng.integers(20, 280), rng.uniform(-312, 312), rng.uniform(-60, 30)
    response = _response(angle, 14) * (1 + 0.1 * _noise(rng, 14))
    gain = 16 * np.vdot(response, np.linalg.solve(np.cov(channels), response)).real
    tone = np.sqrt(10 ** (decibels / 10) / gain) * np.exp(2j * np.pi * hertz / 625 * np.arange(16))
    raw[:, :, place - 1 : place + 99] += tone[:, None, None] * response[:, None] * chirp
    rows = streamproc.detect(
        raw, 625, overrides=MOUNTAINTOP | _LINE | {"model.n_pulses": 16}
    ).detections
    near = (abs(rows["bin"] - place) <= 2) & (abs(rows["bearing_deg"] - angle) <= 3)
    return bool((near & (abs((rows["doppler_hz"] - hertz + 312.5) % 625 - 312.5) <= 20)).any())
