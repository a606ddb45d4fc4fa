"""Matching a tone to some cells: how much of them it explains, and at which frequency the most."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, frozen
from streamproc.kernels.lanes import routine

Three = tuple[complex, complex, complex]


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
def power_of(value: complex) -> float:
    return value.real**2 + value.imag**2


@routine
def _energy(transformed: complex, lags: Array) -> float:
    return max(2 * transformed.real - lags[0].real, 1e-13 * lags[0].real)


@routine
def tone_energy(lags: Array, turn: complex) -> float:
    """The whitened energy of a unit tone. In a named interference it would be nothing."""
    return _energy(transform(lags, turn), lags)


@routine
def output_at(matched: Array, first: int, last: int, lags: Array, frequency: float) -> float:
    """The whitened energy that a tone explains, summed over some bins."""
    total, turn = 0.0, turn_of(frequency)
    for bin_ in range(first, last + 1):
        total += power_of(transform(matched[bin_], turn))
    return total / tone_energy(lags, turn)


@routine
def _transforms(pulses: Array, turns: Three) -> Three:
    low = middle = high = 0j
    for pulse in range(len(pulses) - 1, -1, -1):
        value = pulses[pulse]
        low, middle, high = (
            low * turns[0] + value,
            middle * turns[1] + value,
            high * turns[2] + value,
        )
    return low, middle, high


@routine
def outputs_around(
    matched: Array, first: int, last: int, lags: Array, frequency: float, step: float
) -> tuple[float, float, float]:
    """The outputs a step below a frequency, at it and a step above: quicker than one by one."""
    turn, shift = turn_of(frequency), turn_of(step)
    turns = turn * shift.conjugate(), turn, turn * shift
    below = at = above = 0.0
    for bin_ in range(first, last + 1):
        low, middle, high = _transforms(matched[bin_], turns)
        below, at, above = below + power_of(low), at + power_of(middle), above + power_of(high)
    low, middle, high = _transforms(lags, turns)
    return below / _energy(low, lags), at / _energy(middle, lags), above / _energy(high, lags)


@routine
def peak_near(
    matched: Array, first: int, last: int, lags: Array, near: float, reach: float
) -> float:
    """The frequency of the largest output, looked for `reach` Doppler cells to each side."""
    step, best, largest, end = 1 / (8 * len(lags)), near, -1.0, int(8 * reach)
    for start in range(-end, end + 1, 3):
        outputs = outputs_around(matched, first, last, lags, near + (start + 1) * step, step)
        for index in range(min(3, end + 1 - start)):
            if outputs[index] > largest:
                best, largest = near + (start + index) * step, outputs[index]
    for _ in range(12):
        below, at, above = outputs_around(matched, first, last, lags, best, step)
        if max(below, above) > at:
            best += step if above > below else -step
        elif 2 * at > below + above:
            best += step * (above - below) / (2 * (2 * at - below - above))
            step /= 8
        if step * len(lags) < 1e-3:
            break
    return best
