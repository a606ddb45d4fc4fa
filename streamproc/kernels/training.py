"""Each window's training cells, and the weight that its estimator gives to each.

Every estimator here is a weighted sum S = Σ w z zᴴ over the L cells. With prior Σ and its weight η:

    scm           w = 1
    nscm          w = tr Σ / zᴴz
    fixed-point   w = n / zᴴR⁻¹z,   where R = (S + ηΣ) / (L + η)

The last is Tyler's estimator drawn towards the prior, and exists for L < n too.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen, power
from streamproc.kernels.lanes import (
    LANES,
    conj,
    gather_complex,
    kernel,
    lane_tests,
    lift,
    real,
    spread,
    tile,
    tiles,
    workspace,
)

if TYPE_CHECKING:
    from streamproc.model.geometry import Layout

# The same for every window, so that a result does not depend on its neighbours in the batch.
FIXED_POINT_STEPS = 25
_SOUND, _SUSPECT = 2, 1


class Trained(NamedTuple):
    """Arrays of a Windows message."""

    snapshots: Array
    cells: Array
    scale: Array
    levels: Array | None


class TrainingWindow:
    """Slides over a stream of snapshots, remembering the frames that the rule may need."""

    def __init__(self, layout: "Layout") -> None:
        self._layout, self._depth = layout, layout.depth
        # Each as a cell, counted from the first of the window's frame.
        self._candidates = frozen(layout.bins - layout.n_bins * layout.ages, np.int32)
        self._history: list[Array] = []

    def forget(self) -> None:
        """Start anew, as after a gap in the stream."""
        self._history = []

    def revise(self, textures_of: Callable[[Array, Array], Array]) -> None:
        """Measure the remembered frames' textures again, from their snapshots and scale."""
        if self._history:
            self._history[-1] = np.log(textures_of(*self._history[:2]))

    def __call__(
        self,
        snapshots: Array,
        scale: Array,
        suspects: Array | None = None,
        textures: Array | None = None,
    ) -> Trained:
        """The training cells of every window of some more frames (frames, bins, n).

        `suspects` train only where too few others are left. With each cell's `textures`, every
        window gets their geometric mean over its training cells.
        """
        layout = self._layout
        cells = np.empty((len(snapshots), len(layout.firsts), layout.n_training), np.int32)
        fitness: Array = np.isfinite(snapshots[:, :, 0]) * np.int8(_SOUND)
        if suspects is not None:
            fitness[suspects & (fitness == _SOUND)] = _SUSPECT
        logs = np.zeros((len(cells), 0)) if textures is None else np.log(textures)
        arrays: list[Array] = [snapshots, scale, fitness, logs]
        if self._history:
            arrays = [np.concatenate(pair) for pair in zip(self._history, arrays, strict=True)]
        if self._depth:
            self._history = [array[-self._depth :].copy() for array in arrays]
        snapshots, scale, fitness, logs = arrays
        means = np.empty(cells.shape[:2])
        by_cell = (frozen(fitness, np.int8).reshape(-1), frozen(logs, float).reshape(-1))
        _pick(*by_cell, self._candidates, layout.n_bins, cells, means)
        levels = np.exp(means) if textures is not None and layout.n_training else None
        return Trained(snapshots, cells, scale, levels)


def weights_of(
    estimator: str, snapshots: Array, cells: Array, prior: Array | None, eta: float
) -> Array:
    """The weight of each training cell, for an estimator other than 'scm'."""
    assert prior is not None
    if estimator == "nscm":
        return (np.trace(prior).real / power(snapshots).sum(axis=-1)).reshape(-1)[cells]
    weights, n_training = np.empty(cells.shape), cells.shape[-1]
    _fixed_point(
        frozen(snapshots, np.complex128).reshape(-1).view(np.float64),
        np.ascontiguousarray(cells).reshape(-1, n_training),
        frozen(prior, np.complex128),
        frozen(np.linalg.cholesky(prior), np.complex128),
        float(eta),
        workspace(4, len(prior) + n_training),
        weights.reshape(-1),
    )
    return weights


@kernel
def _pick(
    fitness: Array, logs: Array, candidates: Array, n_bins: int, out: Array, means: Array
) -> None:
    """Each window's first L usable candidates, the sound ones first; or −1 if there are too few."""
    n_training = np.uint64(out.shape[2])
    for new in range(len(out)):
        start = len(fitness) - (len(out) - new) * n_bins
        for window in range(out.shape[1]):
            found = np.uint64(0)  # unsigned indices spare Numba's check for negative ones
            for wanted in (_SOUND, _SUSPECT):
                for candidate in range(np.uint64(candidates.shape[1])):
                    cell = start + candidates[window, candidate]
                    if found == n_training or cell < 0:
                        break
                    out[new, window, found] = cell
                    found += np.uint64(fitness[np.uint64(cell)] == wanted)
            total = 0.0
            for k in range(found if len(logs) else np.uint64(0)):
                total += logs[np.uint64(out[new, window, k])]
            means[new, window] = total / n_training
            if found < n_training:
                out[new, window] = -1


@kernel
def _fixed_point(
    snapshots: Array,
    cells: Array,
    prior: Array,
    prior_root: Array,
    eta: float,
    work: Array,
    out: Array,
) -> None:
    (n_tests, n_training), size = cells.shape, len(prior)
    z, white, r, weights = tile(work, 0), tile(work, 1), tile(work, 2), tile(work, 3)
    tests, starts = np.empty(LANES, np.int64), np.empty(LANES, np.int64)
    for first in range(0, n_tests, LANES):
        lane_tests(first, n_tests, 1, tests)
        for k in range(n_training):
            for lane in range(LANES):
                starts[lane] = 2 * size * max(cells[tests[lane], k], 0)
            for i in range(size):
                z[i, k] = gather_complex(snapshots, starts, 2 * i)
                white[i, k] = 0.0

        # R is needed only up to scale. Between steps, `white` holds the weighted cells.
        for _ in range(FIXED_POINT_STEPS):
            for i in range(size):
                for j in range(i + 1):
                    entry = lift(prior[i, j] * eta)
                    for k in range(n_training):
                        entry += white[i, k] * conj(z[j, k])
                    r[i, j] = entry
                for k in range(n_training):
                    white[i, k] = z[i, k]
                for k in range(size):
                    white[i, n_training + k] = prior_root[i, k]
            tiles.cholesky(r, size, False)
            tiles.whiten(r, size, white, n_training + size)
            # tr(R⁻¹Σ) is n at the fixed point. Using it for n settles the scale at once.
            trace = real(0.0)
            for k in range(size):
                trace += tiles.energy(white, size, n_training + k)
            for k in range(n_training):
                weights[0, k] = weight = trace / tiles.energy(white, size, k)
                for i in range(size):
                    white[i, k] = z[i, k] * weight

        lane_tests(first, n_tests, n_training, starts)
        for k in range(n_training):
            spread(out, starts, k, real(weights[0, k]))
