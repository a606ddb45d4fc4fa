"""The stage that follows a detector's plots and gives tracks."""

import functools
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.arrays import Array
from streamproc.detection.plots.extraction import Plots
from streamproc.detection.probes import PROBE_DB
from streamproc.model.channels import beam_weights
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.stage import Stage
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import End, Message, Notice, Span
from streamproc.tracking.beams import Bearings, formed, pulses_of, strongest
from streamproc.tracking.plots import PLOT, measurements_of
from streamproc.tracking.probes import Probes
from streamproc.tracking.rows import fixed_rows, note_sea, track_rows
from streamproc.tracking.scales import radar_of, sea_width_hz
from streamproc.tracking.score import CEILING, level_for
from streamproc.tracking.tracker import MOST_TRACKS, MultiTargetTracker, Step

_LISTING_STEPS = 5  # between two lists of the fixed echoes
_FAINT_SECONDS = 5.0  # in which a faint target is confirmed, at X band
_BAND_M_S, _BAND_HZ = 0.64, 40.0  # half of the clutter's band, and the same at X band
_PROBING_SECONDS = 60.0


class _PartOfStep(NamedTuple):
    """What a batch has of one step."""

    first_frame: int
    power: Array
    plots: Array
    echoes: Array | None
    clipped: Array


