"""Targets that cross range bins, and so stand in no one bin for longer than a burst.

Seen from a point that moves with it, such a target stays where it is. So its path is a straight
line through range and time, along which it stands out for longer than the sea's own pattern lasts.
Waves travel too, and a target would spoil any measure that is taken from their crests. How long the
pattern lasts at each range rate is therefore measured on its troughs.
"""

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel
from streamproc.model.medians import known_quantile

_SLOWEST = 0.25  # bins a second
_FASTEST = 8.0  # bins a step
_RATE_RATIO = 1.1  # so that some line keeps within a bin of a target over 20 bins
_TROUGH = 0.4  # the quantile of the contrast under which the sea is in a trough
_LASTING_LINES = 0.8  # the quantile, over the lines, of the longest time in troughs
_MARGIN = 2.0  # times that, for a target
_FEWEST_STEPS = 10
_FEWEST_BINS = 2  # that a line crosses, so that it is more than one long burst
_NEARBY_RATES = 7
_BY_CHANCE = 1.3  # the ratio between the two directions that a sea without waves may show


def on_lines(gains: Array, contrasts: Array, times: Array, seconds: Array) -> Array:
    """Return which cells (steps, bins, Doppler cells) lie on the line of a mover.

    `gains` has that shape, and gives the seconds for which each cell counts for a target or against
    one. `contrasts` (steps, bins) are of the whole power. Steps have `times` and last `seconds`.
    """
    gains = frozen(gains, np.float32)
    step_seconds = float(np.median(seconds))
    n_rates = np.log(_FASTEST / step_seconds / _SLOWEST) / np.log(_RATE_RATIO)
    rates = np.outer([1, -1], _SLOWEST * _RATE_RATIO ** np.arange(max(n_rates, 1)))
    shifts = frozen(np.round(rates[:, :, None] * times) % gains.shape[1], np.int64)
    lasting = _lasting_seconds(contrasts, shifts, seconds)
    shortest = np.maximum(_FEWEST_STEPS * step_seconds, _FEWEST_BINS / np.abs(rates))
    needed = np.maximum(_MARGIN * lasting, shortest)
    found = np.zeros(gains.shape, bool)
    for index in np.ndindex(rates.shape):
        _runs(gains, shifts[index], float(needed[index]), found)
    return found


def _lasting_seconds(contrasts: Array, shifts: Array, seconds: Array) -> Array:
    """Return how long the sea's pattern lasts along lines, for each direction and rate."""
    is_trough = contrasts < known_quantile(contrasts.ravel(), _TROUGH)
    troughs = frozen((np.where(is_trough, 1, -1) * seconds[:, None])[:, :, None], np.float32)
    unused = np.zeros(troughs.shape, bool)
    runs = np.array([[_runs(troughs, each, np.inf, unused) for each in way] for way in shifts])
    lasting = known_quantile(runs, _LASTING_LINES, axis=2)
    # Waves go one way. At about their rate a crest outlasts the troughs, and may fill the time.
    nearby = ndimage.maximum_filter1d(lasting, _NEARBY_RATES, axis=1) + np.median(seconds)
    return np.asarray(lasting * np.maximum(nearby / nearby[::-1] / _BY_CHANCE, 1) ** 2)


@kernel
def _runs(gains: Array, shifts: Array, needed: float, found: Array) -> Array:
    """Return each line's largest sum over a run of steps, and mark the runs that reach `needed`.

    A line is `shifts` bins from its start, and wraps round at the ends of the swath.
    """
    n_steps, n_bins, n_cells = gains.shape
    largest = np.zeros(n_bins)
    sums = np.empty((n_steps + 1, n_cells), np.float32)
    peaks = np.empty(n_cells, np.float32)
    sums[0] = 0
    for line in range(n_bins):
        peaks[:] = 0
        for step in range(n_steps):
            bin_ = line + shifts[step] - n_bins * (line + shifts[step] >= n_bins)
            for cell in range(n_cells):
                total = max(sums[step, cell] + gains[step, bin_, cell], np.float32(0))
                sums[step + 1, cell] = total
                peaks[cell] = max(peaks[cell], total)
        largest[line] = peaks.max()
        for cell in range(n_cells):
            # A run ends at its highest sum. Going back, it is followed to where the sum was zero.
            highest = 0.0
            for step in range(n_steps - 1, -1, -1) if peaks[cell] >= needed else range(0, 0, -1):
                total = sums[step + 1, cell]
                if total >= max(needed, highest):
                    highest = total
                elif total == 0:
                    highest = 0.0
                if highest > 0 and gains[step, (line + shifts[step]) % n_bins, cell] > 0:
                    found[step, (line + shifts[step]) % n_bins, cell] = True
    return largest
