"""The tracker: its roles put together, and taken forward a step at a time."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.long_looks.looks import look_lengths
from streamproc.kernels.lanes import kernel
from streamproc.kernels.lines import Look
from streamproc.tracking.associate import weigh_look, weigh_plots
from streamproc.tracking.beams import Beam, over_beams
from streamproc.tracking.explain import drop_explained
from streamproc.tracking.filter import predict
from streamproc.tracking.handover import Handover
from streamproc.tracking.initiate import start_on_cues, start_on_plots
from streamproc.tracking.noncoherent import BRIGHT_SECONDS, bright_plots, weigh_bright
from streamproc.tracking.plots import GATE_BINS, PlotDensity
from streamproc.tracking.score import settle
from streamproc.tracking.state import BRIGHT, PLOTS, TRACK, Radar
from streamproc.tracking.track_before_detect import LineSearch

MOST_TRACKS, _MOST_TENTATIVE = 4096, 8192
_STEP_SECONDS = 0.2
_SERIOUS = 0.5  # of the level: the score from which evidence may well be a target's


class Step(NamedTuple):
    """Frames that follow each other with no gap."""

    first_frame: int
    seen: Array  # (frames, bins): which cells were looked at
    plots: Array
    cells: Array | None  # (frames, bins, N), with NaN where nothing was seen
    pfa: float  # of the plots
    beams: Sequence[Array] = ()  # of several channels; `cells` then has each bin's strongest


class MultiTargetTracker:
    """Keeps every track, tentative or confirmed, and hands each step's evidence to the roles."""

    def __init__(self, radar: Radar, level: float, n_confirmed: int = 0, n_beams: int = 1) -> None:
        self.radar, self.n_confirmed, n_bins = radar, n_confirmed, radar.n_bins
        self.level = level  # of the score, that confirms a track
        self.step_frames = max(int(_STEP_SECONDS / radar.period + 1e-9), 1)  # at most
        self.overflowed = False  # whether a track has ever lacked room
        self._pool, self._count = np.zeros(MOST_TRACKS + _MOST_TENTATIVE, TRACK), 0

        lengths = look_lengths(radar.prf, radar.range_step, radar.slowness)
        step_pulses = round(self.step_frames * radar.period * radar.prf)
        self._beams = [Beam(radar, lengths, step_pulses) for _ in range(n_beams)]
        self._searches = {
            kind: LineSearch(n_bins, n, _SERIOUS * self.level) for kind, n in lengths.items()
        }
        self._density, self.handover = PlotDensity(radar), Handover(radar)

    @property
    def fixed_powers(self) -> Array:
        """That of each bin's fixed echo where it stands over the sea, and else 0."""
        return np.asarray(np.max([beam.fixed.listed() for beam in self._beams], axis=0))

    @property
    def _tracks(self) -> Array:
        """The confirmed ones, and then the tentative ones. Each lot is in order of score."""
        return self._pool[: self._count]

    @property
    def confirmed(self) -> Array:
        return self._pool[: np.count_nonzero(self._tracks["number"])]

    def advance(self, step: Step) -> None:
        """Weigh the plots and the looks in the order of their times, and then judge the tracks."""
        radar, stop = self.radar, step.first_frame + len(step.seen)
        self._density.add(step.plots, len(step.seen))
        weighed = step.first_frame  # the plots before this frame
        if step.cells is not None:
            looks = []
            for beam, cells in zip(self._beams, step.beams or [step.cells], strict=True):
                looks.append(beam.add(step.first_frame, cells, self._tracks))
                beam.fixed.claim(step.plots)
            streams = (map(over_beams, *own) for own in zip(*looks, strict=True))
            for look in heapq.merge(*streams, key=lambda look: look.seconds):
                weighed = self._weigh_plots(step, weighed, int(look.seconds / radar.period))
                self._weigh_look(look)
        self._weigh_plots(step, weighed, stop)
        if step.cells is not None and step.seen.any():
            self._weigh_bright(step.cells, (step.first_frame + stop) / 2 * radar.period)
        settle(self._tracks, stop * radar.period, len(step.seen) * radar.period, self.level, radar)
        drop_explained(self._tracks, _SERIOUS * self.level, radar)
        self._confirm_and_drop()

    def _weigh_plots(self, step: Step, first: int, stop: int) -> int:
        """Those of some frames. Returns the frame that is next."""
        if first < stop:
            seen = step.seen[first - step.first_frame : stop - step.first_frame]
            chance, own = 2 * GATE_BINS * step.pfa, GATE_BINS / self._density.zone_bins
            frames = (first, step.plots, seen, chance, own)
            self._count = _weigh_frames(self._pool, self._count, *frames, self.radar)
        return max(first, stop)

    def _weigh_look(self, look: Look) -> None:
        weigh_look(self._tracks, look, self.radar)
        search = self._searches[look.kind]
        if len(cues := search.add(look)):
            self._count = start_on_cues(self._pool, self._count, cues, look, self.radar)
            search.forget(cues)

    def _weigh_bright(self, cells: Array, seconds: float) -> None:
        plots, radar = bright_plots(cells, self.radar.prf), self.radar
        worth = self.level * len(cells) * radar.period / BRIGHT_SECONDS
        weigh_bright(self._tracks, plots, seconds, worth, radar)
        self._count = start_on_plots(self._pool, self._count, plots, BRIGHT, seconds, radar)

    def _confirm_and_drop(self) -> None:
        numbers, scores = self._tracks["number"], self._tracks["score"]
        if len(ready := np.flatnonzero((numbers == 0) & (scores >= self.level))):
            new = ready[: MOST_TRACKS - np.count_nonzero(numbers[scores > 0])]
            self.overflowed |= len(new) < len(ready)
            for at in new if self.handover else ():
                numbers[at] = self.handover.number_for(self._tracks[at], numbers[scores > 0])
            new = new[numbers[new] == 0]
            numbers[new] = self.n_confirmed + 1 + np.arange(len(new))
            self.n_confirmed += len(new)
        order = np.lexsort((-scores, numbers == 0))
        order = order[scores[order] > 0]
        records = self._pool.view(f"V{TRACK.itemsize}")  # copied whole, which is far quicker
        records[: len(order)], self._count = records[order], len(order)


@kernel
def _weigh_frames(
    pool: Array,
    count: int,
    first: int,
    plots: Array,
    seen: Array,
    chance: float,
    own: float,
    radar: Radar,
) -> int:
    """In each frame the tracks choose in turn, and the plots that are left start new ones."""
    high = 0
    for frame in range(first, first + len(seen)):
        low = high
        while high < len(plots) and plots[high].frame <= frame:
            low, high = low + (plots[high].frame < frame), high + 1
        seconds = (frame + 0.5) * radar.period
        for track in pool[:count]:
            predict(track, seconds, radar)
            if seen[frame - first, min(max(round(track.motion[0]), 0), radar.n_bins - 1)]:
                weigh_plots(track, plots[low:high], radar, chance, own)
        count = start_on_plots(pool, count, plots[low:high], PLOTS, seconds, radar)
    return count
