"""A plain NumPy search for spectral lines, as an engineer would first write one.

It has long looks and one recursion over a hidden Doppler. It does not move in range, use the
detector or follow the sea.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from scoring.measures import ROW
from scoring.scenes import Scene

_LOOKS = ((0.128, 50.0), (0.512, 25.0))  # seconds, and the level of each
_SIDES = np.array([1] * 6 + [0] * 5 + [1] * 6, np.float32) / 12
_STEP = 0.2


def _rarities(pulses: np.ndarray, length: int, looks_a_second: int) -> np.ndarray:
    """(looks, bins, Dopplers): about −ln of the chance that the sea gives such a contrast."""
    pieces = sliding_window_view(pulses, length, axis=0)[:: length // 2]
    power = np.abs(fft.fft(pieces * np.hanning(length).astype(np.float32))) ** 2
    beside = ndimage.correlate1d(power, _SIDES, mode="wrap")
    contrast = np.log1p(power / np.maximum(beside, 1e-4 * power.max(axis=2, keepdims=True)) / 7)
    learnt = contrast[: max(len(contrast) // 4, 8), :: max(pulses.shape[1] // 16, 1)]
    by_bin = np.sort(np.quantile(learnt, [0.5, 0.95], axis=0).astype(np.float32), axis=1)
    middle, high = by_bin[:, (by_bin.shape[1] - 1) // 2]
    rarity = (0.69 + 2.3 * (contrast - middle) / (high - middle).clip(1e-3)).clip(0, 7)
    origin = (looks_a_second - 1) // 2
    lately = ndimage.uniform_filter1d(rarity, looks_a_second, axis=0, origin=origin)
    return rarity / np.median(lately[:, :: max(pulses.shape[1] // 16, 1)], 1, keepdims=True).clip(1)


def _confirmed(scene: Scene, seconds: float, level: float, times: np.ndarray) -> np.ndarray:
    """(times, bins): how far the sum has passed its level."""
    length = 2 * max(round(seconds * scene.prf / 2), round(seconds * 250))
    rarity = _rarities(scene.samples.astype(np.complex64), length, int(2 * scene.prf / length) + 1)
    ratios = (
        0.3 + 0.7 / 3 * sum(np.exp(rarity * (q / (1 + q))) / (1 + q) for q in (3, 10, 40))
    ) ** 0.7
    sums, scores = (
        np.zeros(ratios.shape[1:], np.float32),
        np.zeros((len(ratios) + 1, ratios.shape[1])),
    )
    for look, ratio in enumerate(ratios, 1):
        moved = ndimage.correlate1d(sums, [0.15, 0.7, 0.15], mode="wrap")
        sums = np.minimum(ratio * (1 + moved), np.float32(np.exp(1.5 * level)))
        scores[look] = np.log(sums.sum(axis=1))
    return scores[(times * scene.prf // (length // 2) - 1).astype(int).clip(0, len(ratios))] / level


def baseline(scene: Scene) -> np.ndarray:
    """A track is a connected patch of range and time that is over the level."""
    times = np.arange(_STEP, scene.seconds, _STEP)
    passed = np.maximum(*(_confirmed(scene, seconds, level, times) for seconds, level in _LOOKS))
    patches, _ = ndimage.label(passed > 1, np.ones((3, 3)))
    rows = [
        (seconds, track, 1 + np.average(np.flatnonzero(row == track)), 0)
        for seconds, row in zip(times, patches, strict=True)
        for track in np.unique(row[row > 0])
    ]
    return np.array(rows, ROW)
