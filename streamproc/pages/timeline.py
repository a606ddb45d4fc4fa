"""A run along its time axis, pooled to the size of a picture. No detection is lost in that."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.io.storage.runs import end_frame
from streamproc.pages.answer import Units
from streamproc.pages.pooling import Rows, decibels, mean, totals
from streamproc.pages.reading import MOST_VALUES, Datasets, DetectionFile, Found

MOST_COLUMNS = 800
_RATE_POINTS = 100


class Arming(NamedTuple):
    frame: int
    detector: str
    pfa: float


def over_threshold(statistic: Array, threshold: Array) -> Array:
    """Statistic ÷ threshold, written so that above 1 is a crossing whatever their signs."""
    with np.errstate(all="ignore"):
        return 1 + (statistic - threshold) / np.where(threshold == 0, 1, np.abs(threshold))


class Lane:
    """What one of the sink's inputs scored. Each array has an entry for each column."""

    def __init__(self, n_columns: int, n_rows: int) -> None:
        self.armings: list[Arming] = []  # the first detector, and then each swap
        self.hits = np.zeros((n_columns, 2 * n_rows), int)  # detections in each half row
        self.peak = np.full(n_columns, np.nan)  # the largest statistic over its threshold
        self.average = np.full(n_columns, np.nan)
        self.dropped = np.zeros(n_columns, int)
        # Rows of a frame, the crossing rate over the design rate, and the same without targets.
        self.rates = np.empty((0, 3))

    @property
    def crowded(self) -> bool:
        """Whether pooling has put a detection in so many cells that tracks would not stand out."""
        return bool(np.count_nonzero(self.hits) > 0.08 * self.hits.size and self.hits.max() > 10)


