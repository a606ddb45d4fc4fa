"""A long look at every bin, and the measurement of a spectral line in it."""

from typing import NamedTuple

from streamproc.arrays import Array
from streamproc.kernels.lanes import routine

ROUGH, BOBBING, STEADY = 1, 2, 3  # the kinds of look, from the shortest up

_CORE, _WIDEST_HOLE = 0.1, 2  # of the peak's power, for a bin to be a target's; bins
_LINE = 3.0  # a likelihood ratio that a line has, and the sea seldom


class Look(NamedTuple):
    """Its Doppler cells run in the order of an FFT."""

    kind: int  # of evidence
    seconds: float  # of its middle
    ratios: Array  # (bins, Doppler cells): likelihood ratios, and 1 in a bin that was not seen
    powers: Array  # the same shape: a tone's power in a sample
    cell_hz: float


@routine
def measure_line(look: Look, bin_: int, cell: int) -> tuple[float, float, float]:
    """The centroid, the extent and the peak power of the line that a cell holds, if only a skirt.

    Its bins are those near its peak in power. A long target's scatterers fade, and leave holes.
    """
    powers, ratios = look.powers[:, cell], look.ratios[:, cell]
    low = high = top = bin_
    for side in (-1, 1):
        end, other = bin_, bin_ + side
        while 0 <= other < len(powers) and abs(other - end) <= _WIDEST_HOLE + 1:
            least = _LINE if other == end + side else _LINE**2
            if ratios[other] > least and powers[other] > _CORE * powers[top]:
                end, top = other, other if powers[other] > powers[top] else top
            other += side
        low, high = min(low, end), max(high, end)
    first, last, total, moment = top, top, 0.0, 0.0
    for other in range(low, high + 1):
        if other == top or (ratios[other] > _LINE and powers[other] > _CORE * powers[top]):
            first, last = min(first, other), max(last, other)
            total, moment = total + powers[other], moment + powers[other] * other
    return moment / total if total else float(top), last - first + 1.0, float(powers[top])
