"""The targets ΦA and the interference ΥW that a study adds to its test cells."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal, power
from streamproc.errors import StreamprocError
from streamproc.model.covariance import whitened_energy
from streamproc.model.messages.stream import Design
from streamproc.model.steering import Steering
from streamproc.studies.settings import Amplitudes, InjectSettings


class Drawn(NamedTuple):
    echoes: Array  # (trials, frames, N, K), at a level of 0 dB
    snr: float  # summed over the trials, as if they neither faded nor wandered
    scr: float


@dataclass(frozen=True)
class Injection:
    """Every draw is scaled to its level or INR exactly, before any fading."""

    settings: InjectSettings
    signal: Array  # Φ (N, p), as the target has it
    interference: Array  # Υ (N, q)
    covariance: Array  # the Σ in SNR = tr(AᴴΦᴴΣ⁻¹ΦA)
    n_cells: int
    steering: Steering
    prf: float
    doppler: float  # Hz; 0 for a signal that has none

    def targets(self, rng: np.random.Generator, count: int, n_frames: int) -> Drawn:
        """Each lasts for some frames."""
        echoes = self._draw(rng, self.signal, self.settings.amplitudes, count)
        scrs = power(echoes).sum(axis=(1, 2)) / (self.n_cells * np.trace(self.covariance).real)
        gains = 1 / scrs if self.settings.scr_db else np.ones(count)
        echoes = echoes[:, None] * np.sqrt(gains)[:, None, None, None]
        courses = self._fading(rng, count, n_frames) * self._phases(rng, count, n_frames)
        return Drawn(echoes * courses[..., None], float(gains.sum()), float(gains @ scrs))

    def _fading(self, rng: np.random.Generator, count: int, n_frames: int) -> Array:
        """(trials, frames, 1): the power has two degrees of freedom in cases 1 and 2, or four."""
        if not (case := self.settings.swerling):
            return np.ones((count, 1, 1))
        shape, size = (case + 1) // 2, (count, 1 if case % 2 else n_frames, 1)
        return np.sqrt(rng.gamma(shape, 1 / shape, size)) * np.exp(2j * np.pi * rng.random(size))

    def _phases(self, rng: np.random.Generator, count: int, n_frames: int) -> Array:
        """(trials, frames, N): from frame to frame at its Doppler, and along any swing of that."""
        n_pulses, n_channels, *_ = self.steering
        starts = np.arange(n_frames)[:, None] * n_pulses / self.prf
        radians = 2 * np.pi * self.doppler * starts
        if self.settings.wander_hz:
            times = starts + np.tile(np.arange(n_pulses), n_channels) / self.prf
            turns = times / self.settings.wander_seconds + rng.random((count, 1, 1))
            depth = self.settings.wander_hz * self.settings.wander_seconds
            radians = radians + depth * np.sin(2 * np.pi * turns)
        return np.asarray(np.exp(1j * radians))

    def jammer(self, rng: np.random.Generator, count: int) -> Array:
        """(count, N, K), at its INR; zeros if there is none."""
        if self.settings.inr_db is None:
            return np.zeros((count, len(self.signal), self.n_cells))
        jammer = self._draw(rng, self.interference, "gaussian", count)
        return 10 ** (self.settings.inr_db / 20) * jammer

    def _draw(self, rng: np.random.Generator, columns: Array, law: Amplitudes, count: int) -> Array:
        rank = columns.shape[1]
        if law == "rank-one":
            weights = complex_normal(rng, count, rank, 1) * complex_normal(
                rng, count, 1, self.n_cells
            )
        else:
            weights = complex_normal(rng, count, rank, self.n_cells)
        if law == "even":
            # Equal singular values, on columns that are orthonormal once whitened.
            left, _, right = np.linalg.svd(weights, full_matrices=False)
            root = np.linalg.cholesky(self.covariance)
            columns, weights = root @ np.linalg.qr(np.linalg.solve(root, columns))[0], left @ right
        echoes = columns @ weights
        return echoes / np.sqrt(whitened_energy(echoes, self.covariance))[:, None, None]


def aim(
    settings: InjectSettings, design: Design, covariance: Array, prf: float
) -> tuple[Design, Injection]:
    """The design cut down to the one hypothesis that looks for the target, and the target."""
    if settings.inr_db is not None and not design.interference.size:
        raise StreamprocError("A jammer (inject.inr_db) needs a subspace: set model.interference.")
    if isinstance(settings.doppler, str):
        clutter = np.linalg.trace(adjoint(design.signals) @ covariance @ design.signals).real
        chosen = clutter.argmax() if settings.doppler == "inside" else clutter.argmin()
        miss = 0.0
    elif np.isnan(design.dopplers).any():
        raise StreamprocError(
            "A signal from a file has no Doppler. Leave inject.doppler out, or set model.dopplers."
        )
    else:
        misses = ((settings.doppler - design.dopplers) / prf + 0.5) % 1 - 0.5
        chosen = np.abs(misses).argmin()
        miss = misses[chosen]
    signal = design.steering.shifts(miss) * design.signals[chosen]
    doppler = float(np.nan_to_num(design.dopplers[chosen] + miss * prf))
    sizes = (design.n_cells, design.steering, prf)
    return (
        dataclasses.replace(
            design, signals=design.signals[[chosen]], dopplers=design.dopplers[[chosen]]
        ),
        Injection(settings, signal, design.interference, covariance, *sizes, doppler),
    )
