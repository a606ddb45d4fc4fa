"""The tracker: its roles put together, and taken forward a step at a time."""

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.kernels.lanes import kernel
from streamproc.tracking.associate import weigh_lines, weigh_plots, weigh_powers
from streamproc.tracking.explain import drop_explained
from streamproc.tracking.filter import predict
from streamproc.tracking.handover import Handover
from streamproc.tracking.inbox import POWER_EVIDENCE, FrameReports, Origin, Report, Step
from streamproc.tracking.initiate import start_on_paths, start_on_plots
from streamproc.tracking.plots import GATE_BINS, PlotDensity, Scan
from streamproc.tracking.scales import wander_in
from streamproc.tracking.score import settle
from streamproc.tracking.state import FRAMES, N_KINDS, POWER, TRACK, Radar

MOST_TRACKS = 4096
_MOST_TENTATIVE = 8192
_SERIOUS = 0.5  # From this share of the level on, a score may well be a target's.
_FIRST_FREE_KIND = 2


class MultiTargetTracker:
    """Keeps every track, tentative or confirmed, and hands each step's evidence to the roles."""

    def __init__(self, radar: Radar, level: float, n_confirmed: int = 0) -> None:
        self.radar = radar
        self.level = level  # of the score, that confirms a track
        self.n_confirmed = n_confirmed
        self.overflowed = False  # whether a track has ever lacked room
        self.origins: dict[int, Origin] = {}  # the latest of each kind of evidence
        self.handover = Handover(radar)
        self._pool = np.zeros(MOST_TRACKS + _MOST_TENTATIVE, TRACK)
        self._count = 0
        self._density = PlotDensity(radar)
        self._kinds: dict[tuple[str, int], int] = {}  # by source, and the octave of its scans

    @property
    def _tracks(self) -> Array:
        """The confirmed ones, and then the tentative ones. Each lot is in order of score."""
        return self._pool[: self._count]

    @property
    def confirmed(self) -> Array:
        return self._pool[: np.count_nonzero(self._tracks["number"])]

    def advance(self, step: Step) -> None:
        """Weigh the frames and the other scans in the order of their times, and then judge."""
        period = self.radar.period
        frames = step.frames
        if frames.origin:
            self._use(FRAMES, frames.origin)
        self._density.add(frames.plots, len(frames.seen))
        next_frame = frames.first_frame
        for report in step.reports:
            next_frame = self._weigh_frames(frames, next_frame, int(report.seconds / period))
            self._weigh_scan(report)
        self._weigh_frames(frames, next_frame, step.stop)

        settle(self._tracks, step.stop * period, len(frames.seen) * period, self.level, self.radar)
        drop_explained(self._tracks, _SERIOUS * self.level, self.level, self.radar)
        self._confirm_and_drop()

    def _weigh_frames(self, frames: FrameReports, first: int, stop: int) -> int:
        """Weigh the plots of some frames, and return the frame that is next."""
        if first < stop and frames.origin:
            seen = frames.seen[first - frames.first_frame : stop - frames.first_frame]
            share_of_zone = GATE_BINS / self._density.zone_bins
            self._count = _weigh_frames(
                self._pool, self._count, first, frames.plots, seen, share_of_zone, self.radar
            )
        return max(first, stop)

    def _weigh_scan(self, report: Report) -> None:
        kind = self._kind_of(report)
        self._use(kind, report.origin)
        radar = self.radar
        plots = report.plots
        scan = Scan(
            kind, report.seconds, report.duration, report.miss_log_ratio, report.seen, plots
        )
        if kind == POWER:
            weigh_powers(self._tracks, scan, radar)
            self._count = start_on_plots(self._pool, self._count, plots, kind, scan.seconds, radar)
        else:
            weigh_lines(self._tracks, scan, radar)
            least_score = _SERIOUS * self.level
            self._count = start_on_paths(self._pool, self._count, scan, least_score, radar)

    def _kind_of(self, report: Report) -> int:
        """Return the kind of a scan. Each source has one for each length of its scans."""
        evidence = report.origin.evidence
        if evidence == POWER_EVIDENCE:
            return POWER
        octave = round(np.log2(report.duration))
        if (evidence, octave) not in self._kinds:
            kind = _FIRST_FREE_KIND + len(self._kinds)
            if kind == N_KINDS:
                raise StreamprocError(
                    f"The tracker has no room for '{evidence}': beside the frames and the power it "
                    f"takes {N_KINDS - _FIRST_FREE_KIND} sources, or lengths of scan."
                )
            has_shorter = any(name == evidence and other < octave for name, other in self._kinds)
            self._kinds[evidence, octave] = kind
            self.radar = self.radar._replace(
                wander=_with(self.radar.wander, kind, wander_in(report.duration)),
                lagging=_with(self.radar.lagging, kind, has_shorter),
            )
        return self._kinds[evidence, octave]

    def _use(self, kind: int, origin: Origin) -> None:
        if kind not in self.origins:
            self.radar = self.radar._replace(in_use=_with(self.radar.in_use, kind, True))
        self.origins[kind] = origin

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


def _with(values: tuple, index: int, value: object) -> tuple:
    return (*values[:index], value, *values[index + 1 :])


@kernel
def _weigh_frames(
    pool: Array,
    count: int,
    first: int,
    plots: Array,
    seen: Array,
    share_of_zone: float,
    radar: Radar,
) -> int:
    """In each frame the tracks choose in turn, and the plots that are left start new ones."""
    high = 0
    for frame in range(first, first + len(seen)):
        low = high
        while high < len(plots) and plots[high].scan <= frame:
            low, high = low + (plots[high].scan < frame), high + 1
        seconds = (frame + 0.5) * radar.period
        for track in pool[:count]:
            predict(track, seconds, radar)
            if seen[frame - first, min(max(round(track.motion[0]), 0), radar.n_bins - 1)]:
                weigh_plots(track, plots[low:high], radar, share_of_zone)
        count = start_on_plots(pool, count, plots[low:high], FRAMES, seconds, radar)
    return count
