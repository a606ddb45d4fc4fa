"""Matching a tone to some cells: how much of them it explains, and at which frequency the most."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from streamproc.kernels.lanes import routine
from streamproc.maths.arrays import Array, adjoint, frozen


class Metric(NamedTuple):
    """How a tone is matched to a cell. Empty matrices stand for the identity."""

    basis: Array  # (N, n)
    inverse: Array  # (n, n): Σ⁻¹
    gram: Array  # (N, N): basis Σ⁻¹ basisᴴ
    lags: Array  # (N,): the sums of its diagonals
    white: Array  # the same for the identity


def metric_of(basis: Array, covariance: Array | None) -> Metric:
    n_pulses, size = basis.shape
    white = frozen(n_pulses * np.eye(1, n_pulses)[0], np.complex128)
    none = frozen(np.empty((0, 0)), np.complex128)
    if covariance is None and size == n_pulses:
        return Metric(none, none, none, white, white)
    inverse = np.eye(size) if covariance is None else np.linalg.inv(covariance)
    gram = basis @ inverse @ adjoint(basis)
    lags = np.array([np.trace(gram, -lag) for lag in range(n_pulses)])
    basis = none if size == n_pulses else basis
    return Metric(*(frozen(part, np.complex128) for part in (basis, inverse, gram, lags, white)))


@routine
def multiply(matrix: Array, vector: Array, out: Array) -> None:
    for i in range(len(matrix) or len(vector)):
        entry = 0j if len(matrix) else complex(vector[i])
        for k in range(matrix.shape[1]):
            entry += matrix[i, k] * vector[k]
        out[i] = entry


@routine
def read_cell(echo: Array, basis: Array, inverse: Array, spare: Array, matched: Array) -> float:
    """Put Σ⁻¹z, as pulses, in `matched`. Returns the whitened energy zᴴΣ⁻¹z."""
    multiply(inverse, echo, spare)
    multiply(basis, spare, matched)
    energy = 0.0
    for i in range(len(echo)):
        energy += (echo[i].conjugate() * spare[i]).real
    return energy


@routine
def turn_of(frequency: float) -> complex:
    """What undoes a tone's change of phase from one pulse to the next."""
    return cmath.rect(1.0, -2 * math.pi * frequency)


@routine
def transform(pulses: Array, turn: complex) -> complex:
    total = 0j
    for pulse in range(len(pulses) - 1, -1, -1):
        total = total * turn + pulses[pulse]
    return total


@routine
def tone_energy(lags: Array, turn: complex) -> float:
    """The whitened energy of a unit tone. In a named interference it would be nothing."""
    return max(2 * transform(lags, turn).real - lags[0].real, 1e-13 * lags[0].real)


@routine
def output_at(matched: Array, first: int, last: int, lags: Array, frequency: float) -> float:
    """The whitened energy that a tone explains, summed over some bins."""
    total, turn = 0.0, turn_of(frequency)
    for bin_ in range(first, last + 1):
        value = transform(matched[bin_], turn)
        total += value.real**2 + value.imag**2
    return total / tone_energy(lags, turn)


@routine
def peak_near(
    matched: Array, first: int, last: int, lags: Array, near: float, reach: float
) -> float:
    """The frequency of the largest output, looked for `reach` Doppler cells to each side."""
    step, best, largest = 1 / (8 * len(lags)), near, -1.0
    for index in range(-int(8 * reach), int(8 * reach) + 1):
        output = output_at(matched, first, last, lags, near + index * step)
        if output > largest:
            best, largest = near + index * step, output
    for _ in range(12):
        below = output_at(matched, first, last, lags, best - step)
        above = output_at(matched, first, last, lags, best + step)
        if max(below, above) > largest:
            best += step if above > below else -step
        elif 2 * largest > below + above:
            best += step * (above - below) / (2 * (2 * largest - below - above))
            step /= 8
        largest = output_at(matched, first, last, lags, best)
        if step * len(lags) < 1e-3:
            break
    return best
