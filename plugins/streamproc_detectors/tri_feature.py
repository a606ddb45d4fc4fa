"""A baseline: the tri-feature detector of Shui, Li and Xu (IEEE Trans. AES 50(2), 2014)."""

from collections.abc import Iterable

import numpy as np
from pydantic import Field

import streamproc
from streamproc import Detector, StreamprocError, Tests

_FEWEST_PULSES, _USUAL_SECONDS = 64, 0.512
_TOWARDS_TARGET = np.array([1, 1, -1])  # a target is stronger, more peaked and more orderly


class TriFeature(Detector):
    """Mean amplitude, Doppler peak height and spectral entropy, each over the nearby bins'.

    The statistic is the Mahalanobis distance of their logarithms from the clutter's, counting only
    what lies on a target's side. The paper draws a convex hull round the clutter instead.
    """

    needs_covariance = by_doppler = False

    class Settings(streamproc.Settings):
        seconds: float | None = Field(
            default=None, gt=0, description="the look; 0.512 s, or a frame of 64 pulses or more"
        )

    def look_pulses(self, n_pulses: int, prf: float) -> int:
        if self.settings.seconds is None and n_pulses >= _FEWEST_PULSES:
            return n_pulses
        return max(round((self.settings.seconds or _USUAL_SECONDS) * prf), _FEWEST_PULSES)

    def min_training(self, n_pulses: int) -> int:
        return 1

    def learn(self, clutter: Iterable[Tests]) -> None:
        if not (pieces := [_relative_features(tests) for tests in clutter]):
            raise StreamprocError("it holds no whole look. Calibrate on more of it.")
        features = np.concatenate(pieces)
        self._centre = features.mean(axis=0)
        self._whitener = np.linalg.inv(np.linalg.cholesky(np.cov(features.T)))

    def score_all(self, tests: Tests) -> np.ndarray:
        excess = (_TOWARDS_TARGET * (_relative_features(tests) - self._centre)).clip(0)
        whitened = ((_TOWARDS_TARGET * excess)[:, None] * self._whitener).sum(axis=2)
        return np.linalg.norm(whitened, axis=1, keepdims=True)


def _relative_features(tests: Tests) -> np.ndarray:
    return np.log(_features(tests.looks) / _features(tests.training_looks))


def _features(pulses: np.ndarray) -> np.ndarray:
    """(tests, 3): the mean over some looks (tests, pulses, bins)."""
    spectrum = abs(np.fft.fft(pulses, axis=1))
    shares = spectrum / spectrum.sum(axis=1, keepdims=True)
    entropy = -(shares * np.log(np.maximum(shares, 1e-300))).sum(axis=1)
    peak = spectrum.max(axis=1) / spectrum.mean(axis=1)
    return np.stack([abs(pulses).mean(axis=1), peak, entropy], axis=2).mean(axis=1)
