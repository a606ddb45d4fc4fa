"""Long looks: spectra of a tenth of a second or more, in which a target is a narrow line.

A frame resolves about the width of the sea's spectrum. A boat or a float is only a few hertz wide,
so a longer look sets it against far less of the sea.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamproc.arrays import Array
from streamproc.detection.long_looks.clutter_map import ClutterMap
from streamproc.detection.long_looks.contrast import find_contrasts, likelihood_ratios, weigh
from streamproc.detection.long_looks.history import History
from streamproc.kernels.lines import BOBBING, ROUGH, STEADY, Look

_ZONE_BINS = 128  # which share a clutter map
_CROSSING_M_S = 5.0  # a target this fast is to stay in its bin for all but the longest look
_MOST_PULSES = 4096


class _LookDesign(NamedTuple):
    """The length of one kind of look, and its CFAR."""

    seconds: float  # at X band
    fewest_pulses: int
    n_reference: int  # Dopplers on each side, with which a power is compared
    rarest: float  # −ln of the least chance that is believed of the sea
    crowd: float  # the share of the bins that may hold such a target at one Doppler


# The sea's bursts are most like a rough echo, so that look is believed least.
_DESIGNS = {
    ROUGH: _LookDesign(0.08, 32, 3, 6.5, 1 / 6),
    BOBBING: _LookDesign(0.16, 32, 3, 12.0, 1 / 3),
    STEADY: _LookDesign(0.5, 160, 6, 12.0, 1 / 3),
}


def look_lengths(prf: float, range_step: float, slowness: float) -> dict[int, int]:
    """In pulses, by kind. Where all Dopplers are slower than at X band, the looks are longer."""
    lengths = {}
    for kind, design in _DESIGNS.items():
        longest = np.inf if kind == STEADY else abs(range_step) / _CROSSING_M_S
        pulses = prf * min(design.seconds * slowness, longest)
        sixteens = round(min(max(pulses, design.fewest_pulses), _MOST_PULSES) / 16)
        lengths[kind] = 16 * fft.next_fast_len(sixteens, real=True)
    return lengths


class LongLook:
    """Looks of one length at every bin, each of which overlaps the last by half."""

    def __init__(self, kind: int, n_pulses: int, n_bins: int, prf: float) -> None:
        self._kind, self._design, self._prf = kind, _DESIGNS[kind], prf
        self._length, self._hop = n_pulses, n_pulses // 2
        self._table = likelihood_ratios(self._design.n_reference, self._design.rarest)
        self._taper = (np.hanning(n_pulses + 1)[:-1] / self._hop).astype(np.float32).repeat(2)
        self._ratios, self._powers = np.empty((2, n_bins, n_pulses), np.float32)
        edges = np.linspace(0, n_bins, max(n_bins // _ZONE_BINS, 1) + 1).astype(int).tolist()
        self._zones = [
            (
                slice(low, high),
                ClutterMap(high - low, n_pulses, prf / self._hop, self._design.crowd),
            )
            for low, high in itertools.pairwise(edges)
        ]
        self._work = np.empty((np.diff(edges).max(), n_pulses), np.complex64)
        self._next = 0  # the earliest pulse at which the next look may start

    def take(self, history: History, fixed: Array) -> Iterator[Look]:
        """The looks that are newly complete. None spans a gap, and each refills the last's arrays.

        `fixed` is the power of the fixed echo that has been taken out of each bin.
        """
        start = -(-max(self._next, history.start) // self._hop) * self._hop
        for first in range(start, history.stop - self._length + 1, self._hop):
            for bins, clutter in self._zones:
                powers, ratios = self._powers[bins], self._ratios[bins]
                history.tapered(bins, first, self._taper, tapered := self._work[: len(powers)])
                spectra = fft.fft(tapered, overwrite_x=True).view(np.float32)
                sizes = self._design.n_reference, clutter.stride
                find_contrasts(spectra, fixed[bins], *sizes, powers, ratios)
                weigh(ratios, clutter.update(ratios), self._table)
            self._next = middle = first + self._hop
            cell_hz = self._prf / self._length
            yield Look(self._kind, middle / self._prf, self._ratios, self._powers, cell_hz)
