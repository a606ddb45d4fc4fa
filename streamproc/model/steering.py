"""Dopplers spaced by how unlike their tones look once the clutter is whitened.

Whitening stretches the Doppler axis where the clutter is strong, so even steps in hertz would leave
holes there and waste filters elsewhere.
"""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array, adjoint

_POINTS = 256  # in each cell, along which the whitened tone is followed
_HIDDEN = 1e-6  # a tone of which the interference leaves less has no direction


def doppler_cells(n_pulses: int) -> Array:
    """The centres of a frame's N Doppler cells, rising, in cycles per pulse."""
    return np.fft.fftshift(np.fft.fftfreq(n_pulses))


def whitened_tones(frequencies: Array, basis: Array, whitener: Array) -> Array:
    """Unit columns (n, tones) for frequencies in cycles per pulse."""
    tones = whitener @ (adjoint(basis) @ steering(frequencies, len(basis)))
    return tones / np.linalg.norm(tones, axis=0)


def spaced_tones(
    centres: Array, basis: Array, whitener: Array, likeness: float
) -> tuple[Array, Array]:
    """Frequencies all round the Doppler axis, with |cos|² near `likeness` between neighbours.

    The axis is cut into cells halfway between the rising `centres`. Returns the frequencies, and
    where those of each cell start.
    """
    around = np.concatenate([centres[-1:] - 1, centres, centres[:1] + 1])
    edges, step = (around[1:] + around[:-1]) / 2, np.arccos(np.sqrt(likeness))
    cells = []
    for points in np.linspace(edges[:-1], edges[1:], _POINTS, axis=1):
        left = np.linalg.norm(adjoint(basis) @ steering(points, len(basis)), axis=0)
        points = points[left > _HIDDEN * left.max()]
        tones = whitened_tones(points, basis, whitener)
        cosines = np.abs((tones[:, 1:].conj() * tones[:, :-1]).sum(axis=0))
        angles = np.concatenate([[0], np.arccos(cosines.clip(max=1)).cumsum()])
        count = max(int(np.ceil(angles[-1] / step - 0.2)), 1)
        cells.append(np.interp((np.arange(count) + 0.5) / count * angles[-1], angles, points))
    return np.concatenate(cells), np.cumsum([0, *map(len, cells)])


def steering(frequencies: ArrayLike, n_pulses: int) -> Array:
    """One column exp(2πi f t) for each frequency f, in cycles per pulse."""
    return np.exp(2j * np.pi * np.outer(np.arange(n_pulses), np.asarray(frequencies, float)))
