"""The weakest target that would have been found: the figure behind "No target found".

Steady probes of many strengths are laid into the stream's latest clutter, side by side, and a
tracker like the run's is set on them.
"""

import math
from collections import deque

import numpy as np

from streamproc.arrays import Array, power
from streamproc.tracking.plots import PLOT
from streamproc.tracking.state import Radar
from streamproc.tracking.tracker import MultiTargetTracker, Step

_KEPT_BINS, _STRIPS = 32, 96  # a strip is one bin's clutter, for as long as a probe stays
_RUNGS, _APART = 32, 3  # probes in a ladder; bins from one to the next
_GOLDEN = 0.381966  # of the band, between neighbours: at one Doppler they would be one long target
_STRADDLE_DB = 1.5  # a probe sits in the middle of its bin, and a target loses up to 3 dB by not
# A ladder reaches this far on each side of the estimate so far. On a taller one, the weak probes
# would pass for the strong ones' sidelobes.
_FIRST_DB, _SPAN_DB, _MOST_LADDERS = (-8.0, -24.0), 14.0, 5


class Probes:
    """`n_steps` is how long a probe has to be confirmed in.

    The clutter's band reaches `band_hz` on each side of its mean Doppler.
    """

    def __init__(self, radar: Radar, level: float, n_steps: int, band_hz: float) -> None:
        self._band = min(band_hz / radar.prf, 0.1)
        self._radar, self._level, self._n_steps = radar, level, n_steps
        self._bins = np.linspace(0, radar.n_bins - 1, min(radar.n_bins, _KEPT_BINS)).astype(int)
        self._steps: deque[Array] = deque(maxlen=n_steps * math.ceil(_STRIPS / len(self._bins)))

    def add(self, cells: Array) -> None:
        """Take a whole step's cells (frames, bins, N)."""
        self._steps.append(cells[:, self._bins])

    @property
    def clutter(self) -> list[Array]:
        """The latest steps, in whole stays of a probe."""
        return list(self._steps)[len(self._steps) % self._n_steps :]

    def weakest(self, clutter: list[Array]) -> tuple[float, float] | None:
        """The SCRs in dB that are confirmed half of the time, inside the band and outside it."""
        if not clutter or not (strips := self._strips(np.concatenate(clutter))).size:
            return None
        pulses = np.nan_to_num(strips).reshape(len(strips), -1)
        middle = np.angle(np.vdot(pulses[:, :-1], pulses[:, 1:])) / (2 * np.pi)
        inside = self._climb(strips, (middle - self._band, middle + self._band), _FIRST_DB[0])
        return inside, self._climb(strips, (middle + 0.25, middle + 0.75), _FIRST_DB[1])

    def _climb(self, strips: Array, dopplers: tuple[float, float], decibels: float) -> float:
        """The Spearman–Kärber estimate, from a ladder of strengths that is moved until it fits."""
        rng, (low, high) = np.random.default_rng(0), dopplers
        spread = low + (high - low) * ((0.5 + _GOLDEN * np.arange(_RUNGS)) % 1)
        for _ in range(_MOST_LADDERS):
            rungs = decibels + _SPAN_DB * ((2 * np.arange(_RUNGS) + 1) / _RUNGS - 1)
            share = self._found(strips, spread, rungs, rng).mean()
            decibels += _SPAN_DB * (1 - 2 * share)
            if 0.3 < share < 0.7:
                break
        return round(float(decibels) + _STRADDLE_DB, 1)

    def _strips(self, cells: Array) -> Array:
        """(strips, frames, N), without their bin's fixed echo and in units of its clutter."""
        known = np.isfinite(cells)
        with np.errstate(invalid="ignore", divide="ignore"):
            cells = cells - cells.mean(axis=(0, 2), where=known, keepdims=True, dtype=complex)
            cells /= np.sqrt(power(cells).mean(axis=(0, 2), where=known, keepdims=True))
        n_frames = self._n_steps * len(self._steps[0])
        strips = cells.swapaxes(0, 1).reshape(-1, n_frames, cells.shape[2]).astype(np.complex64)
        return np.asarray(strips[np.isfinite(strips).any(axis=(1, 2))])

    def _found(
        self, strips: Array, dopplers: Array, decibels: Array, rng: np.random.Generator
    ) -> Array:
        lanes, (_, n_frames, n_pulses) = 1 + _APART * np.arange(len(dopplers)), strips.shape
        cells = strips[rng.integers(len(strips), size=_APART * len(lanes))]
        turns = 2j * np.pi * dopplers[:, None]
        starts = 10 ** (decibels[:, None] / 20) * np.exp(turns * n_pulses * np.arange(n_frames))
        cells[lanes] += starts[:, :, None] * np.exp(turns * np.arange(n_pulses))[:, None]
        tracker = MultiTargetTracker(self._radar._replace(n_bins=len(cells)), self._level)
        for first in range(0, n_frames, tracker.step_frames):
            own = np.ascontiguousarray(cells[:, first : first + tracker.step_frames].swapaxes(0, 1))
            tracker.advance(Step(first, np.isfinite(own[:, :, 0]), np.zeros(0, PLOT), own, 1.0e-3))
        places = tracker.confirmed["motion"][:, 0]
        return np.asarray((np.abs(places - lanes[:, None]) < _APART / 2).any(axis=1))
