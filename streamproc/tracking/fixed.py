"""Fixed echoes: land, structures and a receiver's DC offset, which are kept out of the evidence.

Such a return neither moves nor bobs. It keeps one phase, and so adds up in its bin's mean, where
the sea and any target cancel.
"""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel
from streamproc.tracking.state import Radar, folded

_SECONDS, _FEWEST_STEPS = 4.0, 20  # over which the mean is taken
_PLOT_SHARE = 0.1  # of a plot's power, that the mean must have to account for it


class FixedEchoes:
    """A zero-Doppler clutter map: the running complex mean of each bin."""

    def __init__(self, radar: Radar) -> None:
        self._radar, self._count = radar, 0
        self.means = np.zeros(radar.n_bins, complex)
        self.powers = np.zeros(radar.n_bins)
        self._spreads = np.zeros(radar.n_bins)  # the variance of one step's mean

    def learn(self, cells: Array, tracks: Array) -> None:
        """From a step's cells (frames, bins, N).

        No fixed echo grows under a confirmed track, so a target that stops stays a target.
        """
        self._count += 1
        memory = max(_SECONDS / (len(cells) * self._radar.period), _FEWEST_STEPS)
        weight = 1 / min(self._count, memory)
        _learn(frozen(cells, np.complex64), tracks, weight, self.means, self._spreads)
        self.powers = np.abs(self.means) ** 2

    def claim(self, plots: Array) -> None:
        """Mark the plots that are of a fixed echo as taken."""
        _claim(plots, self.powers, self._radar)

    def listed(self) -> Array:
        """The power of each bin's fixed echo where it stands over the sea, and else 0."""
        sure = self._count >= _FEWEST_STEPS * 3 / 4
        return np.where(sure & (self.powers > 2 * self._spreads), self.powers, 0)


@kernel
def _learn(cells: Array, tracks: Array, weight: float, means: Array, spreads: Array) -> None:
    n_frames, n_bins, n_pulses = cells.shape
    sums, counts = np.zeros(n_bins, np.complex128), np.zeros(n_bins, np.int64)
    for frame in range(n_frames):
        for bin_ in range(n_bins):
            total = np.complex64(0)
            for pulse in range(n_pulses):
                total += cells[frame, bin_, pulse]
            if abs(total.real) + abs(total.imag) < np.inf:
                sums[bin_], counts[bin_] = sums[bin_] + total, counts[bin_] + n_pulses
    tracked = np.zeros(n_bins, np.bool_)
    for track in tracks:
        place, reach = track.motion[0], track.extent / 2 + 2
        for bin_ in range(max(int(place - reach + 1), 0), min(int(place + reach + 1), n_bins)):
            tracked[bin_] |= track.number > 0 and not track.coasting
    for bin_ in range(n_bins):
        if counts[bin_]:
            miss = sums[bin_] * (1 / counts[bin_]) - means[bin_]
            spreads[bin_] += weight * ((1 - weight) * (miss.real**2 + miss.imag**2) - spreads[bin_])
            if not tracked[bin_] or abs(means[bin_] + weight * miss) < abs(means[bin_]):
                means[bin_] += weight * miss


@kernel
def _claim(plots: Array, powers: Array, radar: Radar) -> None:
    for plot in plots:
        if abs(folded(plot.doppler, radar.prf)) < radar.swing_hz / 2:
            low, high = int(plot.place - plot.width / 2), int(plot.place + plot.width / 2) + 2
            for bin_ in range(max(low, 0), min(high, len(powers))):
                plot.taken |= powers[bin_] > _PLOT_SHARE * plot.power
