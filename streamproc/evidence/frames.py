"""The evidence of single frames: the detector's own plots, as a tracker takes them."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamproc.arrays import Array, adjoint, decibels
from streamproc.detection.plots.records import FramePlots
from streamproc.detection.probes import caveat_of
from streamproc.evidence.fixed import FLUTTER, FixedEchoes
from streamproc.evidence.plot_history import BURST_SECONDS, PlotHistory
from streamproc.evidence.stage import EvidenceStage
from streamproc.evidence.turning.frames import FramePasses
from streamproc.evidence.unsaid_turning import UnsaidTurning
from streamproc.model.beams import bearing_error_deg, pulses_of
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed
from streamproc.model.messages.plots import Plots
from streamproc.model.slowness import slowness_of, swing_hz
from streamproc.runtime.messages import Message

_TESTS_IN_A_GATE = 6  # A track would take a plot from three windows and two Doppler cells.
_HIT_CHANCE = 0.25  # that a target gives a plot in a frame. A fainter one is for the long looks.
_DOPPLER_ERROR = 0.3  # in Doppler cells
# A plot is smeared over the bins that it crosses in its frame. So its rate is unsure by this share
# of its width beyond a point's, and no plot shows a target that crosses more than so many bins.
_SMEAR = 0.7
_POINT_WIDTH = 0.75
_FASTEST_BINS = 10.0
_BAND = 0.25  # The clutter's band has at least this share of its mean power in each Doppler cell.
_CALM_SECONDS = 0.2  # Where no wave is breaking, a burst of plots is over in this time.
_FIXED_SHARE = 0.1  # A fixed echo accounts for a plot if it has this share of the plot's power.


class FrameEvidence(EvidenceStage):
    """Each frame is a scan. Plots that a fixed echo accounts for are marked as such."""

    takes = FramePlots

    def restart(self) -> None:
        setup = self.setup
        self._turning = FramePasses(setup) if setup.stream.rpm else None
        n_bins = len(setup.stream.bins)
        frame_interval = setup.frame_period / setup.stream.duty
        self._fixed = FixedEchoes(n_bins, setup.design.n_channels, frame_interval)
        self._history = PlotHistory(setup)
        self._unsaid = UnsaidTurning(setup)
        self._still_hz = swing_hz(slowness_of(setup), setup.stream.prf) / 2

    def arm(self, armed: Armed) -> Iterable[Message]:
        self._chance = min(_TESTS_IN_A_GATE * armed.pfa, _HIT_CHANCE)
        self._pfa = armed.pfa
        self._caveat = caveat_of(armed)
        return ()

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        if self._turning:
            yield self._turning.weigh(batch, self._pfa, self._caveat)
            return
        stream = self.setup.stream
        period = self.setup.frame_period
        bin_m = abs(stream.range_step)
        span = batch.span
        targets = batch.targets
        dopplers = targets.frequencies * stream.prf
        fixed_powers, since = self._fixed_echoes_under(batch)
        folded = (np.nan_to_num(dopplers) + stream.prf / 2) % stream.prf - stream.prf / 2
        is_still = abs(folded) < self._still_hz
        is_fixed = is_still & (fixed_powers > _FIXED_SHARE * targets.core_powers)
        burst_seconds = np.where(_is_calm(batch), _CALM_SECONDS, BURST_SECONDS)
        burst_seconds[self._may_be_lasting_clutter(batch, fixed_powers)] = np.inf
        angles = batch.angles
        standing = self._history.add(batch, burst_seconds)
        of_target = standing.hit_rates.clip(_HIT_CHANCE)
        log_ratios = np.log(of_target / standing.crowding.clip(self._chance))
        rate_errors = _SMEAR * (np.fmax(targets.widths, 1) - _POINT_WIDTH) * bin_m / period
        n_plots = len(dopplers)
        yield from self._unsaid.notices(span, batch.scores.cell_levels.power[-span.n_frames :])
        yield Plots(
            span,
            evidence="frames",
            detector=batch.scores.detector,
            scan_seconds=stream.offset + (np.arange(span.first_frame, span.stop) + 0.5) * period,
            scan_durations=np.full(span.n_frames, period),
            miss_log_ratios=np.full(span.n_frames, np.log(1 - _HIT_CHANCE)),
            seen=batch.scores.cell_levels.power[-span.n_frames :] > 0,
            scan=batch.target_frames,
            range_m=stream.metres_at(targets.centres),
            log_ratio=log_ratios,
            worth=np.minimum(standing.allowances / log_ratios.clip(1), 1),
            rate_m_s=np.zeros(n_plots),
            rate_error_m_s=rate_errors,
            extent_m=targets.widths * bin_m,
            doppler_hz=dopplers,
            doppler_error_hz=np.full(n_plots, _DOPPLER_ERROR / period),
            bearing_deg=None if angles is None else stream.bearings(angles),
            bearing_error_deg=np.full(n_plots, bearing_error_deg(stream)),
            power_db=decibels(targets.core_powers),
            strength_db=decibels(targets.core_powers) - decibels(batch.sea_powers),
            fixed_since=np.where(is_fixed, since, np.nan),
            max_speed_m_s=_FASTEST_BINS * bin_m / period,
            fixed_echoes=self._fixed.listed() + self.setup.calibration.fixed_powers(stream),
            caveat="; and ".join(filter(None, [self._unsaid.caveat, self._caveat])) or None,
        )

    def _fixed_echoes_under(self, batch: FramePlots) -> tuple[Array, Array]:
        """Learn the fixed echoes. Return the power of each plot's, and since when it has been."""
        n_plots = len(batch.target_frames)
        if batch.scores.echoes is None:
            return np.zeros(n_plots), np.zeros(n_plots)
        setup = self.setup
        pulses = pulses_of(batch.scores.echoes, setup.calibration)
        powers, since = self._fixed.learn(pulses, batch.span.first_frame)
        if setup.calibration.fixed:
            of_calibration = setup.calibration.fixed_powers(setup.stream)
            since[:, of_calibration > 0] = -1
            powers += of_calibration
        frames = batch.target_frames
        bins = _strongest_bins(powers, batch)
        return powers[frames, bins], setup.stream.offset + since[frames, bins] * setup.frame_period

    def _may_be_lasting_clutter(self, batch: FramePlots, fixed_powers: Array) -> Array:
        """Say which plots clutter could go on giving, wherever it is stronger than around.

        Those lie in its Doppler band, or at an end of the swath, or in a fixed echo's flutter.
        """
        targets = batch.targets
        from_an_end = np.minimum(targets.centres, len(self.setup.stream.bins) - 1 - targets.centres)
        is_at_an_end = from_an_end < targets.widths / 2 + 1.5
        is_flutter = targets.core_powers < FLUTTER * fixed_powers
        band = _band_of(self.setup.calibration)
        cells = (np.nan_to_num(targets.frequencies) * len(band)).round().astype(int) % len(band)
        return np.asarray(band[cells] | is_at_an_end | is_flutter)


