"""Plots as a user reads them: the rows of detections.csv."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.extraction import extract, has_tones
from streamproc.detection.plots.records import FramePlots
from streamproc.model.messages.batches import FOUND_BY, Scores
from streamproc.model.messages.outside import Detections
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import DETECTION_COLUMNS, Line, plain, rows_of, utc
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Message


class Merge(Stage):
    """Gives the rows that the sink writes to detections.csv. A batch with none is sent too."""

    takes, gives = FramePlots, Detections

    def process(self, batch: FramePlots) -> Iterable[Message]:
        lines = report_lines(batch, self.context.inputs[0])
        yield Detections(batch.span, rows_of(lines, DETECTION_COLUMNS))

    @staticmethod
    def rows_from(scores: Scores, setup: Setup, stage: str) -> list[dict[str, Any]]:
        """The same straight from scores, for `Stage.reports`."""
        return rows_of(report_lines(extract(scores, setup), stage), DETECTION_COLUMNS)


def report_lines(plots: FramePlots, stage: str) -> list[Line]:
    """A row for each plot, as a plain tuple, which is much quicker to make than a dict."""
    setup, scores, (seeds, firsts, lasts, frequencies, *_) = (
        plots.setup,
        plots.scores,
        plots.targets,
    )
    if not len(seeds):
        return []
    stream, frames = setup.stream, plots.target_frames + scores.span.first_frame
    if setup.design.policy.folds_dopplers:
        frequencies = (frequencies + 0.5) % 1 - 0.5
    dopplers, fitted = frequencies * stream.prf, scores.echoes is not None and has_tones(setup)
    columns: dict[str, list[Any]] = {
        "time": [*map(utc, (scores.span.epoch + frames * setup.frame_period).tolist())],
        "seconds": plain(stream.offset + frames * setup.frame_period, 6),
        "frame": frames.tolist(),
        "first_bin": stream.bins[firsts].tolist(),
        "last_bin": stream.bins[lasts].tolist(),
        "doppler_hz": plain(dopplers, 1 if fitted else 9),
        "statistic": plots.values[seeds].tolist(),
        "threshold": scores.thresholds[plots.hypotheses[seeds]].tolist(),
        "detector": [scores.detector] * len(seeds),
        "stage": [stage] * len(seeds),
        "bin": plain((stream.bins[firsts] + stream.bins[lasts]) / 2, 1),
        "extent_bins": (lasts - firsts + 1).tolist(),
        "strength_db": plain(_strengths(plots), 1),
        "speed_m_s": plain(stream.speeds(dopplers), 2),
        "test": _tests(plots),
        "clipped": _clipped(plots).astype(int).tolist(),
        **stream.placed((stream.ranges[firsts] + stream.ranges[lasts]) / 2, plots.angles),
    }
    return list(zip(*(columns[name] for name in DETECTION_COLUMNS), strict=True))


def _tests(plots: FramePlots) -> list[str]:
    scores, seeds = plots.scores, plots.targets.seeds
    if scores.found_by is None or scores.focus is None:
        return [scores.detector] * len(seeds)
    names = (scores.detector, *FOUND_BY[1:])
    at = plots.frames[seeds], plots.windows[seeds], plots.hypotheses[seeds]
    pairs = zip(scores.found_by[at].tolist(), scores.focus[at].tolist(), strict=True)
    return [f"{names[code]} {'window' if focus < 0 else 'bin'}" for code, focus in pairs]


def _clipped(plots: FramePlots) -> Array:
    frames, targets = plots.target_frames, plots.targets
    if (clipped := plots.scores.cell_levels.clipped) is None:
        return np.zeros(len(frames), bool)
    before = np.pad(clipped.cumsum(axis=1), ((0, 0), (1, 0)))
    return before[frames, targets.lasts + 1] > before[frames, targets.firsts]


def _strengths(plots: FramePlots) -> Array:
    """Each target's power in a sample over the mean power of the clutter around it, in dB."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(plots.targets.powers / plots.sea_powers)
