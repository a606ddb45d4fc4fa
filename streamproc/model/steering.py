"""A hypothesis's steering vector, and its neighbours in a bank of filters.

This is the one place that knows how a cell's entries follow from a target's Doppler and angle. A
cell holds the N pulses of the first channel, then those of the second, and so on.

    s(f) = exp(2πi f t)          over the pulses t, with f in cycles per pulse
    b(θ) = exp(2πi c d sin θ)    over the elements c of a line, d wavelengths apart

A line array's target is b(θ) ⊗ s(f). Channels with no geometry have the subspace I ⊗ s(f).
An element whose pulses are δ late has the further phase exp(2πi f δ).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array, adjoint

_POINTS = 256  # in each Doppler cell, along which the whitened tone is followed
_HIDDEN = 1e-6  # a tone of which the interference leaves less has no direction
# An array's bank is a grid, so it is coarser: a target loses up to 0.4 dB along each axis.
_ARRAY_LIKENESS, _ARRAY_POINTS, _FILTERS_IN_A_BEAM = 0.7, 32, 3


class MatchedFilters(NamedTuple):
    frequencies: Array  # (filters,), Doppler cell after Doppler cell
    starts: Array  # (Doppler cells + 1,): where each cell's filters start
    weights: Array  # (filters × rank, n): sᴴΣ⁻¹ / √(sᴴΣ⁻¹s), or orthonormal rows for a subspace
    sines: Array | None = None  # (filters,): sin θ, for a line array


class Steering(NamedTuple):
    n_pulses: int
    n_channels: int = 1
    spacing: float | None = None  # d, if the channels are a uniform line
    delays: tuple[float, ...] = ()  # δ of each element in pulses, unless all are sampled at once

    @property
    def length(self) -> int:
        """Of a vector."""
        return self.n_channels * self.n_pulses

    @property
    def rank(self) -> int:
        """Of the signal that one filter is matched to."""
        return 1 if self.spacing else self.n_channels

    def tones(self, frequencies: ArrayLike) -> Array:
        """s(f), as a column for each frequency."""
        return np.exp(
            2j * np.pi * np.outer(np.arange(self.n_pulses), np.asarray(frequencies, float))
        )

    def responses(self, sines: ArrayLike) -> Array:
        """b(θ), as a column for each sin θ."""
        places = (self.spacing or 0.0) * np.arange(self.n_channels)
        return np.exp(2j * np.pi * np.outer(places, np.asarray(sines, float)))

    def delay_phases(self, frequencies: ArrayLike) -> Array:
        """exp(2πi f δ), as a column for each frequency, which is taken to be within ±½."""
        folded = (np.asarray(frequencies, float) + 0.5) % 1 - 0.5
        return np.exp(2j * np.pi * np.outer(self.delays or np.zeros(self.n_channels), folded))

    def vectors(self, frequencies: ArrayLike) -> Array:
        """Columns that span some tones in every channel."""
        return np.kron(np.eye(self.n_channels), self.tones(frequencies))

    def shifts(self, frequencies: ArrayLike) -> Array:
        """Columns by which a vector is multiplied to shift its Doppler."""
        return np.tile(self.tones(frequencies), (self.n_channels, 1))

    def signals(self, frequencies: ArrayLike, sines: ArrayLike | None = None) -> Array:
        """(frequencies, length, p): each from its own angle, or else in any mix of the channels."""
        tones = self.tones(frequencies).T[:, None, :, None]
        mixes = np.eye(self.n_channels) if sines is None else self.responses(sines).T[:, :, None]
        if self.delays and sines is not None:
            mixes = mixes * self.delay_phases(frequencies).T[:, :, None]
        return (mixes[..., None, :] * tones).reshape(len(tones), self.length, -1)

    def drawn(self, rng: np.random.Generator, frequencies: ArrayLike) -> Array:
        """A column for each frequency, from a random angle or with random phases."""
        shifts = self.shifts(frequencies)
        if self.spacing:
            mixes = self.responses(rng.uniform(-1, 1, shifts.shape[1]))
            mixes *= self.delay_phases(frequencies)
        else:
            turns = rng.random((self.n_channels - 1, shifts.shape[1]))
            mixes = np.exp(2j * np.pi * np.pad(turns, ((1, 0), (0, 0))))
        return np.asarray(shifts * mixes.repeat(self.n_pulses, axis=0))

    def doppler_cells(self) -> Array:
        """Their centres, rising."""
        return np.fft.fftshift(np.fft.fftfreq(self.n_pulses))

    def sines(self, in_a_beam: float) -> Array:
        """Even steps of sin θ, so many to a beamwidth, over the angles that can be told apart."""
        assert self.spacing
        spacing = abs(self.spacing)
        widest = min(1.0, 0.5 / spacing)
        count = math.ceil(in_a_beam * self.n_channels * spacing * 2 * widest)
        return widest * ((2 * np.arange(count) + 1) / count - 1)

    def lags(self, matrix: Array) -> Array:
        """(C, C, N): for each pair of channels, the sums of a matrix's lower diagonals."""
        blocks = matrix.reshape((self.n_channels, self.n_pulses) * 2)
        return np.stack([np.trace(blocks, -lag, 1, 3) for lag in range(self.n_pulses)], axis=2)

    def on_tones(self, matrix: Array, frequencies: ArrayLike) -> Array:
        """(frequencies, C, C): ΦᴴAΦ of a Hermitian A, for each Φ = I ⊗ s(f)."""
        lags = self.lags(matrix)
        lower = np.moveaxis(lags @ self.tones(frequencies).conj(), 2, 0)
        return np.asarray(lower + adjoint(lower) - lags[:, :, 0])

    def filters(
        self, basis: Array, whitener: Array, likeness: float, centres: Array | None = None
    ) -> MatchedFilters:
        """A bank all round the Doppler axis, with |cos|² near `likeness` between neighbours.

        Whitening stretches the axis where the clutter is strong, so even steps in hertz would leave
        holes there and waste filters elsewhere. It is cut into cells halfway between `centres`.
        An array has each of these filters at every angle.
        """
        centres = self.doppler_cells() if centres is None else centres
        around = np.concatenate([centres[-1:] - 1, centres, centres[:1] + 1])
        n_points = _POINTS
        if self.spacing:
            likeness, n_points = min(likeness, _ARRAY_LIKENESS), _ARRAY_POINTS
        edges, step = (around[1:] + around[:-1]) / 2, np.arccos(np.sqrt(likeness))
        whitening = whitener @ adjoint(basis)
        cells = []
        for points in np.linspace(edges[:-1], edges[1:], n_points, axis=1):
            left = np.linalg.norm(self._of_tones(adjoint(basis), points), axis=0)
            points = points[left > _HIDDEN * left.max()]
            tones = self._of_tones(whitening, points)
            tones /= np.linalg.norm(tones, axis=0)
            cosines = np.abs((tones[:, 1:].conj() * tones[:, :-1]).sum(axis=0))
            angles = np.concatenate([[0], np.arccos(cosines.clip(max=1)).cumsum()])
            count = max(int(np.ceil(angles[-1] / step - 0.2)), 1)
            cells.append(np.interp((np.arange(count) + 0.5) / count * angles[-1], angles, points))
        frequencies, starts, sines = np.concatenate(cells), np.cumsum([0, *map(len, cells)]), None
        if self.spacing:
            grid = self.sines(_FILTERS_IN_A_BEAM)
            sines = np.tile(grid, len(frequencies))
            frequencies, starts = frequencies.repeat(len(grid)), starts * len(grid)
        columns = self.signals(frequencies, sines).swapaxes(1, 2)
        white = (columns.reshape(-1, self.length) @ whitening.T).reshape(*columns.shape[:2], -1)
        rows = adjoint(np.linalg.qr(white.swapaxes(1, 2))[0]).reshape(-1, len(whitener))
        return MatchedFilters(frequencies, starts, rows @ whitener, sines)

    def _of_tones(self, matrix: Array, frequencies: Array) -> Array:
        """A (I ⊗ s(f)) for each frequency, strung out into one column."""
        return matrix.reshape(-1, self.n_pulses) @ self.tones(frequencies)
