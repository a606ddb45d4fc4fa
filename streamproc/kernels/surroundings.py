"""The power of the clutter around each report, against which its strength is told."""

import math

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel

_NEAREST, _NEIGHBOURS = 2, 16  # bins from a report's end to its first neighbour; on each side
_FEWEST = 5


def median_around(power: Array, frames: Array, firsts: Array, lasts: Array) -> Array:
    """The median of a power (frames, bins) beside each report, or NaN if too few bins tell.

    The reports are sorted by frame. No bin of any report counts, and of two middle values the
    geometric mean is taken.
    """
    out = np.empty(len(frames))
    places = (frozen(part, np.int64) for part in (frames, firsts, lasts))
    _medians(frozen(power, np.float32), *places, out)
    return out


@kernel
def _medians(power: Array, frames: Array, firsts: Array, lasts: Array, out: Array) -> None:
    n_bins, ranked, marked = power.shape[1], np.empty(2 * _NEIGHBOURS), 0
    held_in = np.full(n_bins, -1)  # the latest frame in which a report holds each bin
    for at in range(len(frames)):
        frame, count = frames[at], 0
        while marked < len(frames) and frames[marked] == frame:
            for bin_ in range(firsts[marked], lasts[marked] + 1):
                held_in[bin_] = frame
            marked += 1
        for step in range(_NEAREST, _NEAREST + _NEIGHBOURS):
            for bin_ in (firsts[at] - step, lasts[at] + step):
                if 0 <= bin_ < n_bins and held_in[bin_] != frame and power[frame, bin_] >= 0:
                    # An insertion with no branch, which a processor cannot guess wrong.
                    value = float(power[frame, bin_])
                    for rank in range(count):
                        ranked[rank], value = min(ranked[rank], value), max(ranked[rank], value)
                    ranked[count] = value
                    count += 1
        enough = count >= _FEWEST
        out[at] = math.sqrt(ranked[(count - 1) // 2] * ranked[count // 2]) if enough else np.nan
