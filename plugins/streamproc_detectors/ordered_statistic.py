"""A baseline: a Doppler filter bank with ordered-statistic CFAR (Rohling, 1983)."""

import numpy as np
from pydantic import Field

import streamproc
from streamproc import Detector, Tests


class OrderedStatistic(Detector):
    """t = a filter's power in the cells under test, over its k-th lowest in the training cells.

    The filter is the steering vector under a Hamming taper, and the cells are not normalised.
    """

    needs_covariance = False

    class Settings(streamproc.Settings):
        rank: int | None = Field(
            default=None, ge=1, description="k; three quarters of L if not given"
        )

    def min_training(self, n_pulses: int) -> int:
        return self.settings.rank or 1

    def score_all(self, tests: Tests) -> np.ndarray:
        cells = np.concatenate([tests.raw_cells, tests.raw_training], axis=2)
        n_pulses, size = tests.basis.shape
        taper = np.tile(np.hamming(n_pulses // tests.n_channels), tests.n_channels)[:, None]
        n_cells = tests.raw_cells.shape[2]
        if size < n_pulses:  # the taper belongs on the pulses
            cells = tests.basis.conj().T @ (taper * (tests.basis @ cells))
        else:
            cells = taper * cells
        powers = (abs(tests.project(cells)) ** 2).sum(axis=2)
        rank = self.settings.rank or max(round(0.75 * (cells.shape[2] - n_cells)), 1)
        clutter = np.partition(powers[:, :, n_cells:], rank - 1)[:, :, rank - 1]
        return powers[:, :, :n_cells].sum(axis=2) / np.where(clutter > 0, clutter, np.nan)
