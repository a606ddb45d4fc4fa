"""The stage that holds each bin's power against the clutter map, and gives plots."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array
from streamproc.evidence.power.clutter_map import Contrasts, PowerMap
from streamproc.evidence.power.paths import RATES, PathSums, shifts_at
from streamproc.evidence.power.peaks import find_peaks, log_ratios_of
from streamproc.evidence.power.steps import Canceller, Step, step_pulses
from streamproc.evidence.priming import Stretch, calibration_pulses, keeps_its_bins
from streamproc.evidence.scans import PEAK, Scan, plots_of
from streamproc.evidence.stage import EvidenceStage
from streamproc.model.beams import formed, pulses_of, weights_of
from streamproc.model.messages.batches import Scores
from streamproc.runtime.messages import Message

_HOLE = 3
_LASTING = 0.5
_MISS_SWINGS = 0.5  # A bin with no plot has about this contrast.
_LEAST_LOG_SUM = 6.0  # A peak whose path has less is too likely chance to be a plot.
_SHORTEST_BURST_SECONDS = 0.25  # A spike is too rare to be measured, and lasts about so long
_BURST_BINS = 3.0  # in about so many bins.
_COHERENT = 0.7  # With less correlation from pulse to pulse, an echo has no Doppler to speak of.
_DOPPLER_PULSES = 16  # It takes so many in a step to tell.


class PowerEvidence(EvidenceStage):
    """Each step is a scan."""

    takes = Scores

    def restart(self) -> None:
        stream = self.setup.stream
        n_bins = len(stream.bins)
        self._n_pulses = step_pulses(stream.prf)
        self._duration = self._n_pulses / stream.prf
        self._canceller = self._new_canceller()
        self._map = PowerMap(self.setup.calibration.fixed_powers(stream), self._duration, self._n_pulses)
        self._paths = PathSums(n_bins)
        self._has_learnt = False
        self._miss = float(log_ratios_of(np.array(_MISS_SWINGS)))

    def _new_canceller(self) -> Canceller:
        n_beams = len(weights_of(self.setup.calibration))
        return Canceller(n_beams, len(self.setup.stream.bins), self._n_pulses)

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        scans = []
        if batch.echoes is not None:
            if not self._has_learnt:
                self._has_learnt = True
                self._learn_from_calibration()
            pulses = pulses_of(batch.echoes, self.setup.calibration)
            steps = self._steps(self._canceller, Stretch(batch.span.first_frame, pulses, after_gap))
            scans = [self._scan(step) for step in steps]
        max_speed = RATES.max() * abs(self.setup.stream.range_step) / self._duration
        yield plots_of(scans, batch, self.setup, "power", max_speed)

    def _steps(self, canceller: Canceller, stretch: Stretch) -> Iterable[Step]:
        beams = formed(weights_of(self.setup.calibration), stretch.pulses, axis=2)
        return canceller.add(stretch.first_frame * beams.shape[3], beams, stretch.after_gap)

    def _learn_from_calibration(self) -> None:
        """Start the map on the calibration's clutter."""
        canceller = self._new_canceller()
        steps: list[Step] = []
        for stretch in calibration_pulses(self.setup) if keeps_its_bins(self.setup) else ():
            steps += self._steps(canceller, stretch)
        self._map.learn(steps)

    def _scan(self, step: Step) -> Scan:
        contrasts = self._map.contrasts(step)
        self._map.learn([step])
        log_ratios = log_ratios_of(contrasts.swings)
        self._paths.add(log_ratios, shifts_at(step.first_pulse // self._n_pulses))
        last_pulse = step.first_pulse + self._n_pulses - 1
        return Scan(
            seconds=(step.first_pulse + self._n_pulses / 2) / self.setup.stream.prf,
            duration=self._duration,
            last_frame=last_pulse // self.setup.design.n_pulses,
            miss_log_ratio=self._miss,
            seen=~np.isnan(contrasts.swings),
            peaks=self._peaks(step, contrasts, log_ratios),
        )

    def _peaks(self, step: Step, contrasts: Contrasts, log_ratios: Array) -> Array:
        # Speckle cuts holes into a long echo.
        closed = ndimage.grey_closing(np.nan_to_num(contrasts.decibels), _HOLE)
        is_lit = ndimage.grey_closing(log_ratios, _HOLE) > 0
        found = find_peaks(closed + 1e-6 * log_ratios, is_lit)
        log_sums = self._paths.log_sums[:, found[:, 0]].T
        highest = log_sums.max(axis=1)
        is_plot = highest > _LEAST_LOG_SUM
        found = found[is_plot]
        peaks = np.full(len(found), np.nan, PEAK)
        if not len(found):
            return peaks
        bins = found[:, 0]

        # Each rate counts by how likely it is.
        chances = np.exp(log_sums[is_plot] - highest[is_plot, None])
        shortest = 1 / (self._duration / _SHORTEST_BURST_SECONDS + abs(RATES) / _BURST_BINS)
        burst_steps = self._map.burst_steps[bins]
        lengths = np.maximum(burst_steps[:, None], shortest.clip(1))
        peaks["worth"] = chances.sum(axis=1) / (chances * lengths).sum(axis=1)
        peaks["log_ratio"] = log_ratios[bins]
        peaks["path_log_ratio"] = peaks["worth"] * highest[is_plot]

        weights = np.nan_to_num(10 ** (contrasts.decibels / 10))
        totals = np.concatenate([[0], weights.cumsum()])
        moments = np.concatenate([[0], (weights * np.arange(len(weights))).cumsum()])
        firsts = found[:, 1]
        stops = found[:, 2] + 1
        peaks["place"] = (moments[stops] - moments[firsts]) / (totals[stops] - totals[firsts])
        peaks["width"] = stops - firsts
        peaks["power"] = 10 ** (step.decibels[bins] / 10)
        self._measure_dopplers(peaks, step.correlations[bins], burst_steps * self._duration > _LASTING)
        return peaks

    def _measure_dopplers(self, peaks: Array, correlations: Array, waves: Array) -> None:
        """This is the pulse-pair estimate. The error that is given is the spectrum's width."""
        prf = self.setup.stream.prf
        sizes = abs(correlations)
        dopplers = prf * np.angle(correlations) / (2 * np.pi)
        widths = prf / np.pi * np.sqrt(-np.log(sizes.clip(_COHERENT, 1)) / 2)
        peaks["doppler_hz"] = np.where(waves | (sizes > _COHERENT) & (self._n_pulses >= _DOPPLER_PULSES), dopplers, np.nan)
        peaks["doppler_error_hz"] = np.maximum(widths, 1 / self._duration)
