"""A scene is a sea, the targets that are laid into it, and their truth."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import streamproc
import streamproc_replay
from seas import SERIES, SPHERE
from streamproc.io.sources import synthetic
from streamproc.io.sources.echoes import Echo, Target
from streamproc.model.settings import ModelSettings

X_BAND, N_PULSES = 9.39e9, 10
_LIGHT_M_S = 299_792_458


class Truth(NamedTuple):
    """Where a target's middle is while it is in the swath."""

    seconds: np.ndarray
    bins: np.ndarray
    reach: float = 1.5  # bins, within which a track is on it
    speeds: np.ndarray | None = None  # closing, in m/s, if it moves as its Doppler says


@dataclass(frozen=True)
class Scene:
    samples: np.ndarray  # (pulses, bins)
    prf: float = 1000.0
    carrier: float = X_BAND
    range_step: float = 15.0
    truths: tuple[Truth, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # of the chain, beyond its defaults
    partly_labelled: bool = False  # whether a truth may be only a part of its target's life
    may_be_refused: bool = False  # whether a refusal counts as no track, and not as an error

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.prf

    @property
    def overrides(self) -> dict[str, Any]:
        radar = {"source.carrier": self.carrier, "source.range_step": self.range_step}
        chosen = radar | {"sink.statistics": False} | self.settings
        return {key: value for key, value in chosen.items() if value is not None}

    def hertz(self, bins_per_second: float) -> float:
        """The Doppler of a target that closes at some rate."""
        return 2 * bins_per_second * self.range_step * self.carrier / _LIGHT_M_S

    def speed(self, hertz: Any) -> Any:
        """The closing speed, in m/s, that gives some Doppler."""
        return hertz * _LIGHT_M_S / (2 * self.carrier)

    def told(self, **settings: Any) -> "Scene":
        """With some settings, such as source__carrier=None."""
        named = {key.replace("__", "."): value for key, value in settings.items()}
        return replace(self, settings=self.settings | named)

    def with_targets(
        self, targets: Iterable[dict[str, Any]], seed: int, response: Any = "tapered"
    ) -> "Scene":
        """Each is given as the synthetic source takes it. The sea has a mean power of 1."""
        n_frames, n_bins = len(self.samples) // N_PULSES, self.samples.shape[1]
        frames = self.samples[: n_frames * N_PULSES].reshape(n_frames, N_PULSES, n_bins).copy()
        stream = synthetic.Swath(n_bins=n_bins, prf=self.prf, carrier=self.carrier).stream("scene")
        period, truths = N_PULSES / self.prf, list(self.truths)
        for index, given in enumerate(targets):
            target = Target(**given)
            echo = Echo(target, stream, self.range_step, np.random.default_rng([seed, index]))
            first = int(target.start / period)
            own = frames[first : None if target.stop is None else int(target.stop / period) + 1]
            seconds = period * echo.add_to(own, streamproc.Span(first, len(own)), 1, response)[:, 0]
            half = (target.extent - 1) / 2
            at_rest = not (target.doppler_hz or target.bins_per_second or target.bob_hz)
            speeds = self.speed(echo.dopplers(seconds)) if target.course or at_rest else None
            truths.append(Truth(seconds, echo.places(seconds) + half, 1.5 + half, speeds))
        return replace(self, samples=frames.reshape(-1, n_bins), truths=tuple(truths))


def swell(n_bins: int, seconds: float, seed: int, prf: float = 1000.0, **sea: Any) -> Scene:
    """The synthetic sea. Under 1 kHz, the carrier falls with the PRF, so that it is not aliased."""
    scale = min(prf / 1000, 1)
    swath = synthetic.Swath(n_bins=n_bins, prf=prf, carrier=X_BAND * scale)
    spectrum = {"doppler_hz": 40 * scale, "width_hz": 25 * scale}
    settings = synthetic.Sea(clutter="swell", seed=seed, **spectrum | sea)
    frames = synthetic.Scene(settings, swath, ModelSettings()).frames(
        int(seconds * prf) // N_PULSES
    )
    return Scene(frames.samples.reshape(-1, n_bins).astype(np.complex64), prf, X_BAND * scale)


@functools.cache
def series(data: Path, name: str) -> np.ndarray:
    """One real range bin, of power 1."""
    return (SERIES[name].read(data) / np.sqrt(2)).astype(np.complex64)


def built(data: Path, name: str, n_bins: int, seed: int, backwards: bool = False) -> Scene:
    """Each half of a real series, turned by another time in each bin."""
    own = series(data, name)
    length = len(own) // (2 * N_PULSES) * N_PULSES
    turns = (np.arange(n_bins) * 0.381966 + np.random.default_rng(seed).random()) % 1 * length
    halves = [own[:length], own[length : 2 * length]][:: -1 if backwards else 1]
    return Scene(np.vstack([np.stack([np.roll(h, int(t)) for t in turns], 1) for h in halves]))


def travelling(data: Path, name: str, n_bins: int, lag: float, start: float) -> Scene:
    """A real series that reaches each bin `lag` seconds after the one behind it."""
    own, firsts = series(data, name), (1000 * (start + lag * np.arange(n_bins))).astype(int)
    length = min(len(own) - firsts[-1], 60_000)
    return Scene(np.stack([own[first : first + length] for first in firsts], axis=1))


def sphere(data: Path, n_bins: int, start: float, seed: int, share: float = 1.0) -> Scene:
    """50 s of the sphere of Dartmouth #40, in a swath that is built from the same recording.

    A `share` of its amplitude is added to the sea. The whole of it brings its own sea.
    """
    echo = streamproc_replay.load(data / SPHERE).samples[:, 0] / np.sqrt(2)
    samples, at = built(data, "Dartmouth #40, bin 14", n_bins, seed).samples, (n_bins - 1) // 2
    samples[:, at] = share * echo[: len(samples)] + np.sqrt(1 - share**2) * samples[:, at]
    truth = Truth(np.array([0.0, 50.0]), np.full(2, at + 1.0), 1.0 if n_bins > 2 else 0.5)
    return Scene(samples[int(1000 * start) :][:50_000], truths=(truth,))


def short_range(data: Path, name: str) -> Scene:
    """A recording with a model-labelled path. Its echo is several bins deep."""
    with np.load(data / f"{name}.npz") as file:
        truth = Truth(file["path"][:, 0], file["path"][:, 1], 4.0)
        step = float(np.diff(file["range"]).mean())
        return Scene(file["samples"], float(file["prf"]), float(file["carrier"]), step, (truth,))