class Tracker(Stage):
    """Cuts the stream into steps for the tracker, and gives the rows of tracks.csv.

    Steps end on fixed frame numbers, so the tracks do not depend on where batches are cut.
    """

    takes, gives = Plots, Tracks
    _last: Span | None = None

    class Settings(settings.Settings):
        false_per_hour: float = Field(default=1.0, gt=0, le=1e5, description="over the whole swath")
        enabled: bool = Field(default=True, description="false leaves the stage out")

    def start(self, setup: Setup) -> Iterable[Message]:
        resumed = self.context.resumed
        if resumed and not resumed.lead_in:
            self._begin(resumed.n_tracks)
            self._tracker.handover.note_break(
                resumed.latest_tracks, setup.stream.bins, resumed.positions[0]
            )
        else:
            self._begin(0)
        self._latest: list[dict[str, Any]] = []  # the last rows of one step
        self._fixed: list[dict[str, Any]] | None = None
        self._n_seen, self._blind = 0, False
        self._probing: Future[Sensitivity | None] | None = None
        self._next_probing = setup.first_frame + 3 * self._faint_frames
        yield setup
        if caveat := self._caveat(setup.stream.n_frames or np.inf):
            yield Notice(f"Only a clear target can get a track: {caveat}.", minor=True)

    def _begin(self, n_confirmed: int) -> None:
        design, calibration = self.setup.design, self.setup.calibration
        jammed = calibration.jammers or design.interference.size  # that would pass for the sea
        weights = _beam_weights(calibration)
        width_hz = sea_width_hz(None if jammed else calibration.clutter, weights[len(weights) // 2])
        self._bearings = Bearings()
        self._radar = radar = radar_of(self.setup.stream, design.n_pulses, width_hz)
        level = level_for(self.settings.false_per_hour, radar.n_bins, radar.prf)
        self._tracker = tracker = MultiTargetTracker(radar, level, n_confirmed, len(weights))
        n_steps = _FAINT_SECONDS * radar.slowness**0.5 / radar.period / tracker.step_frames
        band_hz = float(
            np.nan_to_num(_BAND_M_S / self.setup.stream.speeds(np.ones(())), nan=_BAND_HZ)
        )
        self._probes = Probes(radar, level, n_steps := max(round(n_steps), 1), band_hz)
        self._faint_frames = n_steps * tracker.step_frames
        self._parts: list[_PartOfStep] = []

    def _caveat(self, n_frames: float, usable: float = 1.0) -> str | None:
        """Why a stream could hold a target that gets no track."""
        if (
            (clutter := self.setup.calibration.clutter)
            and clutter.is_block
            and n_frames < self._faint_frames
            and self.setup.stream.n_frames
        ):
            return "the stream is a block or two, which gives plots, and tracks need more"
        if usable < 0.5:
            return f"{100 * (1 - usable):.0f} % of the samples were unusable or lost"
        if self.setup.stream.turning:
            return "the antenna turns, and tracks need one that stares"
        if n_frames < self._faint_frames:
            needed = self._faint_frames * self._radar.period
            return f"the stream is shorter than the {needed:.0f} s that a faint target needs"
        if self._radar.n_bins == 1:
            return "with one range bin, a lasting target looks like the sea"
        return f"the detector misses probe targets of {PROBE_DB} dB" if self._blind else None

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, End) and self._last and not self._tracker.n_confirmed:
            return filter(None, [self._sensitivity(self._probes.clutter), message])
        if not isinstance(message, Armed):
            return super().handle(message, sender)
        self._pfa = float(message.pfa)
        self._blind = self._blind if message.renewed else message.blind
        return ()

    def _sensitivity(self, clutter: list[Array]) -> Sensitivity | None:
        weakest = self._probes.weakest(clutter) if self._radar.n_bins > 1 else None
        return weakest and Sensitivity(*weakest, round(self._faint_frames * self._radar.period, 1))

    def _probe_live(self, frame: int) -> Iterator[Sensitivity]:
        """A live stream has no end to wait for. This is done in the background."""
        if self._probing and self._probing.done():
            yield from filter(None, [self._probing.result()])
            self._probing = None
        if frame >= self._next_probing and not (self._probing or self._tracker.n_confirmed):
            self._next_probing = frame + round(_PROBING_SECONDS / self._radar.period)
            self._probing = in_background(
                functools.partial(self._sensitivity, self._probes.clutter)
            )

    def process(self, batch: Plots) -> Iterable[Message]:
        if self._last and self._last.resumes != batch.span.resumes:
            # The run that made this recording was resumed here, with a new tracker.
            self._begin(self._tracker.n_confirmed)
        tracker, fixed = self._tracker, self._fixed
        if self._last and not batch.span.follows(self._last):
            tracker.handover.note_break(self._latest, self.setup.stream.bins, self._last.stop)
        had_room, rows = not tracker.overflowed, []
        pulses = [np.empty((0, tracker.step_frames * self.setup.design.n_pulses), np.complex64)]
        for parts in self._steps(batch):
            step, power, beams, echoes = self._joined(parts)
            tracker.advance(step)
            whole = len(power) == tracker.step_frames
            if step.cells is not None and whole and not tracker.n_confirmed:
                self._probes.add(beams[len(beams) // 2])
            if step.first_frame // tracker.step_frames % _LISTING_STEPS == 0:
                self._fixed = fixed_rows(tracker.fixed_powers, self.setup)
            if len(tracks := tracker.confirmed):
                note_sea(tracks, self.setup, power[-1:])
                tracks = tracks[np.argsort(tracks["number"])]
                when = step.first_frame + len(power) - 1, batch.span.epoch
                angles, ceiling = self._angles(tracks, echoes), CEILING * tracker.level
                self._latest = track_rows(tracks, angles, self.setup, self._radar, ceiling, *when)
                rows += self._latest
                pulses.append(pulses_of(tracks, beams, pulses[0].shape[1], self._radar.prf))
        if self.setup.stream.n_frames is None:
            yield from self._probe_live(batch.span.stop)
        self._n_seen += int(np.count_nonzero(batch.scores.cell_levels.power > 0))
        n_cells = (batch.span.stop - self.setup.first_frame) * self._radar.n_bins
        if had_room and tracker.overflowed:
            yield Notice(
                f"There are over {MOST_TRACKS:,} targets at once, and the rest get no track. "
                "detections.csv still has their reports."
            )
        yield Tracks(
            batch.span,
            rows,
            np.concatenate(pulses),
            fixed_echoes=None if self._fixed == fixed else self._fixed,
            caveat=self._caveat(batch.span.stop, self._n_seen / max(n_cells, 1)),
            present=tracker.confirmed["number"].tolist(),
        )

    def _steps(self, batch: Plots) -> Iterator[list[_PartOfStep]]:
        """The steps that a batch completes. A gap cuts one short."""
        if self._parts and not batch.span.follows(self._last):
            yield self._parts
            self._parts = []
        self._last, first, length = batch.span, batch.span.first_frame, self._tracker.step_frames
        plots, levels, cells = measurements_of(batch), batch.scores.cell_levels, batch.scores.echoes
        power = levels.power
        clipped = np.zeros(power.shape, bool) if levels.clipped is None else levels.clipped
        for low, high in batch.span.pieces(length):
            frames, share = (
                slice(low - first, high - first),
                plots["frame"].searchsorted([low, high]),
            )
            echoes = None if cells is None else cells[frames]
            part = _PartOfStep(low, power[frames], plots[slice(*share)], echoes, clipped[frames])
            self._parts.append(part)
            if high % length == 0:
                yield self._parts
                self._parts = []

    def _joined(self, parts: list[_PartOfStep]) -> tuple[Step, Array, list[Array], Array | None]:
        """A step, its cells' powers, their pulses in each beam, and their echoes."""
        firsts, powers, plots, pieces, clipped = zip(*parts, strict=True)
        power, calibration = np.concatenate(powers), self.setup.calibration
        step = Step(firsts[0], power > 0, np.concatenate(plots), None, self._pfa)
        if any(piece is None for piece in pieces):
            return step, power, [], None
        cells = echoes = np.concatenate(pieces) if pieces[1:] else pieces[0]
        if calibration.design.interference.size:
            cells = echoes @ calibration.basis.T.astype(np.complex64)
        weights = _beam_weights(calibration)
        sound = beams = formed(cells, weights) if weights.size > 1 else [cells]
        if (spoilt := np.concatenate(clipped)).any():  # its harmonics would be lines
            sound = [np.where(spoilt[:, :, None], np.nan, beam) for beam in beams]
        return step._replace(cells=strongest(sound), beams=sound), power, beams, echoes

    def _angles(self, tracks: Array, echoes: Array | None) -> Array | None:
        if echoes is None or (scanner := self.setup.calibration.scanner) is None:
            return None
        return self._bearings.measure(tracks, echoes, scanner, self._radar.prf)


def _beam_weights(calibration: Calibration) -> Array:
    quiet, steering = calibration.quiet, calibration.design.steering
    return beam_weights(np.eye(steering.n_channels) if quiet is None else quiet, steering)


def load_kernels() -> None:
    """Compiling them takes longer than a stage may spend on a batch, so track a made-up tone."""
    stream = Stream("tone", 1000.0, np.arange(1, 3), np.arange(2.0))
    tracker = MultiTargetTracker(radar_of(stream, 10), 5.0)
    cells = np.zeros((20, 2, 10), np.complex64)
    cells[:, 0] = np.exp(0.4j * np.pi * np.arange(10))
    cells += np.random.default_rng(0).normal(0, 0.1, cells.shape)
    for first in range(0, 60, 20):
        tracker.advance(Step(first, np.ones((20, 2), bool), np.zeros(0, PLOT), cells, 1e-3))
