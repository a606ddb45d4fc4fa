"""What the whole sea does, which no track may be made of."""

import numpy as np

from streamproc import Setup

_SECONDS, _MOST = 2.0, 0.5
_QUICK_SECONDS = 0.3
_UPSET, _STILL = 0.45, 0.7  # the rise and the fall in a mean score that only a new sea gives
_SETTLING_SECONDS, _LASTING_SECONDS = 2.0, 4.5
_PATIENCE_SECONDS = 20.0  # for a new calibration


class Unrest:
    """How far the typical window of a range zone has lately scored over the calibration's.

    When the whole sea is rougher than it was, a path could hop from burst to burst for ever. So
    this much is taken off every score. It is capped, in case it is targets that fill the swath.
    When even the quiet windows score high, the sea has changed or a jammer has come on. The zone is
    then `upset` until the calibration has caught up, or has had time to.
    """

    def __init__(self, setup: Setup) -> None:
        self._settling = np.zeros(len(setup.first_bins))  # seconds that each has yet to stay calm
        self.calm_for = np.inf  # seconds since a zone was upset for longer than a swell lasts
        self.reset(setup)

    def reset(self, setup: Setup) -> None:
        """Under a new calibration."""
        self._n_cells, clutter = setup.design.n_cells, setup.calibration.clutter
        self._zones = [windows for _, windows in setup.zones]
        bins = setup.first_bins[:, None] + np.arange(self._n_cells)
        known = (*setup.stream.excluded, *(clutter.lasting if clutter else ()))
        self._clear = ~np.isin(bins, known).any(axis=1)
        self._upset_for = np.zeros(len(bins))
        self._slow: np.ndarray | float = 0.0
        self._quick: np.ndarray | float = 0.0

    @property
    def upset(self) -> np.ndarray:
        """Which windows."""
        return (self._settling > 0) & (self._upset_for < _PATIENCE_SECONDS)

    def __call__(self, scores: np.ndarray, seconds: float, tracked: np.ndarray) -> np.ndarray:
        """From the mean scores (windows, Doppler cells) of the latest seconds."""
        self._slow = slow = self._slow + min(seconds / _SECONDS, 1) * (scores - 1 - self._slow)
        weight = min(seconds / _QUICK_SECONDS, 1)
        self._quick = quick = self._quick + weight * (scores - 1 - self._quick)
        self._settling -= seconds
        excess = np.zeros(scores.shape, np.float32)
        for zone in self._zones:
            if len(scores[zone]) <= 2 * self._n_cells:
                continue  # one target would be in most of them
            excess[zone] = _middle(slow[zone]).clip(0, _MOST)
            free = quick[zone][(self._clear & ~tracked)[zone]]
            if len(free) > self._n_cells and _far_off(free):
                self._settling[zone] = _SETTLING_SECONDS
        self._upset_for = (self._upset_for + seconds) * (self._settling > 0)
        self.calm_for = 0 if self._upset_for.max() > _LASTING_SECONDS else self.calm_for + seconds
        return excess


def _far_off(excess: np.ndarray) -> bool:
    """Whether, at some Doppler, nearly all windows score far over the usual or far under it."""
    by_doppler, count = np.ascontiguousarray(excess.T), len(excess)
    calm, still = (
        np.count_nonzero(own, axis=1) for own in (by_doppler <= _UPSET, by_doppler < -_STILL)
    )
    return bool(calm.min() <= count // 5 or still.max() > 4 * count // 5)


def _middle(values: np.ndarray) -> np.ndarray:
    rank = len(values) // 2
    return np.partition(np.ascontiguousarray(values.T), rank, axis=1)[:, rank]
