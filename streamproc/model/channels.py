"""What the channels of an array share: barrage jammers, beams that cancel them, and bearings.

A barrage jammer is white in Doppler and comes from one direction. So it shows in the channels'
covariance Q at the Dopplers where the clutter is weakest.
"""

import numpy as np

from streamproc.arrays import Array, adjoint, power
from streamproc.model.steering import Steering

_QUIET = 0.25  # the share of the Doppler cells from which Q is taken
_LOUD = 10.0  # an eigenvalue of Q that is this many times the noise's is a jammer's
_DEEPEST = 1e-3  # of the strongest: what lies under this may be its own multipath
_LEAST_MATCH = 0.8  # of a steering vector's energy, that must lie in the jammers' subspace
_SCAN_POINTS, _BEAMS = 16, 1.5  # in a beamwidth
_FILTERS = 8  # in a Doppler cell of a picture


def quiet_covariance(covariance: Array, steering: Steering) -> Array:
    """Q, from a cell's covariance: Capon's estimate (ΦᴴΣ⁻¹Φ)⁻¹ in the quietest Doppler cells."""
    inverses = steering.on_tones(np.linalg.inv(covariance), steering.doppler_cells())
    quietest = np.argsort(-np.linalg.slogdet(inverses)[1])[: max(int(_QUIET * len(inverses)), 1)]
    return np.asarray(np.linalg.inv(inverses[quietest]).mean(axis=0))


def _eigenvalues(quiet: Array) -> tuple[Array, Array, float]:
    """With the eigenvectors, and the level of the noise."""
    values, vectors = np.linalg.eigh(quiet)
    return values, vectors, float(values[(len(values) - 1) // 4])


def canceller(quiet: Array) -> Array:
    """The matrix (C, C) that brings the jammers down to the noise, and leaves all else alone."""
    values, vectors, noise = _eigenvalues(quiet)
    gains = np.sqrt(2 * noise / np.maximum(values, 2 * noise))
    return np.asarray(vectors * gains @ adjoint(vectors))


def barrage_angles(quiet: Array, steering: Steering) -> list[float]:
    """Of a line array's jammers, in degrees, by MUSIC (Schmidt, 1986)."""
    values, vectors, noise = _eigenvalues(quiet)
    loud = vectors[:, values > max(_LOUD * noise, _DEEPEST * values[-1])]
    sines = steering.sines(8 * _SCAN_POINTS)
    match = power(adjoint(loud) @ steering.responses(sines)).sum(axis=0) / len(quiet)
    peaks = (match > np.roll(match, 1)) & (match >= np.roll(match, -1)) & (match > _LEAST_MATCH)
    return np.degrees(np.arcsin(sines[peaks])).tolist()


def beam_weights(quiet: Array, steering: Steering) -> Array:
    """(beams, C): minimum-variance beams side by side, or one for each unstructured channel.

    They all have the same noise. Far from a jammer, a target keeps its amplitude in its own.
    """
    aims = steering.responses(steering.sines(_BEAMS)) if steering.spacing else np.eye(len(quiet))
    cancelled = canceller(quiet) @ aims
    cancelled /= np.linalg.norm(cancelled, axis=0) * np.linalg.norm(aims, axis=0)
    return adjoint(canceller(quiet) @ cancelled)


class Scanner:
    """The adaptive matched filter |vᴴΣ⁻¹z|² / vᴴΣ⁻¹v over the angles of a line array."""

    def __init__(self, steering: Steering, basis: Array, covariance: Array | None) -> None:
        self._basis = basis
        self._steering, self.sines = steering, steering.sines(_SCAN_POINTS)
        self._matching = basis if covariance is None else basis @ np.linalg.inv(covariance)
        self._gram, self._responses = (
            self._matching @ adjoint(basis),
            steering.responses(self.sines),
        )

    def amplitudes(self, cells: Array, frequencies: Array) -> Array:
        """(targets, cells, angles), from some cells (targets, cells, n) of each, at its Doppler."""
        steering, responses = self._steering, self._responses
        matched = (cells @ self._matching.T).reshape(*cells.shape[:2], -1, steering.n_pulses)
        outputs = np.einsum("kict,tk->kic", matched, steering.tones(frequencies).conj())
        grams = steering.on_tones(self._gram, frequencies)
        if steering.delays:
            phases = steering.delay_phases(frequencies).T[:, None]
            outputs = outputs * phases.conj()
            grams = adjoint(phases) * grams * phases
        norms = (responses.conj() * (grams @ responses)).real
        return np.asarray(outputs @ responses.conj() / np.sqrt(np.abs(norms.sum(axis=1)))[:, None])

    def before_and_after(self, cell: Array) -> Array:
        """(2, Dopplers, angles): a cell's power through plain weights, and through these."""
        frequencies = np.fft.fftshift(np.fft.fftfreq(_FILTERS * self._steering.n_pulses))
        cells = np.broadcast_to(cell, (len(frequencies), 1, len(cell)))
        both = (Scanner(self._steering, self._basis, None), self)
        return power(np.array([own.amplitudes(cells, frequencies)[:, 0] for own in both]))

    def angles(self, spectra: Array) -> Array:
        """Where each of some spectra (targets, angles) peaks, in degrees, by a parabola."""
        best = spectra.argmax(axis=1).clip(1, len(self.sines) - 2)
        below, at, above = np.take_along_axis(spectra, best[:, None] + np.arange(-1, 2), axis=1).T
        with np.errstate(invalid="ignore", divide="ignore"):
            steps = ((above - below) / (2 * np.abs(2 * at - below - above))).clip(-1.5, 1.5)
        sines = self.sines[best] + steps * (self.sines[1] - self.sines[0])
        return np.asarray(np.degrees(np.arcsin(sines.clip(-1, 1))))
