"""Each detector's tests, crossings and plots, counted for a run's summary."""

from collections import Counter
from typing import Any, Self

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.records import FramePlots
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup

# A summary lists each window's own rate up to this many windows.
_MOST_WINDOWS = 64


class DetectorCounts:
    """What one detector found at one Pfa, and how that compares with any known truth."""

    def __init__(self, about: dict[str, Any], method: str, setup: Setup) -> None:
        self._about, self._method, self._setup = about, method, setup
        self._first_bins = setup.first_bins
        self.counts: Counter[str] = Counter()
        self._by_doppler = np.zeros(len(setup.design.signals), int)
        # For each window: frames tested, crossings, and frames with any crossing.
        self._by_window = np.zeros((3, len(self._first_bins)), int)
        self._present: Counter[int] = Counter()
        self._found: Counter[int] = Counter()

    @classmethod
    def of(cls, stage: str, armed: Armed, setup: Setup) -> Self:
        about: dict[str, Any] = {"stage": stage, "detector": armed.detector, "pfa": armed.pfa}
        about |= {"settings": armed.settings} if armed.settings else {}
        return cls(about, armed.method, setup)

    @classmethod
    def restored(cls, state: dict[str, Any], setup: Setup) -> Self:
        tally = cls(state["about"], state["method"], setup)
        tally.counts.update(state["counts"])
        tally._by_doppler += state["by_doppler"]
        tally._by_window[:, :_MOST_WINDOWS] = state["by_window"]
        tally._present.update(dict(state["present"]))
        tally._found.update(dict(state["found"]))
        return tally

    def state(self) -> dict[str, Any]:
        return {
            "about": self._about,
            "method": self._method,
            "counts": dict(self.counts),
            "by_doppler": self._by_doppler.tolist(),
            "by_window": self._by_window[:, :_MOST_WINDOWS].tolist(),
            "present": list(self._present.items()),
            "found": list(self._found.items()),
        }

    def add(self, plots: FramePlots) -> None:
        statistic, n_windows = plots.scores.statistic, len(self._first_bins)
        skipped = int(np.count_nonzero(np.isnan(statistic)))
        self.counts.update(
            frames=len(statistic),
            tests=statistic.size - skipped,
            skipped_tests=skipped,
            crossings=len(plots.values),
            detections=len(plots.target_frames),
        )
        self._by_doppler += np.bincount(plots.hypotheses, minlength=len(self._by_doppler))
        if n_windows <= _MOST_WINDOWS:
            lit = np.zeros(statistic.shape[:2], bool)
            lit[plots.frames, plots.windows] = True
            self._by_window[0] += (~np.isnan(statistic[:, :, 0])).sum(axis=0)
            self._by_window[1] += np.bincount(plots.windows, minlength=n_windows)
            self._by_window[2] += lit.sum(axis=0)
        if self._setup.stream.has_truth:
            self._compare_with_truth(plots)

    def _compare_with_truth(self, plots: FramePlots) -> None:
        """A target is found when the bins of a report hold part of it."""
        scores, n_cells = plots.scores, self._setup.design.n_cells
        frames, targets, firsts, lasts = scores.picture.truth[:, :4].astype(int).T
        frames = frames - scores.span.first_frame
        touches = (self._first_bins <= lasts[:, None]) & (
            self._first_bins > firsts[:, None] - n_cells
        )
        occupied = np.zeros(scores.statistic.shape[:2], bool)
        np.logical_or.at(occupied, frames, touches)
        bins = self._setup.stream.bins
        reports, rows = _pairs(plots.target_frames, frames)
        hit = (bins[plots.targets.firsts[reports]] <= lasts[rows]) & (
            bins[plots.targets.lasts[reports]] >= firsts[rows]
        )
        tested = ~np.isnan(scores.statistic[:, :, 0])

        self._present.update(targets[(touches & tested[frames]).any(axis=1)].tolist())
        found = np.unique(rows[hit])
        if self._setup.stream.rpm:  # A pass has one report, so its frames go by their crossings.
            crossed = np.zeros_like(occupied)
            crossed[plots.frames, plots.windows] = True
            found = np.flatnonzero((touches & crossed[frames]).any(axis=1))
        self._found.update(targets[found].tolist())
        self.counts.update(
            clear_tests=int((tested & ~occupied).sum()) * len(scores.thresholds),
            false_crossings=int((~occupied[plots.frames, plots.windows]).sum()),
            false_detections=len(plots.target_frames) - len(np.unique(reports[hit])),
        )

    @property
    def chance(self) -> float:
        """The crossings that clutter alone is meant to give. It gives slightly fewer reports."""
        return self._about["pfa"] * self.counts["tests"]

    def summary(self) -> dict[str, Any]:
        counts, n_hypotheses = self.counts, len(self._by_doppler)
        names = ("frames", "tests", "skipped_tests", "crossings", "detections")
        summary = self._about | {name: counts[name] for name in names}
        summary |= {
            "crossing_rate": _ratio(counts["crossings"], counts["tests"]),
            "crossings_by_doppler": self._by_doppler.tolist(),
            "thresholds": self._method,
        }
        if len(self._first_bins) <= _MOST_WINDOWS:
            summary["windows"] = [
                {
                    "first_bin": first_bin,
                    "crossing_rate": _ratio(crossings, tested * n_hypotheses),
                    "frame_rate": _ratio(lit, counts["frames"]),
                }
                for first_bin, tested, crossings, lit in zip(
                    self._first_bins.tolist(), *self._by_window.tolist(), strict=True
                )
            ]
        if self._setup.stream.has_truth:
            summary["truth"] = {
                "pd": _ratio(self._found.total(), self._present.total()),
                "pd_by_target": {
                    str(target): self._found[target] / frames
                    for target, frames in sorted(self._present.items())
                },
                "false_detections": counts["false_detections"],
                "achieved_pfa": _ratio(counts["false_crossings"], counts["clear_tests"]),
            }
        return summary


def _pairs(left: Array, right: Array) -> tuple[Array, Array]:
    """Every pair of indices at which two arrays have the same value. The left one is sorted."""
    lows, highs = np.searchsorted(left, right), np.searchsorted(left, right, side="right")
    rights = np.repeat(np.arange(len(right)), highs - lows)
    return np.arange(len(rights)) + (highs - (highs - lows).cumsum())[rights], rights


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