def _is_calm(batch: FramePlots) -> Array:
    """Say which plots lie in a cell that is no stronger than the clutter around it."""
    bins = batch.targets.centres.round().astype(int)
    return np.asarray(batch.scores.cell_levels.power[batch.target_frames, bins] < batch.sea_powers)


@functools.lru_cache(maxsize=2)
def _band_of(calibration: Calibration) -> Array:
    """Say which of some evenly spaced Dopplers the clutter fills. Noise alone fills none."""
    n_pulses = calibration.design.n_pulses
    metric = calibration.metric
    if metric is None:
        return np.zeros(1, bool)
    covariance = calibration.basis @ metric @ adjoint(calibration.basis)
    tones = np.exp(
        2j * np.pi * np.outer(np.arange(n_pulses), np.arange(4 * n_pulses)) / (4 * n_pulses)
    )
    of_pulses = np.einsum(
        "cicj->ij", covariance.reshape(2 * (calibration.design.n_channels, n_pulses))
    )
    spectrum = np.einsum("if,ij,jf->f", tones.conj(), of_pulses, tones).real
    return np.asarray(spectrum > max(_BAND * spectrum.mean(), 2 * np.median(spectrum)))


def _strongest_bins(powers: Array, batch: FramePlots) -> Array:
    """Return the bin under each plot that has the strongest fixed echo."""
    centres = batch.targets.centres
    halves = batch.targets.widths / 2
    last = powers.shape[1] - 1
    lows = (centres - halves).astype(int).clip(0, last)
    highs = (centres + halves + 1).astype(int).clip(0, last)
    steps = np.arange((highs - lows).max(initial=0) + 1)
    bins = np.minimum(lows[:, None] + steps, highs[:, None])
    strongest = powers[batch.target_frames[:, None], bins].argmax(axis=1)
    return np.asarray(bins[np.arange(len(bins)), strongest])
