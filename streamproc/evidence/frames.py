"""The evidence of single frames: the detector's own plots, as a tracker takes them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamproc.arrays import Array, decibels
from streamproc.detection.plots.extraction import FramePlots
from streamproc.detection.probes import caveat_of
from streamproc.evidence.fixed import FixedEchoes
from streamproc.evidence.plot_history import PlotHistory
from streamproc.evidence.stage import EvidenceStage
from streamproc.model.beams import bearing_error_deg, pulses_of
from streamproc.model.messages.events import Armed
from streamproc.model.messages.plots import Plots
from streamproc.model.slowness import slowness_of, swing_hz
from streamproc.runtime.messages import Message

_TESTS_IN_A_GATE = 6  # A track would take a plot from three windows and two Doppler cells.
_HIT_CHANCE = 0.25  # that a target gives a plot in a frame. A fainter one is for the long looks.
_DOPPLER_ERROR = 0.3  # in Doppler cells
_FASTEST_BINS = 7.0  # in a frame
_FIXED_SHARE = 0.1  # A fixed echo accounts for a plot if it has this share of the plot's power.


class FrameEvidence(EvidenceStage):
    """Each frame is a scan. Plots that a fixed echo accounts for are marked as such."""

    takes = FramePlots

    def restart(self) -> None:
        setup = self.setup
        n_bins = len(setup.stream.bins)
        self._fixed = FixedEchoes(n_bins, setup.design.n_channels, setup.frame_period)
        self._history = PlotHistory(setup)
        self._still_hz = swing_hz(slowness_of(setup), setup.stream.prf) / 2

    def arm(self, armed: Armed) -> Iterable[Message]:
        self._chance = min(_TESTS_IN_A_GATE * armed.pfa, _HIT_CHANCE)
        self._caveat = caveat_of(armed)
        return ()

    def weigh(self, batch: Any, after_gap: bool) -> Iterable[Message]:
        stream = self.setup.stream
        period = self.setup.frame_period
        span = batch.span
        targets = batch.targets
        dopplers = targets.frequencies * stream.prf
        fixed_since = self._fixed_since(batch, dopplers)
        angles = batch.angles
        crowding, worth = self._history.add(batch)
        n_plots = len(dopplers)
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
            log_ratio=np.log(_HIT_CHANCE / np.maximum(crowding, self._chance)),
            worth=worth,
            extent_m=targets.widths * abs(stream.range_step),
            doppler_hz=dopplers,
            doppler_error_hz=np.full(n_plots, _DOPPLER_ERROR / period),
            bearing_deg=None if angles is None else stream.bearings(angles),
            bearing_error_deg=np.full(n_plots, bearing_error_deg(stream)),
            power_db=decibels(targets.core_powers),
            strength_db=decibels(targets.core_powers) - decibels(batch.sea_powers),
            fixed_since=fixed_since,
            max_speed_m_s=_FASTEST_BINS * abs(stream.range_step) / period,
            fixed_echoes=self._fixed.listed() + self.setup.calibration.fixed_powers(stream),
            caveat=self._caveat,
        )

    def _fixed_since(self, batch: FramePlots, dopplers: Array) -> Array | None:
        """Learn the fixed echoes, and return since when each plot's has been there, or NaN."""
        if batch.scores.echoes is None:
            return None
        stream = self.setup.stream
        pulses = pulses_of(batch.scores.echoes, self.setup.calibration)
        powers, since = self._fixed.learn(pulses, batch.span.first_frame)

        of_calibration = self.setup.calibration.fixed_powers(stream)
        since[:, of_calibration > 0] = -1
        powers += of_calibration

        folded = (np.nan_to_num(dopplers) + stream.prf / 2) % stream.prf - stream.prf / 2
        still = np.flatnonzero(abs(folded) < self._still_hz)
        frames = batch.target_frames[still]
        bins = _strongest_bins(powers, frames, batch, still)
        is_fixed = powers[frames, bins] > _FIXED_SHARE * batch.targets.core_powers[still]

        seconds = np.full(len(dopplers), np.nan)
        starts = stream.offset + since[frames, bins] * self.setup.frame_period
        seconds[still[is_fixed]] = starts[is_fixed]
        return seconds


def _strongest_bins(powers: Array, frames: Array, batch: FramePlots, plots: Array) -> Array:
    """Return the bin under each of some plots that has the strongest fixed echo."""
    centres = batch.targets.centres[plots]
    halves = batch.targets.widths[plots] / 2
    last = powers.shape[1] - 1
    lows = (centres - halves).astype(int).clip(0, last)
    highs = (centres + halves + 1).astype(int).clip(0, last)
    steps = np.arange((highs - lows).max(initial=0) + 1)
    bins = np.minimum(lows[:, None] + steps, highs[:, None])
    strongest = powers[frames[:, None], bins].argmax(axis=1)
    return np.asarray(bins[np.arange(len(plots)), strongest])
