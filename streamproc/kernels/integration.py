"""Statistics combined over the latest frames."""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel, routine


class Integrator:
    """A sliding combination of each test's last `n_frames` statistics; NaN until it has them all.

    Without `m` it is exp(mean log statistic). With `m` it is the m-th largest, which exceeds a
    threshold exactly when m of the n frames do. A skipped test stays NaN and is passed over, so it
    spoils no later one; `n_frames` of them in a row start that test anew.
    """

    def __init__(self, n_frames: int, m: int | None = None) -> None:
        self._n_frames, self._m = n_frames, m
        self._ring: Array | None = None

    def forget(self) -> None:
        """Start anew, as after a gap or a change of detector."""
        self._ring = None

    def __call__(self, statistic: Array) -> Array:
        """(frames, ...) in and out."""
        values = statistic.reshape(len(statistic), -1).astype(np.float64)
        if self._m is None:
            values = np.log(np.maximum(values, np.finfo(np.float64).tiny))
        if self._ring is None:
            self._ring = np.empty((values.shape[1], self._n_frames))
            self._counts = np.zeros((values.shape[1], 2), np.int64)
        out = np.empty(values.shape)
        _slide(frozen(values, np.float64), self._ring, self._counts, self._m or 0, out)
        return (out if self._m else np.exp(out)).reshape(statistic.shape)


@kernel
def _slide(values: Array, ring: Array, counts: Array, m: int, out: Array) -> None:
    """`counts` has, for each test, how many values it has had and how many NaN since the last."""
    length = ring.shape[1]
    largest = np.empty(m + 1)
    for test in range(len(ring)):
        seen, missed = counts[test]
        for frame in range(len(values)):
            out[frame, test] = np.nan
            if np.isnan(values[frame, test]):
                missed += 1
                continue
            seen, missed = 1 if missed >= length else seen + 1, 0
            ring[test, seen % length] = values[frame, test]
            if seen >= length:
                out[frame, test] = _mth(ring[test], m, largest) if m else ring[test].mean()
        counts[test, 0], counts[test, 1] = seen, missed


@routine
def _mth(values: Array, m: int, largest: Array) -> float:
    largest[:] = -np.inf
    for value in values:
        place = m
        while place and value > largest[place - 1]:
            largest[place] = largest[place - 1]
            place -= 1
        largest[place] = value
    return largest[m - 1]
