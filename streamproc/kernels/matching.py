"""Matching a tone to some cells: how much of them it explains, and at which frequency the most.

With several channels the tone may have any amplitude in each. Its output is then uᴴG⁻¹u, where
u = ΦᴴΣ⁻¹z and G = ΦᴴΣ⁻¹Φ for Φ = I ⊗ s(f). So an array's faults leave no remnant of a target.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, frozen
from streamproc.kernels.lanes import routine, subroutine

Three = tuple[complex, complex, complex]


class Metric(NamedTuple):
    """How a tone is matched to a cell. Empty matrices stand for the identity."""

    basis: Array  # (N, n)
    inverse: Array  # (n, n): Σ⁻¹
    gram: Array  # (N, N): basis Σ⁻¹ basisᴴ
    lags: Array  # (C, C, pulses): the sums of its diagonals
    white: Array  # the same for the identity


class Fit(NamedTuple):
    """A metric's lags, with room to work at one frequency."""

    lags: Array
    root: Array  # (C, C): the Cholesky factor of G
    outputs: Array  # (C,): root⁻¹u


def metric_of(basis: Array, covariance: Array | None, lags_of: Callable[[Array], Array]) -> Metric:
    length, size = basis.shape
    white = frozen(lags_of(np.eye(length)), np.complex128)
    none = frozen(np.empty((0, 0)), np.complex128)
    if covariance is None and size == length:
        return Metric(none, none, none, white, white)
    inverse = np.eye(size) if covariance is None else np.linalg.inv(covariance)
    gram = basis @ inverse @ adjoint(basis)
    parts = (none if size == length else basis, inverse, gram, lags_of(gram), white)
    return Metric(*(frozen(part, np.complex128) for part in parts))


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
def tune(fit: Fit, turn: complex) -> float:
    """Factorise G. Returns its trace: the whitened energy of a tone of unit power in each channel.

    In a named interference that would be nothing.
    """
    lags, root, total = fit.lags, fit.root, 0.0
    for i in range(len(root)):
        energy = _energy(transform(lags[i, i], turn), lags[i, i])
        total, rest = total + energy, energy
        for j in range(i):
            entry = transform(lags[i, j], turn) + transform(lags[j, i], turn).conjugate()
            entry -= lags[i, j, 0]
            for k in range(j):
                entry -= root[i, k] * root[j, k].conjugate()
            root[i, j] = entry * (1 / root[j, j].real)
            rest -= power_of(root[i, j])
        root[i, i] = math.sqrt(max(rest, 1e-13 * energy))
    return total


@routine
def explained(fit: Fit, matched: Array, turn: complex) -> float:
    """The whitened energy that the tone explains of one cell, once the fit is tuned to it."""
    root, outputs, n_pulses, total = fit.root, fit.outputs, fit.lags.shape[2], 0.0
    for i in range(len(root)):
        entry = transform(matched[i * n_pulses : (i + 1) * n_pulses], turn)
        for k in range(i):
            entry -= root[i, k] * outputs[k]
        outputs[i] = entry * (1 / root[i, i].real)
        total += power_of(outputs[i])
    return total


@routine
def fitted_tone(fit: Fit, turn: complex, out: Array) -> None:
    """The pulses of the tone that has just explained a cell: G⁻¹u ⊗ s(f)."""
    root, amplitudes, n_pulses = fit.root, fit.outputs, fit.lags.shape[2]
    for i in range(len(root) - 1, -1, -1):
        for k in range(i + 1, len(root)):
            amplitudes[i] -= root[k, i].conjugate() * amplitudes[k]
        amplitudes[i] *= 1 / root[i, i].real
        sample = amplitudes[i]
        for pulse in range(n_pulses):
            out[i * n_pulses + pulse], sample = sample, sample * turn.conjugate()


@subroutine
def output_at(matched: Array, first: int, last: int, fit: Fit, frequency: float) -> float:
    """The whitened energy that a tone explains, summed over some bins."""
    total, turn = 0.0, turn_of(frequency)
    tune(fit, turn)
    for bin_ in range(first, last + 1):
        total += explained(fit, matched[bin_], turn)
    return total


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


@subroutine
def outputs_around(
    matched: Array, first: int, last: int, fit: Fit, frequency: float, step: float
) -> tuple[float, float, float]:
    """The outputs a step below a frequency, at it and a step above. One channel's come at once."""
    if len(fit.root) > 1:
        return (
            output_at(matched, first, last, fit, frequency - step),
            output_at(matched, first, last, fit, frequency),
            output_at(matched, first, last, fit, frequency + step),
        )
    lags = fit.lags[0, 0]
    turn, shift = turn_of(frequency), turn_of(step)
    turns = turn * shift.conjugate(), turn, turn * shift
    below = at = above = 0.0
    for bin_ in range(first, last + 1):
        low, middle, high = _transforms(matched[bin_], turns)
        below, at, above = below + power_of(low), at + power_of(middle), above + power_of(high)
    low, middle, high = _transforms(lags, turns)
    return below / _energy(low, lags), at / _energy(middle, lags), above / _energy(high, lags)


@routine
def peak_near(matched: Array, first: int, last: int, fit: Fit, near: float, reach: float) -> float:
    """The frequency of the largest output, looked for `reach` Doppler cells to each side."""
    n_pulses = fit.lags.shape[2]
    step, best, largest, end = 1 / (8 * n_pulses), near, -1.0, int(8 * reach)
    for start in range(-end, end + 1, 3):
        outputs = outputs_around(matched, first, last, fit, near + (start + 1) * step, step)
        for index in range(min(3, end + 1 - start)):
            if outputs[index] > largest:
                best, largest = near + (start + index) * step, outputs[index]
    for _ in range(12):
        below, at, above = outputs_around(matched, first, last, fit, best, step)
        if max(below, above) > at:
            best += step if above > below else -step
        elif 2 * at > below + above:
            best += step * (above - below) / (2 * (2 * at - below - above))
            step /= 8
        if step * n_pulses < 1e-3:
            break
    return best
