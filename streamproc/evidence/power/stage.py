"""The stage that holds each bin's power against the clutter map, and gives plots."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.evidence.power.bursts import BurstCanceller, pace_in_bursts
from streamproc.evidence.power.clutter_map import Contrasts, PowerMap
from streamproc.evidence.power.paths import RATES, PathSums
from streamproc.evidence.power.peaks import ECHO, find_echoes, log_ratios_of
from streamproc.evidence.power.steps import Canceller, Pace, Step
from streamproc.evidence.priming import Stretch, calibration_pulses, keeps_its_bins
from streamproc.evidence.scans import PEAK, Scan, plots_of
from streamproc.evidence.stage import EvidenceStage
from streamproc.evidence.turning.power import PowerPasses
from streamproc.model.beams import formed, pulses_of, weights_of
from streamproc.model.messages.batches import Scores
from streamproc.model.slowness import has_sea
from streamproc.runtime.messages import Message

_MISS_SWINGS = 0.5  # A bin with no plot has about this contrast.
_LEAST_LOG_SUM = 6.0  # An echo whose path has less is too likely chance to be a plot.
# Lasting clutter has crests in many places, and a path could go from one to the next. So each
# step's ratio loses so many nats for each second that a burst lasts.
_HOPPING_NATS = 1.5
_SPIKE_SECONDS = 0.25  # A spike is too rare to be measured, and lasts about so long
_SPIKE_BINS = 8.0  # in about so many bins.
_COHERENT = 0.7  # With less correlation from pulse to pulse, an echo has no Doppler to speak of,
_DOPPLER_PULSES = 16  # and it takes so many pulses in a step to tell.
_WAVE_SECONDS = 0.5  # Clutter whose bursts last longer may travel.


class PowerEvidence(EvidenceStage):
    """Each step is a scan."""

    takes = Scores

    def restart(self) -> None:
        stream = self.setup.stream
        self._turning = PowerPasses(self.setup) if stream.rpm else None
        n_bins = len(stream.bins)
        pace = pace_in_bursts(self.setup) if stream.duty < 1 else Pace.unbroken(stream.prf)
        self._pace = pace
        self._usual_seconds = pace.seconds / pace.sparseness
        self._stride_seconds = pace.stride / stream.prf
        self._canceller = self._new_canceller()
        fixed_powers = self.setup.calibration.fixed_powers(stream)
        # Glimpses of a sea show too little of how long its crests last.
        may_measure = stream.duty == 1 or not has_sea(self.setup)
        self._map = PowerMap(fixed_powers, pace, may_measure)
        self._echoes = np.empty(n_bins, ECHO)
        self._paths = PathSums(n_bins)
        self._has_learnt = False
        self._miss = float(log_ratios_of(np.array(_MISS_SWINGS)))
        usual_strides = self._usual_seconds / self._stride_seconds
        spikes_in_a_step = (
            self._usual_seconds / _SPIKE_SECONDS + abs(RATES) * usual_strides / _SPIKE_BINS
        )
        self._spike_steps = np.maximum(1 / spikes_in_a_step, 1)

    def _new_canceller(self) -> Canceller | BurstCanceller:
        if self.setup.stream.duty < 1:
            return BurstCanceller(self._pace)
        n_beams = len(weights_of(self.setup.calibration))
        return Canceller(n_beams, len(self.setup.stream.bins), self._pace.n_pulses)

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        if self._turning:
            yield self._turning.weigh(batch, self.setup)
            return
        scans = []
        if self.after_loss:
            self._paths = PathSums(len(self.setup.stream.bins))
        if batch.echoes is not None:
            pulses = pulses_of(batch.echoes, self.setup.calibration)
            steps = self._steps(self._canceller, Stretch(batch.span.first_frame, pulses, after_gap))
            scans = [self._scan(step) for step in steps]
        max_speed = RATES.max() * abs(self.setup.stream.range_step) / self._stride_seconds
        yield plots_of(scans, batch, self.setup, "power", max_speed)

    def _steps(self, canceller: Canceller | BurstCanceller, stretch: Stretch) -> Iterable[Step]:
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
        if not self._has_learnt:  # This waits for a step, so that a rehearsal is spared it.
            self._has_learnt = True
            self._learn_from_calibration()
        pace = self._pace
        prf = self.setup.stream.prf
        contrasts = self._map.contrasts(step)
        self._map.learn([step])
        losses = _HOPPING_NATS * (self._map.burst_steps - 1) * self._usual_seconds
        log_ratios = log_ratios_of(contrasts.swings) - losses
        burst_steps = pace.steps_in(self._map.burst_steps.clip(self._spike_steps.max()))
        self._paths.add(log_ratios, burst_steps, step.first_pulse / pace.stride)
        last_pulse = step.first_pulse + pace.length - 1
        return Scan(
            seconds=(step.first_pulse + pace.length / 2) / prf,
            duration=pace.length / prf,
            last_frame=last_pulse // self.setup.design.n_pulses,
            miss_log_ratio=self._miss - float(losses.mean()),
            seen=~np.isnan(contrasts.swings),
            peaks=self._peaks(step, contrasts, log_ratios),
        )

    def _peaks(self, step: Step, contrasts: Contrasts, log_ratios: Array) -> Array:
        """Return the echoes whose paths show something, as records of PEAK."""
        echoes = self._echoes[: find_echoes(contrasts.decibels, log_ratios, self._echoes)]
        if len(echoes):
            echoes = echoes[self._paths.highest_at(echoes["bin"]) > _LEAST_LOG_SUM]
        peaks = np.full(len(echoes), np.nan, PEAK)
        if not len(echoes):
            return peaks
        bins = echoes["bin"]
        paths = self._paths.ending_in(bins)
        burst_steps = self._map.burst_steps[bins]
        lengths = self._pace.steps_in(np.maximum(burst_steps[:, None], self._spike_steps))
        worths = np.minimum(1 / (paths.chances * lengths).sum(axis=1), 1)

        for name in ("place", "width", "log_ratio"):
            peaks[name] = echoes[name]
        peaks["power"] = 10 ** (step.decibels[bins] / 10)
        peaks["worth"] = worths
        peaks["path_log_ratio"] = worths * paths.log_sums
        peaks["rate"] = paths.rates / self._stride_seconds
        peaks["rate_error"] = paths.rate_errors / self._stride_seconds
        among_waves = burst_steps * self._usual_seconds > _WAVE_SECONDS
        self._measure_dopplers(peaks, step.correlations[bins], among_waves)
        return peaks

    def _measure_dopplers(self, peaks: Array, correlations: Array, among_waves: Array) -> None:
        """This is the pulse-pair estimate, with the spectrum's width for its error.

        Among waves even a poor Doppler is given, since the tracker tells them from targets by it.
        """
        prf = self.setup.stream.prf
        sizes = abs(correlations)
        is_clear = (sizes > _COHERENT) & (self._pace.n_pulses >= _DOPPLER_PULSES)
        dopplers = prf * np.angle(correlations) / (2 * np.pi)
        widths = prf / np.pi * np.sqrt(-np.log(sizes.clip(_COHERENT, 1)) / 2)
        peaks["doppler_hz"] = np.where(is_clear | among_waves, dopplers, np.nan)
        peaks["doppler_error_hz"] = np.maximum(widths, 1 / (self._pace.coherent_pulses / prf))
