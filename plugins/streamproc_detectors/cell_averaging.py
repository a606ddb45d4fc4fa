"""A baseline: a Doppler filter bank with cell-averaging CFAR."""

import numpy as np

from streamproc import Detector, Model


class CellAveraging(Detector):
    """t = Σ |wᴴz|² / wᴴSw: a filter's power in the test cells over that in the training cells.

    The filter w is the steering vector under a Hamming taper, which keeps strong clutter out of the
    other filters. A signal subspace of rank p has p orthonormal filters, whose powers are added.
    """

    needs_amplitude = True

    def min_training(self, n_pulses: int) -> int:
        return 1

    def statistic(self, cells: np.ndarray, scatter: np.ndarray, model: Model) -> np.ndarray:
        taper = np.tile(np.hamming(len(model.basis) // model.n_channels), model.n_channels)[:, None]
        filters = np.linalg.qr(model.basis.conj().T @ (taper * (model.basis @ model.signal)))[0]
        clutter = np.tensordot(scatter, filters.conj() @ filters.T, axes=2).real
        outputs = abs(filters.conj().T @ cells) ** 2
        return outputs.sum(axis=(1, 2)) / np.where(clutter > 0, clutter, np.nan)
