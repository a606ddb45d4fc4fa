"""The evidence of power, for an echo that is as broad in Doppler as the sea's, such as a person's.

Only its power tells it apart: it stays far over the bins around it for longer than a wave does.
This is an ordered-statistic CFAR along range, on each step's power less its mean.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Array, decibels, power
from streamproc.evidence.scans import PEAK, Scan, plots_of
from streamproc.evidence.stage import EvidenceStage
from streamproc.model.beams import formed, pulses_of, weights_of
from streamproc.model.medians import range_trend
from streamproc.model.messages.batches import Scores
from streamproc.runtime.messages import Message
from streamproc.tracking.scales import step_frames_of
from streamproc.tracking.score import level_for

_CONFIRMING_SECONDS = 5.0  # A clear peak that lasts so long reaches the default level.
# A peak counts from the first contrast, and in full from the second. No wave of the Dartmouth seas
# keeps these up for 4 s and for 2.5 s.
_LEAST_DB = 8.0
_FULL_DB = 12.0
_RIVAL_DB = 3.0  # Another peak is a rival if it is at most this much weaker.
_GATE_BINS = 8
_RARE = 0.03  # A peak counts in full if a gate holds a rival no more often than this.
_SWAY = 0.03  # A fixed echo spreads at most this share of its power.
_MEASURED_FRAMES = 5  # of a step
_REACH = 2  # A peak's bins lie at most so far from it,
_CORE = 0.25  # and have at least this share of its power.


class PowerEvidence(EvidenceStage):
    """Each step of the tracker is a scan. A step that a gap cuts short is passed over."""

    takes = Scores

    def restart(self) -> None:
        stream = self.setup.stream
        self._step_frames = step_frames_of(self.setup.frame_period)
        self._duration = self._step_frames * self.setup.frame_period
        level = level_for(1.0, len(stream.bins), stream.prf)
        self._worth = level * self._duration / _CONFIRMING_SECONDS
        self._parts: list[Array] = []  # the pulses so far of the step that is under way

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        if after_gap or batch.echoes is None:
            self._parts = []
        scans = []
        if batch.echoes is not None:
            pulses = pulses_of(batch.echoes, self.setup.calibration, batch.cell_levels.clipped)
            first = batch.span.first_frame
            for low, high in batch.span.pieces(self._step_frames):
                self._parts.append(pulses[low - first : high - first])
                if high % self._step_frames == 0:
                    scans += self._end_step(high)
        yield plots_of(scans, batch, self.setup, evidence="power")

    def _end_step(self, stop: int) -> list[Scan]:
        """Return the scan of the step that ends before some frame, if that step is whole."""
        parts = self._parts
        self._parts = []
        if sum(map(len, parts)) < self._step_frames:
            return []
        pulses = np.concatenate(parts) if parts[1:] else parts[0]
        cells = _strongest(formed(weights_of(self.setup.calibration), pulses, axis=2))
        peaks = bright_peaks(cells, self.setup.stream.prf)
        peaks["log_ratio"] *= self._worth
        seen = np.isfinite(cells[:, :, 0]).any()
        scan = Scan(
            seconds=stop * self.setup.frame_period - self._duration / 2,
            duration=self._duration,
            last_frame=stop - 1,
            miss_log_ratio=-self._worth,
            seen=np.full(cells.shape[1], seen),
            peaks=peaks,
        )
        return [scan]


def _strongest(beams: Array) -> Array:
    """Return cells (frames, bins, N) in which each bin is that of its strongest beam."""
    if len(beams) == 1:
        return np.asarray(beams[0])
    best = np.nansum(power(beams[:, ::4]), axis=(1, 3)).argmax(axis=0)
    return np.asarray(beams[best, :, np.arange(len(best))].swapaxes(0, 1))


def bright_peaks(cells: Array, prf: float) -> Array:
    """Find the peaks in range of a step's cells (frames, bins, N).

    Their Dopplers are measured on pairs of pulses. The `log_ratio` of a clear peak is 1.
    """
    some = cells[:: math.ceil(len(cells) / _MEASURED_FRAMES)]
    with np.errstate(all="ignore"):
        means = some.mean(axis=0).mean(axis=1)
        parts = np.ascontiguousarray(some - means[:, None], np.complex64).view(np.float32)
        powers = np.einsum("fbi,fbi->b", parts, parts) / some[:, 0].size
        levels = decibels(powers)
        contrasts = levels - range_trend(levels)
        is_over = (contrasts > _LEAST_DB) & (powers > _SWAY * power(means))
    if not is_over.any() or cells.shape[2] < 2:
        return np.zeros(0, PEAK)

    around = sliding_window_view(np.pad(np.where(is_over, powers, 0), _REACH), 2 * _REACH + 1)
    bins = np.flatnonzero(is_over & (around.argmax(axis=1) == _REACH))
    cores = np.where(around[bins] > _CORE * powers[bins, None], around[bins], 0).astype(float)
    moving = np.nan_to_num(cells[:, bins] - means[bins, None]).astype(complex)
    products = moving[:, :, 1:] * moving[:, :, :-1].conj()
    correlations = products.mean(axis=(0, 2)) / power(moving).mean(axis=(0, 2))

    peaks = np.full(len(bins), np.nan, PEAK)
    peaks["place"] = bins + cores @ np.arange(-_REACH, _REACH + 1) / cores.sum(axis=1)
    peaks["width"] = np.count_nonzero(cores, axis=1)
    peaks["power"] = powers[bins]
    peaks["doppler_hz"] = prf * np.angle(correlations) / (2 * np.pi)
    peaks["doppler_error_hz"] = prf / np.pi * np.sqrt(-np.log(abs(correlations).clip(0.1, 1)) / 2)
    peaks["log_ratio"] = _weights(contrasts[bins], len(contrasts))
    return peaks


def _weights(contrasts: Array, n_bins: int) -> Array:
    """Say how much each peak counts. Among many rivals, a path could go from wave to wave."""
    n_rivals = len(contrasts) - 1 - np.searchsorted(np.sort(contrasts), contrasts - _RIVAL_DB)
    chance = np.clip(_GATE_BINS * n_rivals / n_bins, _RARE, 1)
    by_contrast = np.interp(contrasts, (_LEAST_DB, _FULL_DB), (0, 1))
    return np.asarray(by_contrast * np.log(chance) / math.log(_RARE))
