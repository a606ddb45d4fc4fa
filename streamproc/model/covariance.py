"""Covariance matrices for a whole site, and the weight η that the prior deserves."""

import functools
import math
from collections.abc import Callable

import numpy as np

from streamproc.arrays import Array, adjoint, power, whitener_of
from streamproc.errors import StreamprocError
from streamproc.model.steering import Steering

MAX_ETA = 2000
# With fewer, a matrix fits its own cells so much better than new ones that thresholds are too low.
_SAMPLES_EACH = 40

Estimate = Callable[[Array], Array]  # a covariance from snapshots (count, n)


def sample_covariance(snapshots: Array) -> Array:
    """The mean of z zᴴ over snapshots (count, n)."""
    return snapshots.T @ snapshots.conj() / len(snapshots)


def spread_evenly(snapshots: Array, most: int) -> Array:
    """The usable ones of up to `most` snapshots (count, n), taken from all over."""
    usable = np.flatnonzero(np.isfinite(snapshots[:, 0]))
    return snapshots[usable[np.linspace(0, len(usable) - 1, min(len(usable), most)).astype(int)]]


def estimator_for(steering: Steering, snapshots: Array) -> Estimate:
    """The sample covariance; or an autoregression, where several channels have few snapshots.

    Its order is the highest that leaves each coefficient enough samples.
    """
    n_pulses, n_channels, *_ = steering
    count, size = snapshots.shape
    if n_channels == 1 or size < steering.length or count >= _SAMPLES_EACH * size:
        return sample_covariance
    order = count * n_pulses // (count + _SAMPLES_EACH * n_channels)
    return functools.partial(autoregressive_covariance, steering, min(order, n_pulses - 1))


def autoregressive_covariance(steering: Steering, order: int, snapshots: Array) -> Array:
    """That of a vector autoregression: each pulse is predicted from so many before it.

    Every pulse of a cell helps to fit the one predictor, so far fewer cells will do than the matrix
    has rows. This is the parametric matched filter's model (Román and others, 2000).
    """
    n_pulses, n_channels, *_ = steering
    by_pulse = snapshots.reshape(-1, n_channels, n_pulses).swapaxes(1, 2)
    sample = sample_covariance(by_pulse.reshape(len(snapshots), -1))
    whitener = np.zeros_like(sample)
    for pulse in range(n_pulses):
        size, stop = (min(pulse, order) + 1) * n_channels, (pulse + 1) * n_channels
        if pulse <= order:
            firsts = range(0, len(sample) - size + 1, n_channels)
            pooled = np.mean([sample[at : at + size, at : at + size] for at in firsts], axis=0)
            errors = whitener_of(pooled)[-n_channels:]
        whitener[stop - n_channels : stop, stop - size : stop] = errors
    root = np.linalg.inv(whitener).reshape(n_pulses, n_channels, -1).swapaxes(0, 1)
    return root.reshape(sample.shape) @ adjoint(root.reshape(sample.shape))


def tyler(
    snapshots: Array,
    tolerance: float = 1e-9,
    max_steps: int = 500,
    estimate: Estimate = sample_covariance,
) -> Array:
    """Tyler's fixed point Σ ∝ mean of z zᴴ / zᴴΣ⁻¹z, with the trace of the sample covariance."""
    size = snapshots.shape[1]
    shape = estimate(snapshots)
    trace = np.trace(shape).real
    for _ in range(max_steps):
        whitener = whitener_of(shape)
        white = (snapshots @ whitener.T).view(np.float64)
        lengths = np.sqrt(np.einsum("ij,ij->i", white, white))
        shape = estimate(snapshots * (1 / lengths)[:, None])
        step = size * whitener @ shape @ adjoint(whitener)
        shape *= trace / np.trace(shape).real
        if np.abs(step - np.eye(size)).max() < tolerance:
            break
    return shape


def exponential(size: int, sigma2: float, rho: float) -> Array:
    """The paper's model, Σ(i, j) = σ² ρ^|i−j|."""
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return (sigma2 * rho**lags).astype(np.complex128)


def check_positive_definite(matrix: Array, name: str) -> None:
    """Refuse a matrix that cannot be a covariance."""
    if not np.isfinite(matrix).all():
        raise StreamprocError(f"{name} has entries that are not finite.")
    if np.abs(matrix - adjoint(matrix)).max() > 1e-6 * np.abs(matrix).max():
        raise StreamprocError(f"{name} is not Hermitian. Use (Σ + Σᴴ) / 2.")
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] <= 1e-14 * abs(eigenvalues[-1]):
        raise StreamprocError(
            f"{name} is not positive definite: its eigenvalues run from {eigenvalues[0]:.3g} to "
            f"{eigenvalues[-1]:.3g}. Estimate it from more snapshots, or add to its diagonal."
        )


def relative_eigenvalues(scatter: Array, prior: Array) -> Array:
    """The eigenvalues of Σ⁻¹S for a stack of scatter matrices."""
    whitener = whitener_of(prior)
    return np.linalg.eigvalsh(whitener @ scatter @ adjoint(whitener)).clip(0)


def log_evidence(eigenvalues: Array, n_snapshots: int, eta: float, interference_rank: int) -> float:
    """The mean log density of a window's snapshots, R integrated out, but for a constant.

    Each projected-out dimension of interference costs the inverse Wishart one degree of freedom.
    """
    size, freedom = eigenvalues.shape[1], eta - interference_rank
    gammas = sum(
        math.lgamma(freedom + n_snapshots - i) - math.lgamma(freedom - i) for i in range(size)
    )
    spread = float(np.log1p(eigenvalues / eta).sum(axis=1).mean())
    return gammas - size * n_snapshots * math.log(eta) - (freedom + n_snapshots) * spread


def eta_candidates(n_pulses: int) -> list[float]:
    """Whole numbers from N to MAX_ETA, about 4 % apart."""
    return np.unique(np.geomspace(n_pulses, max(MAX_ETA, n_pulses), 140).round()).tolist()


def doppler_covariance(size: int, centre: float, width: float, noise: float) -> Array:
    """Unit-power clutter with a Gaussian spectrum (in cycles per pulse), plus white noise."""
    lags = np.subtract.outer(np.arange(size), np.arange(size))
    clutter = np.exp(2j * np.pi * centre * lags - 2 * (np.pi * width * lags) ** 2)
    return clutter + noise * np.eye(size)


def whitened_energy(vectors: Array, covariance: Array) -> Array:
    """tr(Zᴴ Σ⁻¹ Z) for Z (..., N, K): the paper's measure of SNR and INR."""
    return power(whitener_of(covariance) @ vectors).sum(axis=(-2, -1))
