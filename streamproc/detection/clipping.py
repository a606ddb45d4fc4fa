"""The test of a cell that has met the receiver's rails.

Clipping hides how strong a return is and bends its spectrum, so the other tests say nothing of such
a cell. What is left is its strongest Doppler, how far it stands over its training cells and how
flat the rails have made it. Its evidence is −ln of the chance that the calibration's clutter clips
at that Doppler, and as strongly.
"""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.model.medians import known_quantile
from streamproc.model.messages.batches import Windows

_MOST_EVIDENCE = 100.0  # beyond any threshold
_STRAYS = 1e-3  # the share of a sea's clipping that is allowed for in any Doppler cell
_LEAST_SCALE_DB = 1.0
_LEAST_RIPPLE = 0.01


class ClippedCells(NamedTuple):
    """The clipped cells of a batch, each in the window that owns its bin."""

    windows: Array  # numbered frame by frame
    places: Array  # in the window
    dopplers: Array  # the Doppler cell with the most power
    strengths_db: Array  # (cells, 2): as `strengths_db` gives them


def strengths_db(batch: Windows, cells: Array, training: Array) -> Array:
    """Return two signs of strength for some cells, given their training cells (cells, L).

    One is the power over that of the median training cell. The other is the peak power over its
    excess over the mean. Cells are numbered as in `Windows.cells`.
    """
    both = np.column_stack([cells, training])
    powers = power(batch.snapshots.reshape(-1, batch.snapshots.shape[2])[both])
    means = powers.mean(axis=2)
    ripples = 1 - means[:, 0] / powers[:, 0].max(axis=1)
    if batch.scale is not None:
        means = means * batch.scale.reshape(-1)[both] ** 2
    around = known_quantile(means[:, 1:], axis=1) if training.size else means[:, 0]
    ratios = np.column_stack([means[:, 0] / around, 1 / ripples.clip(_LEAST_RIPPLE)])
    return np.asarray(10 * np.log10(ratios))


class ClippingLaw(NamedTuple):
    """How often some clutter clips in each Doppler cell, and logistic laws of its strengths."""

    rates: Array
    middles_db: Array
    scales_db: Array

    @classmethod
    def fitted(cls, parts: list[ClippedCells], n_tests: int, n_dopplers: int) -> "ClippingLaw":
        """Fit it to the cells that clipped in so many tests of clutter."""
        dopplers = np.concatenate([part.dopplers for part in parts])
        strengths = np.concatenate([part.strengths_db for part in parts])
        if not len(dopplers):
            return cls(np.zeros(n_dopplers), np.zeros(2), np.ones(2))
        counts = np.bincount(dopplers, minlength=n_dopplers)
        # The next burst may come at a neighbouring Doppler.
        nearby = np.max([np.roll(counts, shift) for shift in (-1, 0, 1)], axis=0)
        rates = ((counts + nearby) / 2 + _STRAYS * len(dopplers)) / n_tests
        scales_db = np.maximum(strengths.std(axis=0) * np.sqrt(3) / np.pi, _LEAST_SCALE_DB)
        return cls(rates, np.median(strengths, axis=0), scales_db)

    def evidence(self, cells: ClippedCells) -> Array:
        """Return each cell's evidence. It is the most there can be if the clutter never clipped."""
        both = np.logaddexp(0, (cells.strengths_db - self.middles_db) / self.scales_db).sum(axis=1)
        of_strength = both - np.log1p(both)  # Fisher's way to join two chances
        with np.errstate(divide="ignore"):
            of_clipping = -np.log(self.rates[cells.dopplers])
        return np.asarray(np.minimum(of_clipping + of_strength, _MOST_EVIDENCE))
