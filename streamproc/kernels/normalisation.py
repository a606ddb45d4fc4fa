"""Take the interference and the texture out of each snapshot.

Compound-Gaussian clutter is z = √τ · g. With Q a basis of all that is orthogonal to the
interference, a snapshot becomes y = Qᴴz of size n = N − q, divided by √(yᴴ Σ₀⁻¹ y / n) for a shape
matrix Σ₀. Nothing later sees the interference, so no strength of it can scale a target away or
swamp a scatter matrix in rounding error.
"""

import functools
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen, whitener_of
from streamproc.kernels.lanes import (
    LANES,
    abs2,
    gather_complex,
    kernel,
    lane_tests,
    lift,
    prefetch,
    real,
    spread,
    sqrt,
    tile,
    tiles,
    unless_below,
    workspace,
)

_AHEAD = 64  # doubles: a cell's pulses lie in more rows than a processor can foresee


class Normalised(NamedTuple):
    snapshots: Array  # (frames, bins, n); all NaN where a cell is unusable
    power: Array  # (frames, bins): mean |y|², before normalisation
    scale: Array  # (frames, bins): what each snapshot was divided by


def normalise(samples: Array, basis: Array, shape: Array | None) -> Normalised:
    """Normalise samples (frames, N, bins). With no `shape`, only remove the interference."""
    n_frames, n_pulses, n_bins = samples.shape
    size = basis.shape[1]
    whitener = (
        np.empty((0, 0)) if shape is None else _whitener(shape.astype(complex).tobytes(), size)
    )
    snapshots = np.empty((n_frames, n_bins, size), complex)
    out = Normalised(snapshots, np.empty((n_frames, n_bins)), np.empty((n_frames, n_bins)))
    _normalise(
        frozen(samples, np.complex128).reshape(-1).view(np.float64),
        n_bins,
        frozen(basis, np.complex128),
        frozen(whitener, np.complex128),
        workspace(2, n_pulses, 1),
        out.snapshots.reshape(-1).view(np.float64),
        out.power.reshape(-1),
        out.scale.reshape(-1),
    )
    return out


@functools.lru_cache(maxsize=64)
def _whitener(shape: bytes, size: int) -> Array:
    """For a live stream's small batches, making it would take longer than using it."""
    return whitener_of(np.frombuffer(shape, complex).reshape(size, size))


def restored(snapshots: Array, scale: Array | None) -> Array:
    """Snapshots (..., n) times their scale, in single precision."""
    out, size = np.empty(snapshots.shape, np.complex64), snapshots.shape[-1]
    _restore(
        frozen(snapshots, np.complex128).reshape(-1, size).view(np.float64),
        frozen(np.ones(out.shape[:-1]) if scale is None else scale, np.float64).reshape(-1),
        out.reshape(-1, size).view(np.float32),
    )
    return out


@kernel
def _restore(snapshots: Array, scales: Array, out: Array) -> None:
    for cell in range(len(out)):
        scale = np.float32(scales[cell])
        for i in range(out.shape[1]):
            out[cell, i] = np.float32(snapshots[cell, i]) * scale


@kernel
def _normalise(
    samples: Array,
    n_bins: int,
    basis: Array,
    whitener: Array,
    work: Array,
    snapshots: Array,
    power: Array,
    scales: Array,
) -> None:
    n_pulses, size = basis.shape
    z = tile(work, 0)
    y = tile(work, 1) if size < n_pulses else z
    cells, starts = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for first in range(0, len(power), LANES):
        lane_tests(first, len(power), 1, cells)
        frame = first // n_bins
        for lane in range(LANES):
            frame += cells[lane] == (frame + 1) * n_bins
            starts[lane] = 2 * (cells[lane] + frame * (n_pulses - 1) * n_bins)
        for i in range(n_pulses):
            for ahead in range(_AHEAD, _AHEAD + 2 * LANES, 8):
                prefetch(samples, starts[0] + 2 * i * n_bins + ahead)
            z[i, 0] = gather_complex(samples, starts, 2 * i * n_bins)
        if size < n_pulses:
            tiles.project(basis, z, 1, y)
        energy = tiles.energy(y, size, 0)
        texture = real(0.0) if len(whitener) else energy
        for i in range(len(whitener)):
            entry = lift(0.0)
            for k in range(i + 1):
                entry += y[k, 0] * whitener[i, k]
            texture += abs2(entry)
        # A cell with no power, or infinite power, turns to NaN here.
        scale = unless_below(sqrt(float(size) / unless_below(texture, 0.0, np.nan)), 0.0, np.nan)
        if not len(whitener):
            scale = scale / scale
        spread(power, cells, 0, energy * (1.0 / size))
        spread(scales, cells, 0, 1.0 / scale)
        lane_tests(first, len(power), 2 * size, starts)
        for i in range(size):
            spread(snapshots, starts, 2 * i, y[i, 0] * scale)
