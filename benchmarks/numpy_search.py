"""The default tests and long looks in batched NumPy, as a good engineer would write them.

python benchmarks/numpy_search.py RECORDING.npy RUN_FOLDER N_FRAMES

It takes the calibration of a run on a wide swath, and prints the seconds of its main loop and the
share of its statistics that are within 1 % of the run's. It fits no plots, makes no tracks, keeps
no clutter map and writes nothing.
"""

import sys
import time
from pathlib import Path

import h5py
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from numpy_chain import GUARD, K, L, N
from streamproc.evidence.looks.ratios import likelihood_ratio
from streamproc.io.storage.calibrations import load_calibration
from streamproc.model.laws.evidence import TailMargin, ceiling_scale, fit_scale

CANDIDATES = 4 * L
LOOKS = (128, 512)  # pulses
SPAN = 16  # the Dopplers of a look's cell
CELL_PULSES = 12
PROMISING = 0.44  # the share of a cell's power at its middle Dopplers, from which it is scored
MOVES = (0.0003, 0.1065, 0.7864, 0.1065, 0.0003)  # of a line between two looks


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


class Search:
    def __init__(self, calibration) -> None:
        self.shape, self.prior = calibration.shape, calibration.prior
        self.bank, self.eta, self.size = calibration.filters, calibration.eta, len(self.prior)
        self.whitener = np.linalg.inv(np.linalg.cholesky(self.shape))
        self.tones = np.exp(2j * np.pi * np.outer(self.bank.frequencies, np.arange(N)))
        if self.bank.sines is not None:  # a line of elements, half a wavelength apart
            responses = np.exp(1j * np.pi * np.outer(self.bank.sines, np.arange(self.size // N)))
            self.tones = (responses[:, :, None] * self.tones[:, None]).reshape(-1, self.size)
        starts = self.bank.starts
        filters = starts[:-1, None] + np.arange(np.diff(starts).max())
        self.groups = np.minimum(filters, starts[1:, None] - 1)
        n_bins = len(calibration.clutter.stream.bins)
        firsts = np.arange(n_bins - K + 1)[:, None]
        steps = np.arange(GUARD + 1, GUARD + 1 + CANDIDATES)
        bins = np.stack([firsts - steps, firsts + K - 1 + steps], axis=2).reshape(len(firsts), -1)
        order = np.argsort((bins < 0) | (bins >= n_bins), axis=1, kind="stable")
        self.candidates = np.take_along_axis(bins, order[:, :CANDIDATES], axis=1)
        self.owners = (np.arange(n_bins) - 1).clip(0, n_bins - K)

    def best(self, shares: np.ndarray) -> np.ndarray:
        """The filter with the largest share in each Doppler cell."""
        return self.groups[np.arange(N), shares[:, self.groups].argmax(axis=2)]

    def rao(self, cells: np.ndarray, inverse: np.ndarray, choices: np.ndarray) -> np.ndarray:
        tones = self.tones[choices].mT
        filtered = inverse @ tones
        gains = (tones.conj() * filtered).real.sum(axis=1)
        u = cells.conj().mT @ filtered
        x = np.eye(cells.shape[2]) + cells.conj().mT @ inverse @ cells
        v = np.linalg.inv(x) @ u
        return power(v).sum(axis=1) / (gains - (u.conj() * v).real.sum(axis=1))

    def statistics(self, frame: np.ndarray) -> list[np.ndarray]:
        """Of one frame (N, bins): two of each window, and two of each bin."""
        raw = np.ascontiguousarray(frame.T, complex)
        cells = raw / np.sqrt(power(raw @ self.whitener.T).mean(axis=1, keepdims=True))
        energy = power(raw @ self.bank.whitener.T).sum(axis=1)
        shares = power(raw @ self.bank.weights.T) / energy[:, None]
        unfit = ~(shares <= self.bank.limits).all(axis=1)
        order = np.argsort(unfit[self.candidates], axis=1, kind="stable")[:, :L]
        training = np.take_along_axis(self.candidates, order, axis=1)
        textures = energy * np.maximum(1 - shares.max(axis=1), 1e-6) / self.size
        levels = np.exp(np.log(textures)[training].mean(axis=1))
        neighbours = cells[training]
        inverse = np.linalg.inv(neighbours.mT @ neighbours.conj() + self.eta * self.prior)

        wide = sliding_window_view(shares, K, axis=0)
        choices, own = self.best(wide.sum(axis=2)), self.best(shares)
        energies = sliding_window_view(energy, K)
        weights = energies / (energies + 1.5 * self.size * levels[:, None])
        chosen = np.take_along_axis(wide, choices[:, :, None], axis=1)
        share = np.take_along_axis(shares, own, axis=1)
        over = (energy / levels[self.owners])[:, None]
        return [
            np.log(self.rao(sliding_window_view(cells, K, axis=0), inverse, choices)),
            -np.log((1 - chosen * weights[:, None]).prod(axis=2)),
            -np.log(1 - share * over / (over + 1.5 * self.size)),
            10 * np.log10(share * over),
        ]

    def learn(self, clutter: np.ndarray) -> None:
        *tests, amplitude = map(np.concatenate, zip(*map(self.statistics, clutter), strict=True))
        cautions = (TailMargin(), TailMargin(2, 2), TailMargin(2, 0.25, 0.8))
        self.scales = [*map(fit_scale, tests, cautions), ceiling_scale(amplitude)]

    def evidence(self, frame: np.ndarray) -> np.ndarray:
        weighed = []
        for values, (knots, levels) in zip(self.statistics(frame), self.scales, strict=True):
            bends = np.diff(np.diff(levels) / np.diff(knots, axis=1), prepend=0).T
            line = levels[0] + (values - knots[:, 0]) * bends[0]
            for knot, bend in zip(knots.T[1:], bends[1:], strict=False):
                line += bend * np.maximum(values - knot, 0)
            weighed.append(line)
        bins = np.max(weighed[2:], axis=0) - np.log(np.bincount(self.owners))[self.owners, None]
        starts = np.searchsorted(self.owners, np.arange(len(weighed[0])))
        best = np.max([*weighed[:2], np.maximum.reduceat(bins, starts)], axis=0)
        return np.where(best < 1, 1 / (2 - np.minimum(best, 1)), best)


def long_looks(pulses: np.ndarray, length: int) -> np.ndarray:
    """Return the track-before-detect sums (bins, Dopplers) of looks at (bins, pulses).

    The clutter's spectrum is each look's own mean, and a cell's score is the share of its power
    that a tone has, which is the Rao test's order when no training data are used.
    """
    taper = np.hanning(length + 1)[:-1].astype(np.float32)
    offsets = np.arange(SPAN) - SPAN // 2
    times = 0.5 + (np.arange(CELL_PULSES) - (CELL_PULSES - 1) / 2) / SPAN
    to_pulses = np.exp(2j * np.pi * np.outer(offsets, times)).astype(np.complex64)
    table = likelihood_ratio(np.arange(0, 16.1, 0.1)).astype(np.float32)
    sums = np.zeros((len(pulses), length), np.float32)
    for first in range(0, pulses.shape[1] - length + 1, length // 2):
        spectra = fft.fft(pulses[:, first : first + length] * taper)
        powers = power(spectra)
        sea = powers.mean(axis=0)
        powers /= sea

        middle = 3 * ndimage.uniform_filter1d(powers, 3, mode="wrap")
        whole = SPAN * ndimage.uniform_filter1d(powers, SPAN, mode="wrap")
        bins, dopplers = np.nonzero(middle > PROMISING * whole)
        around = (dopplers[:, None] + offsets) % length
        cells = (spectra[bins[:, None], around] / np.sqrt(sea)[around]) @ to_pulses

        shares = power(cells.sum(axis=1)) / (CELL_PULSES * power(cells).sum(axis=1))
        rarities = -(CELL_PULSES - 1) * np.log1p(-np.minimum(shares, 0.999))
        ratios = np.full_like(sums, table[10])
        ratios[bins, dopplers] = table[np.minimum(10 * rarities, 160).astype(int)]
        moved = ndimage.correlate1d(sums, MOVES, mode="wrap")
        sums = ratios * (1 + np.minimum(moved, np.exp(16), dtype=np.float32))
    return sums


def main(recording: str, folder: str, n_frames: str) -> None:
    calibration = load_calibration(Path(folder, "calibration.h5"))
    search = Search(calibration)
    search.learn(calibration.clutter.samples)
    pulses = np.load(recording, mmap_mode="r")
    frames = pulses[: N * int(n_frames)].reshape(int(n_frames), N, -1, pulses.shape[-1])
    frames = frames.swapaxes(1, 2).reshape(len(frames), search.size, -1)
    started = time.perf_counter()
    evidence = np.array([search.evidence(frame) for frame in frames])
    series = np.ascontiguousarray(pulses[: N * len(frames)].reshape(N * len(frames), -1).T)
    for length in LOOKS:
        long_looks(series, length)
    seconds = time.perf_counter() - started
    with h5py.File(Path(folder, "run.h5")) as file:
        ours = file["scores/detector/statistic"][: len(frames)]
    print(seconds, np.isclose(evidence, ours, rtol=0.01).mean())


if __name__ == "__main__":
    main(*sys.argv[1:])
