"""Track-before-detect: the looks' evidence, summed in every bin along any wandering Doppler.

This is the Shiryaev–Roberts recursion A ← Λ (1 + T A). Λ is a look's likelihood ratio, and T lets
the Doppler move a little. A is then the likelihood ratio of a line that began at any earlier look.
Each peak of A becomes a plot.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.evidence.scans import PEAK
from streamproc.kernels.lanes import kernel, routine

_WANDER = 0.5  # From one look to the next, a line moves by this many Dopplers.
_REACH = 2  # No line moves by more Dopplers, and a plot is measured within as many.
_LEAST_SUM = np.float32(math.exp(4.5))  # A peak under this is too likely chance to be a plot.
_MOST_LOG_SUM = 16.0  # T A is held under this, so that a sum does not long outlast its target.
_DOPPLER_ERROR = 0.4  # in Dopplers
_CORE = 0.1  # A bin belongs to a target if it has this share of the power of the strongest,
_LINE_RATIO = 5.0  # and a likelihood ratio that a line has and the sea seldom.
_WIDEST_HOLE = 2  # A long target's scatterers fade, and leave holes of up to so many bins.
_MOST_PEAKS_IN_A_BIN = 4  # on average over the swath


class PathSums:
    """The sums A of one length of look, for each bin and Doppler."""

    def __init__(self, n_bins: int, n_dopplers: int, most_log_sum: float = _MOST_LOG_SUM) -> None:
        self.sums = np.zeros((n_bins, n_dopplers), np.float32)
        moves = np.exp(-0.5 * (np.arange(_REACH + 1) / _WANDER) ** 2)
        self._moves = tuple((moves / (2 * moves.sum() - 1)).astype(np.float32))
        self._most = np.float32(math.exp(most_log_sum))
        self.highest = np.zeros(n_bins, np.float32)  # of the sums of each bin
        self._peaks = np.empty(_MOST_PEAKS_IN_A_BIN * n_bins + 16, PEAK)

    def add(self, ratios: Array) -> None:
        """Take in a look's likelihood ratios (bins, Dopplers)."""
        _advance(self.sums, ratios, self._moves, self._most, self.highest)

    def peaks(self, ratios: Array, beams: Array, doppler_hz: float) -> Array:
        """Return the peaks after the latest look, as records of PEAK.

        `beams` (beams, bins, Dopplers) are that look's spectra, whose Dopplers lie `doppler_hz`
        apart.
        """
        count = _find_peaks(self.sums, self.highest, ratios, beams, self._peaks)
        peaks = self._peaks[:count].copy()
        n_dopplers = self.sums.shape[1]
        folded = (peaks["doppler_hz"] + n_dopplers / 2) % n_dopplers - n_dopplers / 2
        peaks["doppler_hz"] = folded * doppler_hz
        peaks["doppler_error_hz"] = _DOPPLER_ERROR * doppler_hz
        peaks["angle_deg"] = np.nan
        peaks["worth"] = 1
        peaks["rate"] = np.nan
        peaks["rate_error"] = np.nan
        return peaks


@kernel
def _advance(sums: Array, ratios: Array, moves: tuple, most: np.float32, highest: Array) -> None:
    n_bins, n_dopplers = sums.shape
    stay, move_one, move_two = moves
    before = np.empty(n_dopplers + 2 * _REACH, np.float32)
    for position in range(n_bins):
        row = sums[position]
        ratio = ratios[position]
        for at in range(n_dopplers):
            before[at + _REACH] = row[at]
        for at in range(_REACH):
            before[at] = row[n_dopplers - _REACH + at]
            before[n_dopplers + _REACH + at] = row[at]
        # Positive floats are in the order of their bits, and integers compare in a vector.
        top = np.int32(0)
        for at in range(n_dopplers):
            moved = stay * before[at + 2]
            moved += move_one * (before[at + 1] + before[at + 3])
            moved += move_two * (before[at] + before[at + 4])
            if moved > most:
                moved = most
            value = ratio[at] * (np.float32(1) + moved)
            row[at] = value
            top = max(top, np.float32(value).view(np.int32))
        highest[position] = np.int32(top).view(np.float32)


