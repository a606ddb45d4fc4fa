"""What a batch of scores comes to: its crossings, and the reports that they merge into."""

import functools
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.kernels.matching import Metric, metric_of
from streamproc.kernels.merging import Crossings, Targets, merge
from streamproc.kernels.surroundings import median_around
from streamproc.model.messages.batches import FOUND_BY, Scores
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import DETECTION_COLUMNS, Line, plain, rows_of, utc
from streamproc.model.steering import steering

_APART = 8  # bins between two crossings that are surely not of one target
_MANY = 4096  # statistics, for which a quicker comparison is worth setting up


def load_kernels() -> None:
    """Compiling them takes longer than a stage may spend on a batch."""
    one = np.zeros(1, int)
    crossing = Crossings(one, one, one, np.zeros(1), np.ones(1))
    merge(crossing, one, metric_of(np.eye(3), None), np.ones((1, 1, 3), np.complex64), None)
    median_around(np.ones((1, 1)), one, one, one)


@functools.lru_cache(maxsize=2)
def _metrics(calibration: Calibration) -> list[Metric]:
    """One for each range zone."""
    learnt = calibration.design.normalisation == "whitened"
    return [metric_of(own.basis, own.shape if learnt else own.prior) for own in calibration.by_zone]


def _merged(crossings: Crossings, setup: Setup, *cells: Array | None) -> Targets:
    """Crossings that lie close together go by one zone, so a target on a border is one report."""
    bins, metrics = setup.stream.bins, _metrics(setup.calibration)
    if len(metrics) == 1 or not len(crossings.frames):
        return merge(crossings, bins, metrics[0], *cells)
    places = crossings.frames * (len(bins) + 2 * _APART) + crossings.firsts
    starts = np.diff(places, prepend=-2 * _APART) > _APART
    borders = [zone.first_bin for zone in setup.calibration.zones[1:]]
    zones = np.searchsorted(borders, bins[crossings.firsts[starts]], "right")[starts.cumsum() - 1]
    parts = []
    for zone in np.unique(zones):
        own = np.flatnonzero(zones == zone)
        found = merge(Crossings(*(part[own] for part in crossings)), bins, metrics[zone], *cells)
        parts.append(found._replace(seeds=own[found.seeds]))
    found = Targets(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((found.frequencies, found.firsts, crossings.frames[found.seeds]))
    return Targets(*(part[order] for part in found))


@functools.lru_cache(maxsize=2)
def has_tones(setup: Setup) -> bool:
    """Whether each hypothesis is a single tone, which a report can be fitted with."""
    design = setup.design
    if design.signals.shape[2] > 1 or np.isnan(design.dopplers).any():
        return False
    tones = steering(design.dopplers / setup.stream.prf, design.n_pulses)
    return design.n_pulses - design.interference.shape[1] > 2 and np.allclose(
        design.signals[:, :, 0], tones.T, atol=1e-6
    )


def exceeds(statistic: Array, limits: Array) -> Array:
    """The same as statistic > limits, for (frames, windows, hypotheses), and far quicker."""
    if statistic.size < _MANY:
        return statistic > limits
    if statistic.dtype == np.float32:  # each limit as the single just under it, or equal
        with np.errstate(over="ignore"):
            near = limits.astype(np.float32)
        limits = np.where(near > limits, np.nextafter(near, -np.inf), near)
    # Whole rows at once: NumPy is slow to broadcast along an axis of ten.
    rows = np.tile(limits, statistic.shape[1])
    return np.asarray(statistic.reshape(-1, len(rows)) > rows).reshape(statistic.shape)


class Findings:
    """`frames`, `windows` and `hypotheses` index the crossings. `targets` are the reports."""

    def __init__(self, scores: Scores, setup: Setup) -> None:
        self.scores, self._setup = scores, setup
        statistic = scores.statistic
        crossed = np.flatnonzero(exceeds(statistic, scores.thresholds))
        self.frames, self.windows, self.hypotheses = np.unravel_index(crossed, statistic.shape)
        self.values, self._crossed = statistic.reshape(-1)[crossed], crossed

        self._fitted = scores.echoes is not None and has_tones(setup)
        firsts = setup.layout.firsts[self.windows]
        lasts = firsts + setup.design.n_cells - 1
        if scores.focus is not None and self._fitted:
            focus = scores.focus.reshape(-1)[crossed]
            firsts, lasts = (np.where(focus < 0, end, firsts + focus) for end in (firsts, lasts))
        frequencies = setup.design.dopplers[self.hypotheses] / setup.stream.prf
        margins = self.values / scores.thresholds[self.hypotheses]
        self.targets = _merged(
            Crossings(self.frames, firsts, lasts, frequencies, margins),
            setup,
            scores.echoes if self._fitted else None,
            scores.picture.clipped,
        )
        self.report_frames = self.frames[self.targets.seeds]

    def rows(self, stage: str) -> list[dict[str, Any]]:
        """The reports, as the rows of detections.csv."""
        return rows_of(self.lines(stage), DETECTION_COLUMNS)

    def lines(self, stage: str) -> list[Line]:
        """The same as plain tuples, which are much quicker to make."""
        if not (count := len(self.report_frames)):
            return []
        columns = self._columns | {"stage": [stage] * count}
        return list(zip(*(columns[name] for name in DETECTION_COLUMNS), strict=True))

    @functools.cached_property
    def _columns(self) -> dict[str, list[Any]]:
        setup, scores, (seeds, firsts, lasts, *_) = self._setup, self.scores, self.targets
        stream, frames = setup.stream, self.report_frames + scores.span.first_frame
        dopplers = self._dopplers()
        return {
            "time": [*map(utc, (scores.span.epoch + frames * setup.frame_period).tolist())],
            "seconds": plain(stream.offset + frames * setup.frame_period, 6),
            "frame": frames.tolist(),
            "first_bin": stream.bins[firsts].tolist(),
            "last_bin": stream.bins[lasts].tolist(),
            "range_m": plain((stream.ranges[firsts] + stream.ranges[lasts]) / 2, 2),
            "doppler_hz": plain(dopplers, 1 if self._fitted else 9),
            "statistic": self.values[seeds].tolist(),
            "threshold": scores.thresholds[self.hypotheses[seeds]].tolist(),
            "detector": [scores.detector] * len(seeds),
            "bin": plain((stream.bins[firsts] + stream.bins[lasts]) / 2, 1),
            "extent_bins": (lasts - firsts + 1).tolist(),
            "strength_db": plain(self._strengths(), 1),
            "speed_m_s": plain(stream.speeds(dopplers), 2),
            "test": self._tests(),
            "clipped": self._clipped().astype(int).tolist(),
        }

    def _dopplers(self) -> Array:
        """A search gives them within half the PRF of zero, and named tests near their names."""
        prf, frequencies = self._setup.stream.prf, self.targets.frequencies
        if self._setup.design.search:
            frequencies = (frequencies + 0.5) % 1 - 0.5
        return frequencies * prf

    def _tests(self) -> list[str]:
        scores, at = self.scores, self._crossed[self.targets.seeds]
        if scores.found_by is None or scores.focus is None:
            return [scores.detector] * len(at)
        names = (scores.detector, *FOUND_BY[1:])
        pairs = zip(
            *(part.reshape(-1)[at].tolist() for part in (scores.found_by, scores.focus)),
            strict=True,
        )
        return [f"{names[code]} {'window' if focus < 0 else 'bin'}" for code, focus in pairs]

    def _clipped(self) -> Array:
        if (clipped := self.scores.picture.clipped) is None:
            return np.zeros(len(self.report_frames), bool)
        before = np.pad(clipped.cumsum(axis=1), ((0, 0), (1, 0)))
        frames, targets = self.report_frames, self.targets
        return before[frames, targets.lasts + 1] > before[frames, targets.firsts]

    def _strengths(self) -> Array:
        """Each target's power in a sample over the mean power of the clutter around it, in dB."""
        power, targets = self.scores.picture.power, self.targets
        wanted = (self.scores.span.n_frames, len(self._setup.stream.bins))
        if len(power) < wanted[0] or power.shape[1] < wanted[1]:  # the kernel would not notice
            raise StreamprocError(f"The scores' picture has shape {power.shape}, not {wanted}.")
        sea = sea_around(self._setup, power, self.report_frames, targets.firsts, targets.lasts)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 10 * np.log10(targets.powers / sea)


def sea_around(setup: Setup, power: Array, frames: Array, firsts: Array, lasts: Array) -> Array:
    """The clutter's mean power beside some runs of cells, from a picture's (frames, bins).

    Spikes do not move a median, and the calibration knows how far the mean lies above it.
    In a narrow swath, the calibration's own mean has to do.
    """
    mean, ratio = setup.calibration.clutter_power or (np.nan, 1.0)
    local = ratio * median_around(power, frames, firsts, lasts)
    return np.where(np.isnan(local), mean, local)


# Stages of one process that listen to the same scores merge them once.
findings_of = functools.lru_cache(maxsize=1)(Findings)