class Timeline:
    """`intensity` (dB) and `truth` are (columns, rows), and `lanes` are by stage.

    The columns run from frame `first` up to `n_frames`.
    """

    def __init__(self, data: Datasets, detections: DetectionFile, summary: dict[str, Any]) -> None:
        self._data, self.units = data, Units(summary)
        self.period = data.n_pulses / float(data.read("stream/prf"))
        self._offset = float(data.read("stream/offset"))
        self.rows = Rows(data.read("stream/bins"), data.read("stream/ranges"))
        names = [name for piece in data.pieces for name in piece.shapes]
        stages = dict.fromkeys(name.split("/")[1] for name in names if name.endswith("/armed/pfa"))
        self.first = summary.get("first_frame", 0)
        # Only the end marker tells frames that were lost at the end from frames not yet written.
        self._numbered = end_frame(summary) * summary["complete"]
        kept = [
            int(piece.read(name, row))
            for piece in data.pieces
            for name in ("picture/frame", *(f"scores/{stage}/frame" for stage in stages))
            if piece.length(name)
            for row in (0, piece.length(name) - 1)
        ]
        self.n_frames = max(self._numbered, detections.n_frames, max(kept, default=-1) + 1)
        self.cut = detections.cut
        if self.cut:
            oldest = [int(found.frame[0]) for found in itertools.islice(detections.blocks(), 1)]
            self.first = min(oldest + kept, default=self.first)
        self.first = min(self.first, self.n_frames)
        # Whether run.h5 was given every frame that was scored, so that its holes are the drops.
        self.whole = not (
            data.in_pieces or summary.get("resumes") or summary.get("statistics_stopped")
        )
        self.step = max(math.ceil((self.n_frames - self.first) / MOST_COLUMNS), 1)  # in a column
        self._shape = (math.ceil((self.n_frames - self.first) / self.step), len(self.rows))

        self.intensity, self.truth = self._intensity(), self._truth()
        self.has_pauses = bool(summary.get("idle_frames"))
        if self.has_pauses and stages:
            self._bridge_pauses(f"scores/{next(iter(stages))}/idle")
        self.restarts = [at for (own,) in data.blocks("stream/restarts") for at in own.tolist()]
        zones = [at for (own,) in data.blocks("calibration/zones") for at in own[:, 0].tolist()]
        known = (self.first, *summary.get("resumes", ()))
        self.recalibrations = sorted({at for at in zones if at > self.first} - set(known))
        self.lanes = {stage: self._lane(f"scores/{stage}") for stage in stages}
        for found in detections.blocks():
            self._mark(found)
        for lane in () if self.whole else self.lanes.values():
            lane.dropped = self._listed(summary["gaps"])

    def seconds(self, frames: Any) -> Any:
        """When frames start, on the clock of the `seconds` column of detections.csv."""
        return self._offset + frames * self.period

    def columns(self, frames: Any) -> Any:
        return (frames - self.first) // self.step

    def _intensity(self) -> Array:
        power = np.zeros((*self._shape, 2))
        for frames, values in self._data.blocks("picture/frame", "picture/power", most=MOST_VALUES):
            columns, pooled = totals(self.columns(frames), values, self.rows.starts)
            power[columns] += pooled
        return decibels(mean(power))

    def _bridge_pauses(self, name: str) -> None:
        """Give each column that lies wholly between two dwells the intensity of the one before."""
        is_idle = self._idle(name) == self.step
        shown = np.maximum.accumulate(np.where(is_idle, 0, np.arange(len(is_idle))))
        self.intensity = self.intensity[shown]

    def _truth(self) -> Array:
        # Each target adds one at its first row and takes it away after its last.
        edges = np.zeros((self._shape[0], self._shape[1] + 1), int)
        for (truth,) in self._data.blocks("picture/truth"):
            frames, _, firsts, lasts = truth[truth[:, 0] < self.n_frames, :4].astype(int).T
            np.add.at(edges, (self.columns(frames), self.rows.of(firsts)), 1)
            np.add.at(edges, (self.columns(frames), self.rows.of(lasts) + 1), -1)
        return edges.cumsum(axis=1)[:, :-1] > 0

    def _lane(self, group: str) -> Lane:
        lane, data = Lane(*self._shape), self._data
        armed = [f"{group}/armed/{key}" for key in ("first_frame", "detector", "pfa", "thresholds")]
        scored = [f"{group}/frame", f"{group}/statistic"]
        sums, sampling = np.zeros((self._shape[0], 1, 2)), data.sampling(*scored, most=MOST_VALUES)
        for piece in data.pieces:
            if not (count := piece.length(*armed)):
                continue
            firsts, detectors, pfas, thresholds = (piece.read(name, slice(count)) for name in armed)
            labels = [name.decode(errors="replace") for name in detectors]
            armings = list(map(Arming, firsts.tolist(), labels, pfas.tolist()))
            if piece.length(f"{group}/armed/renewed") >= count:
                swapped = piece.read(f"{group}/armed/renewed", slice(count)) == 0
                armings = [armings[0], *itertools.compress(armings[1:], swapped[1:])]
            repeated = bool(lane.armings) and armings[0][1:] == lane.armings[-1][1:]
            lane.armings += armings[repeated:]
            for frames, statistic in piece.blocks(*scored, **sampling):
                in_force = thresholds[np.searchsorted(firsts, frames, side="right") - 1]
                ratios = over_threshold(statistic, in_force[:, None]).reshape(len(frames), -1)
                np.fmax.at(lane.peak, self.columns(frames), np.fmax.reduce(ratios, axis=1))
                columns, pooled = totals(self.columns(frames), ratios, np.array([0]))
                sums[columns] += pooled
        if lane.armings and self.whole:
            missing = self._missing(f"{group}/frame")
            lane.dropped = (missing - self._idle(f"{group}/idle")).clip(0)
        lane.average = mean(sums)[:, 0]
        lane.rates = self._rates(f"{group}/rate")
        return lane

    def _rates(self, name: str) -> Array:
        sums = np.zeros((_RATE_POINTS, 6))
        for (steps,) in self._data.blocks(name):
            steps = steps[(steps[:, 0] >= self.first) & (steps[:, 0] < self.n_frames)]
            places = (steps[:, 0] - self.first) * _RATE_POINTS // (self.n_frames - self.first)
            np.add.at(sums, places.astype(int), np.column_stack([steps, np.ones(len(steps))]))
        sums = sums[sums[:, 5] > 0]
        with np.errstate(invalid="ignore"):
            return np.column_stack([sums[:, 0] / sums[:, 5], sums[:, 3:5] / sums[:, 1:3]])

    def _listed(self, gaps: list[dict[str, int]]) -> Array:
        """The dropped frames of each column, from the gaps that the summary lists."""
        edges = self.first + self.step * np.arange(self._shape[0] + 1)
        before = [(edges - gap["first_frame"]).clip(0, gap["frames"]) for gap in gaps]
        return np.diff(sum(before, 0 * edges))

    def _idle(self, name: str) -> Array:
        """The frames of each column that fell between two dwells."""
        edges = self.first + self.step * np.arange(self._shape[0] + 1)
        before = np.zeros(len(edges), int)
        for (pauses,) in self._data.blocks(name):
            firsts, lengths = pauses.T
            latest = (np.searchsorted(firsts, edges) - 1).clip(0)
            earlier = lengths.cumsum() - lengths
            before += earlier[latest] + (edges - firsts[latest]).clip(0, lengths[latest])
        return np.diff(before)

    def _missing(self, name: str) -> Array:
        """Frames that are missing from each column, as far as the run is known to have got."""
        received, reached = np.zeros(self._shape[0], int), self._numbered
        for (frames,) in self._data.blocks(name):
            received += np.bincount(self.columns(frames), minlength=len(received))
            reached = max(reached, frames[-1] + 1)
        starts = self.first + self.step * np.arange(len(received))
        return (reached - starts).clip(0, self.step) - received

    def _mark(self, found: Found) -> None:
        """The detections have a say in the peaks too, since the statistics may be a sample."""
        ratios = over_threshold(found.statistic, found.threshold)
        for stage in np.unique(found.stage).tolist():
            lane = self.lanes.setdefault(stage, Lane(*self._shape))
            own = (
                (found.stage == stage) & (found.frame >= self.first) & (found.frame < self.n_frames)
            )
            columns = self.columns(found.frame[own])
            np.add.at(
                lane.hits, (columns, self.rows.halves(found.first_bin, found.last_bin)[own]), 1
            )
            np.fmax.at(lane.peak, columns, ratios[own])