@kernel
def _find_peaks(sums: Array, highest: Array, ratios: Array, beams: Array, peaks: Array) -> int:
    count = 0
    for position in range(len(sums)):
        if highest[position] <= _LEAST_SUM:
            continue
        for doppler in range(sums.shape[1]):
            if sums[position, doppler] <= _LEAST_SUM or count == len(peaks):
                continue
            if not _is_peak(sums, beams, position, doppler):
                continue
            strongest = _measure_range(ratios, beams, position, doppler, peaks[count])
            if strongest != position and sums[strongest, doppler] > _LEAST_SUM:
                continue  # It is the skirt of a line that gives a plot of its own.
            _measure_doppler(sums, ratios, beams, position, doppler, peaks[count])
            count += 1
    return count


@routine
def _power_at(beams: Array, position: int, doppler: int) -> float:
    """Return the power in the strongest beam."""
    strongest = 0.0
    for beam in range(len(beams)):
        value = beams[beam, position, doppler]
        strongest = max(strongest, float(value.real) ** 2 + float(value.imag) ** 2)
    return strongest


@routine
def _height(sums: Array, beams: Array, position: int, doppler: int) -> float:
    """Return a sum times its power. A strong line's sums are all alike, but its powers are not."""
    return sums[position, doppler] * _power_at(beams, position, doppler)


@routine
def _is_peak(sums: Array, beams: Array, position: int, doppler: int) -> bool:
    height = _height(sums, beams, position, doppler)
    for offset in range(-_REACH, _REACH + 1):
        other = (doppler + offset) % sums.shape[1]
        if sums[position, other] > _LEAST_SUM and _height(sums, beams, position, other) > height:
            return False
    return height > 0


@routine
def _measure_doppler(
    sums: Array, ratios: Array, beams: Array, position: int, doppler: int, peak: np.record
) -> None:
    """Set a peak's Doppler, its path's likelihood ratio, and what the latest look added to that."""
    after = 0.0
    before = 0.0
    weight = 0.0
    moment = 0.0
    for offset in range(-_REACH, _REACH + 1):
        other = (doppler + offset) % sums.shape[1]
        after += sums[position, other]
        before += sums[position, other] / ratios[position, other]
        height = _height(sums, beams, position, other)
        weight += height
        moment += height * offset
    peak.doppler_hz = doppler + moment / weight
    peak.log_ratio = math.log(after / before)
    peak.path_log_ratio = math.log(sums[position, doppler])


@routine
def _measure_range(
    ratios: Array, beams: Array, position: int, doppler: int, peak: np.record
) -> int:
    """Set the place, width and power of the line through a bin. Return its strongest bin."""
    strongest = position
    power = _power_at(beams, position, doppler)
    low = position
    high = position
    is_lit = ratios[position, doppler] > _LINE_RATIO
    for side in (-1, 1):
        end = position
        other = position + side
        while is_lit and 0 <= other < len(ratios) and abs(other - end) <= _WIDEST_HOLE + 1:
            least_ratio = _LINE_RATIO if other == end + side else _LINE_RATIO**2
            if ratios[other, doppler] > least_ratio:
                other_power = _power_at(beams, other, doppler)
                if other_power > _CORE * power:
                    end = other
                if other_power > power:
                    strongest = other
                    power = other_power
            other += side
        low = min(low, end)
        high = max(high, end)

    first = strongest
    last = strongest
    total = 0.0
    moment = 0.0
    for other in range(low, high + 1):
        other_power = _power_at(beams, other, doppler)
        is_core = ratios[other, doppler] > _LINE_RATIO and other_power > _CORE * power
        if is_core or other == strongest:
            first = min(first, other)
            last = max(last, other)
            total += other_power
            moment += other_power * other
    peak.place = moment / total
    peak.width = last - first + 1
    peak.power = power
    return strongest
