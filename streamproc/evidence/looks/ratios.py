"""From the rarity of a cell to the likelihood ratio of a target against the sea."""

import numpy as np

from streamproc.arrays import Array
from streamproc.evidence.looks.cells import Chosen
from streamproc.evidence.looks.clutter_map import ClutterMap
from streamproc.evidence.looks.scorer import RARITY_STEP
from streamproc.kernels.lanes import kernel

_TARGET_SNRS = np.array([1.3, 4.0, 16.0])  # in one look, taken as equally likely
_FADE = 0.3  # The chance that a target does not show in a look.
# A burst of the sea reaches the rarities between these as easily as a rough target does, so they
# all count the same. Only a narrow line goes beyond.
_BURST_RARITIES = (6.5, 10.0)
_RAREST = 16.0  # No cell is believed to be rarer.
# A breaker is too rare for the clutter map to learn, and has a spectrum of its own. So between
# these surges, of 10 and 18 dB, a cell's evidence scale rises to at least this.
_LEAST_SURGE = 10.0
_FULL_SURGE = 63.0
_BURST_SCALE = 1.5
_UNSCORED_RARITY = 1.0  # That of a typical cell among those that are not worth a test.


def likelihood_ratio(rarities: Array) -> Array:
    """Return the likelihood ratio of a target against clutter, for cells of some rarities e.

    A Swerling target of SNR q makes e likelier by the factor exp(e q / (1 + q)) / (1 + q).
    """
    least, most = _BURST_RARITIES
    believed = np.minimum(rarities, least) + np.maximum(rarities - most, 0)
    exponents = np.multiply.outer(believed, _TARGET_SNRS / (1 + _TARGET_SNRS))
    shown = (np.exp(exponents) / (1 + _TARGET_SNRS)).mean(axis=-1)
    return np.asarray(_FADE + (1 - _FADE) * shown)


class RatioMap:
    """A look's likelihood ratios, `values` (bins, Dopplers), gathered beam by beam.

    A target is as likely in one beam as in another, so its ratio is the mean over the beams. Each
    beam's is raised to the power `worth` first.
    """

    def __init__(self, n_bins: int, n_dopplers: int, n_beams: int, worth: float) -> None:
        self.values = np.empty((n_bins, n_dopplers), np.float32)
        self.unscored = float(likelihood_ratio(np.array(_UNSCORED_RARITY))) ** worth
        rarities = np.arange(0, _RAREST + RARITY_STEP, RARITY_STEP)
        gains = (likelihood_ratio(rarities) ** worth - self.unscored) / n_beams
        self._gains = gains.astype(np.float32)

    def clear(self) -> None:
        """Start a new look, in which no cell has been scored."""
        self.values.fill(self.unscored)

    def add(self, chosen: Chosen, rarities: Array, clutter: ClutterMap) -> None:
        """Take in the rarities of the cells that were chosen in one beam."""
        _add(*chosen, rarities, clutter.scales, clutter.zones, self._gains, self.values)


@kernel
def _add(
    bins: Array,
    dopplers: Array,
    surges: Array,
    rarities: Array,
    scales: Array,
    zones: Array,
    gains: Array,
    ratios: Array,
) -> None:
    for index in range(len(bins)):
        position = np.uint64(bins[index])
        doppler = np.uint64(dopplers[index])
        scale = scales[zones[position], doppler]
        if surges[index] > _LEAST_SURGE:
            burst = min((surges[index] - _LEAST_SURGE) / (_FULL_SURGE - _LEAST_SURGE), 1.0)
            scale = max(scale, 1 + burst * (_BURST_SCALE - 1))
        rarity = min(rarities[index] / scale, _RAREST)
        ratios[position, doppler] += gains[np.uint64(rarity / RARITY_STEP + 0.5)]
