"""A detector that takes a long look of its own, for a narrow line that wanders in Doppler."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

import streamproc
from streamproc import Detector, StreamprocError, Tests

_BESIDE = (-4, -3, -2, 2, 3, 4)  # the Dopplers with which a power is compared
_INDEPENDENT = 3.5  # what those are worth under a Hann taper
_FEWEST_PULSES, _MOST_SPECTRA = 16, 20_000
_SNRS = np.array([3.0, 10.0, 40.0])  # of a target in one spectrum, taken as equally likely
_FADE, _OVERLAP, _STAY, _RAREST = 0.3, 0.7, 0.6, 30.0


class LineInLook(Detector):
    """The log likelihood ratio of a line, over Hann spectra that overlap by half.

    Each power is set against the Dopplers beside it, so a burst of the sea cancels. That contrast's
    rarity e comes from two of its quantiles in the clutter. A Swerling target of SNR q makes it
    likelier by exp(e q / (1 + q)) / (1 + q), and those ratios are multiplied along every path.
    """

    needs_covariance = by_doppler = False

    class Settings(streamproc.Settings):
        seconds: float = Field(default=0.512, gt=0, description="the look")
        spectrum_seconds: float = Field(default=0.128, gt=0, description="each spectrum in it")

    def look_pulses(self, n_pulses: int, prf: float) -> int:
        self._length = max(round(self.settings.spectrum_seconds * prf), _FEWEST_PULSES)
        return max(round(self.settings.seconds * prf), self._length)

    def learn(self, clutter: Iterable[Tests]) -> None:
        pieces = [self._contrasts(tests)[:, :, -1] for tests in clutter]
        if not pieces:
            raise StreamprocError("it holds no whole look. Calibrate on more of it.")
        contrasts = np.concatenate(pieces).reshape(-1, pieces[0].shape[-1])
        quantiles = np.quantile(contrasts[:: len(contrasts) // _MOST_SPECTRA + 1], [0.5, 0.95], 0)
        self._median, rare = np.mean([np.roll(quantiles, side, 1) for side in (-1, 0, 1)], axis=0)
        self._slope = np.log(0.5 / 0.05) / (rare - self._median)

    def score_all(self, tests: Tests) -> np.ndarray:
        rarity = (np.log(2) + self._slope * (self._contrasts(tests) - self._median)).clip(
            0, _RAREST
        )
        shown = sum(np.exp(rarity * snr / (1 + snr)) / (1 + snr) for snr in _SNRS) / len(_SNRS)
        ratios = (_FADE + (1 - _FADE) * shown) ** _OVERLAP
        paths, logs = np.ones_like(ratios[:, :, 0]), np.zeros(len(tests))
        for ratio in np.moveaxis(ratios, 2, 0):
            moved = (np.roll(paths, 1, axis=2) + np.roll(paths, -1, axis=2)) / 2
            paths = ratio * (_STAY * paths + (1 - _STAY) * moved)
            logs += np.log(mean := paths.mean(axis=(1, 2)))
            paths /= mean[:, None, None]
        return np.logaddexp(0, logs)[:, None]

    def _contrasts(self, tests: Tests) -> np.ndarray:
        """(tests, bins, spectra, Dopplers), on a scale on which noise has an exponential law."""
        series = tests.looks.swapaxes(1, 2)
        length = min(self._length, series.shape[2])
        parts = sliding_window_view(series, length, axis=2)[:, :, :: length // 2]
        powers = abs(np.fft.fft(parts * np.hanning(length + 2)[1:-1])) ** 2
        beside = sum(np.roll(powers, step, axis=3) for step in _BESIDE) / len(_BESIDE)
        return np.log1p(powers / np.maximum(_INDEPENDENT * beside, np.finfo(float).tiny))
