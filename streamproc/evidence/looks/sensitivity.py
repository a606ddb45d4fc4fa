"""The weakest target that would have been found: the figure behind "No target found".

Steady probes of many strengths are laid into the stream's latest clutter, side by side. They go
through long looks like the run's, with the detector in force. A probe is found if its sum along
paths reaches the level that confirms a track.
"""

import math
from collections import deque

import numpy as np

from streamproc.arrays import Array, power
from streamproc.evidence.looks.lengths import look_lengths
from streamproc.evidence.looks.look import LongLook
from streamproc.evidence.looks.paths import PathSums
from streamproc.evidence.looks.scorer import LookScorer
from streamproc.evidence.looks.spectra import Spectrometer
from streamproc.model.beams import formed, weights_of
from streamproc.model.messages.events import Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.slowness import faint_frames_of

_KEPT_BINS = 32
_STRIPS = 96  # A strip is one bin's clutter, for as long as a probe has to be found in.
_RUNGS = 32  # The probes in a ladder of strengths.
_CLEAR_LANES = 16  # The clutter map learns from these, which hold no probe.
_BAND_M_S = 0.64  # The clutter's band reaches so far to each side of its mean,
_BAND_HZ = 40.0  # which is this at X band.
_GOLDEN = 0.381966  # Stepping by this share of a band spreads the probes' Dopplers evenly.
_STRADDLE_DB = 1.5  # A probe sits in the middle of its bin, and a target loses up to 3 dB by not.
_FIRST_INSIDE_DB = -10.0  # The middles of the first ladders.
_FIRST_OUTSIDE_DB = -24.0
_SPAN_DB = 14.0  # A ladder reaches so far on each side of its middle.
_MOST_LADDERS = 5
_MOST_LOG_SUM = 70.0  # Single precision holds little more.


class ProbeClutter:
    """Keeps the latest pulses of a few bins, in the middle beam."""

    def __init__(self, setup: Setup) -> None:
        n_bins = len(setup.stream.bins)
        self.strip_frames = faint_frames_of(setup)
        self._bins = np.linspace(0, n_bins - 1, min(n_bins, _KEPT_BINS)).astype(int)
        self._most_frames = self.strip_frames * math.ceil(_STRIPS / len(self._bins))
        self._parts: deque[Array] = deque()
        self._n_frames = 0

    def add(self, pulses: Array, setup: Setup) -> None:
        """Take in pulses (frames, bins, channels, N)."""
        weights = weights_of(setup.calibration)
        middle = weights[len(weights) // 2][None]
        self._parts.append(formed(middle, pulses[:, self._bins], axis=2)[0])
        self._n_frames += len(pulses)
        while self._n_frames - len(self._parts[0]) >= self._most_frames:
            self._n_frames -= len(self._parts.popleft())

    def strips(self) -> Array:
        """Return strips (count, pulses), without their fixed echoes and at a mean power of 1."""
        n_frames = min(self._n_frames, self._most_frames) // self.strip_frames * self.strip_frames
        if not n_frames:
            return np.empty((0, 0), np.complex64)
        cells = np.concatenate(self._parts)[-n_frames:].swapaxes(0, 1).astype(complex)
        known = np.isfinite(cells)
        counts = known.sum(axis=(1, 2), keepdims=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            cells -= cells.sum(axis=(1, 2), where=known, keepdims=True) / counts
            cells /= np.sqrt(power(cells).sum(axis=(1, 2), where=known, keepdims=True) / counts)
        strips = cells.reshape(-1, self.strip_frames * cells.shape[2]).astype(np.complex64)
        return np.asarray(strips[np.isfinite(strips).any(axis=1)])


class Prober:
    """Finds the strengths at which half of the probes are found in some strips of clutter."""

    def __init__(self, strips: Array, setup: Setup, scorer: LookScorer, level: float) -> None:
        self._strips = strips
        self._setup = setup
        self._scorer = scorer
        self._level = level
        self._rng = np.random.default_rng(0)

    def sensitivity(self) -> Sensitivity | None:
        """Return the SCRs that are found half of the time, inside the sea's band and outside.

        Returns None unless the probes have reached both.
        """
        stream = self._setup.stream
        pulses = np.nan_to_num(self._strips)
        middle = np.angle(np.vdot(pulses[:, :-1], pulses[:, 1:])) / (2 * np.pi)
        band_hz = np.nan_to_num(_BAND_M_S / stream.speeds(np.ones(())), nan=_BAND_HZ)
        band = min(float(band_hz) / stream.prf, 0.1)
        inside_db = self._climb(middle - band, middle + band, _FIRST_INSIDE_DB)
        outside_db = self._climb(middle + 0.25, middle + 0.75, _FIRST_OUTSIDE_DB)
        if inside_db is None or outside_db is None:
            return None
        return Sensitivity(inside_db, outside_db, round(pulses.shape[1] / stream.prf, 1))

    def _climb(self, lowest: float, highest: float, middle_db: float) -> float | None:
        """Return the Spearman–Kärber estimate, from a ladder that is moved until it fits.

        The probes' Dopplers lie between the lowest and the highest, in cycles per pulse. A ladder
        fits if most probes are found at its top, and few at its foot. Returns None if none does.
        """
        frequencies = lowest + (highest - lowest) * ((0.5 + _GOLDEN * np.arange(_RUNGS)) % 1)
        rungs = _SPAN_DB * ((2 * np.arange(_RUNGS) + 1) / _RUNGS - 1)
        for _ in range(_MOST_LADDERS):
            found = self._found(frequencies, middle_db + rungs)
            share = found.mean()
            middle_db += _SPAN_DB * (1 - 2 * share)
            foot, *_, top = found.reshape(4, -1).mean(axis=1)
            if 0.25 < share < 0.75 and foot < 0.5 < top:
                return round(float(middle_db) + _STRADDLE_DB, 1)
        return None

    def _found(self, frequencies: Array, strengths_db: Array) -> Array:
        """Say which of some probes are found."""
        n_lanes = _RUNGS + _CLEAR_LANES
        lanes = self._strips[self._rng.integers(len(self._strips), size=n_lanes)]
        tones = np.exp(2j * np.pi * np.outer(frequencies, np.arange(lanes.shape[1])))
        lanes[:_RUNGS] += 10 ** (strengths_db[:, None] / 20) * tones

        numbers = np.arange(1, n_lanes + 1)
        with_probes = tuple(numbers[:_RUNGS].tolist())
        stream = Stream("probes", self._setup.stream.prf, numbers, 1.0 * numbers, with_probes)
        looks = [LongLook(stream, length) for length in look_lengths(self._setup)]
        lengths = [look.n_pulses for look in looks]
        paths = [PathSums(n_lanes, n_pulses, _MOST_LOG_SUM) for n_pulses in lengths]
        spectrometer = Spectrometer(stream, lengths, lanes.shape[1])
        highest = np.zeros(n_lanes)
        for index, spectrum in spectrometer.add(0, lanes[None, :, None], after_gap=False):
            paths[index].add(looks[index].ratios(spectrum.values, spectrum.fixed, self._scorer, 0))
            highest = np.maximum(highest, paths[index].highest)
        return np.asarray(highest[:_RUNGS] > math.exp(self._level))
