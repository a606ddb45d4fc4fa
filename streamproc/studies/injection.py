"""The targets ΦA and the interference ΥW that a study adds to its test cells."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Array, adjoint, complex_normal
from streamproc.errors import StreamprocError
from streamproc.model.covariance import whitened_energy
from streamproc.model.messages.stream import Design
from streamproc.studies.settings import Amplitudes, InjectSettings


@dataclass(frozen=True)
class Injection:
    """Every draw is scaled to its SNR or INR exactly: only its direction is random."""

    settings: InjectSettings
    signal: Array  # Φ (N, p), as the target has it
    interference: Array  # Υ (N, q)
    covariance: Array  # the Σ in SNR = tr(AᴴΦᴴΣ⁻¹ΦA)
    n_cells: int

    def targets(self, rng: np.random.Generator, count: int) -> Array:
        """(count, N, K), at an SNR of 0 dB."""
        return self._draw(rng, self.signal, self.settings.amplitudes, count)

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
    return (
        dataclasses.replace(
            design, signals=design.signals[[chosen]], dopplers=design.dopplers[[chosen]]
        ),
        Injection(settings, signal, design.interference, covariance, design.n_cells),
    )
