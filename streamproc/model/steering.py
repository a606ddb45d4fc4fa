"""A hypothesis's steering vector, and its neighbours in a bank of filters.

This is the one place that knows how a cell's entries follow from a target's Doppler. Everything
else takes a cell for a vector of some length.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array, adjoint

_POINTS = 256  # in each Doppler cell, along which the whitened tone is followed
_HIDDEN = 1e-6  # a tone of which the interference leaves less has no direction


class MatchedFilters(NamedTuple):
    frequencies: Array  # (filters,), Doppler cell after Doppler cell
    starts: Array  # (Doppler cells + 1,): where each cell's filters start
    weights: Array  # (filters, n): sᴴΣ⁻¹ / √(sᴴΣ⁻¹s)


class Steering(NamedTuple):
    """s(f) = exp(2πi f t) over the pulses t of one CPI. Frequencies are in cycles per pulse."""

    n_pulses: int

    @property
    def length(self) -> int:
        """Of a vector. One channel gives one entry for each pulse."""
        return self.n_pulses

    def vectors(self, frequencies: ArrayLike) -> Array:
        """A column for each frequency."""
        return np.exp(
            2j * np.pi * np.outer(np.arange(self.n_pulses), np.asarray(frequencies, float))
        )

    def doppler_cells(self) -> Array:
        """Their centres, rising."""
        return np.fft.fftshift(np.fft.fftfreq(self.n_pulses))

    def filters(
        self, basis: Array, whitener: Array, likeness: float, centres: Array | None = None
    ) -> MatchedFilters:
        """A bank all round the Doppler axis, with |cos|² near `likeness` between neighbours.

        Whitening stretches the axis where the clutter is strong, so even steps in hertz would leave
        holes there and waste filters elsewhere. It is cut into cells halfway between `centres`.
        """
        centres = self.doppler_cells() if centres is None else centres
        around = np.concatenate([centres[-1:] - 1, centres, centres[:1] + 1])
        edges, step = (around[1:] + around[:-1]) / 2, np.arccos(np.sqrt(likeness))
        cells = []
        for points in np.linspace(edges[:-1], edges[1:], _POINTS, axis=1):
            left = np.linalg.norm(adjoint(basis) @ self.vectors(points), axis=0)
            points = points[left > _HIDDEN * left.max()]
            tones = self._whitened(points, basis, whitener)
            cosines = np.abs((tones[:, 1:].conj() * tones[:, :-1]).sum(axis=0))
            angles = np.concatenate([[0], np.arccos(cosines.clip(max=1)).cumsum()])
            count = max(int(np.ceil(angles[-1] / step - 0.2)), 1)
            cells.append(np.interp((np.arange(count) + 0.5) / count * angles[-1], angles, points))
        frequencies = np.concatenate(cells)
        weights = adjoint(self._whitened(frequencies, basis, whitener)) @ whitener
        return MatchedFilters(frequencies, np.cumsum([0, *map(len, cells)]), weights)

    def _whitened(self, frequencies: Array, basis: Array, whitener: Array) -> Array:
        """As unit columns."""
        tones = whitener @ (adjoint(basis) @ self.vectors(frequencies))
        return tones / np.linalg.norm(tones, axis=0)
