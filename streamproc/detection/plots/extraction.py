"""Plot extraction: the threshold crossings of one target in one frame become one plot."""

import functools
from collections.abc import Iterable

import numpy as np

from streamproc.arrays import Array
from streamproc.detection.plots.passes import PassMerger
from streamproc.detection.plots.records import FramePlots
from streamproc.errors import StreamprocError
from streamproc.kernels.matching import Metric, metric_of
from streamproc.kernels.merging import Crossings, Targets, merge
from streamproc.kernels.surroundings import median_around
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Stage
from streamproc.model.steering import Steering
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import Message

_APART = 8  # bins between two crossings that are surely not of one target
_CROWD = 2048  # crossings, for which a thread is worth starting
_MANY = 4096  # statistics, for which a quicker comparison is worth setting up


def load_kernels() -> None:
    """Compile the kernels now, since that takes longer than a stage may spend on a batch."""
    one = np.zeros(1, int)
    crossing = Crossings(one, one, one, np.zeros(1), np.ones(1))
    merge(
        crossing,
        one,
        metric_of(np.eye(3), None, Steering(3).lags),
        np.ones((1, 1, 3), np.complex64),
        None,
    )
    median_around(np.ones((1, 1)), one, one, one)


@functools.lru_cache(maxsize=2)
def _metrics(calibration: Calibration) -> list[Metric]:
    """One for each range zone."""
    return [
        metric_of(own.basis, own.metric, own.design.steering.lags) for own in calibration.by_zone
    ]


def _merged(crossings: Crossings, setup: Setup, *cells: Array | None) -> Targets:
    """Crossings that lie close together go by one zone, so a target on a border is one plot."""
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


def _merged_in_halves(crossings: Crossings, setup: Setup, *cells: Array | None) -> Targets:
    """A crowd of crossings makes this the chain's slowest step, so a second core takes half."""
    frames = crossings.frames
    if len(frames) < _CROWD or not (cut := int(frames.searchsorted(frames[len(frames) // 2]))):
        return _merged(crossings, setup, *cells)
    early = Crossings(*(column[:cut] for column in crossings))
    late = Crossings(*(column[cut:] for column in crossings))
    coming = in_background(lambda: _merged(late, setup, *cells))
    first, second = _merged(early, setup, *cells), coming.result()
    second = second._replace(seeds=second.seeds + cut)
    return Targets(*map(np.concatenate, zip(first, second, strict=True)))


@functools.lru_cache(maxsize=2)
def has_tones(setup: Setup) -> bool:
    """Whether each hypothesis is a single tone, which a plot can be fitted with."""
    design = setup.design
    if design.signals.shape[2] != design.n_channels or np.isnan(design.dopplers).any():
        return False
    tones = design.steering.signals(design.dopplers / setup.stream.prf)
    room = design.length - design.interference.shape[1] > 2 * design.n_channels
    return room and np.allclose(design.signals, tones, atol=1e-6)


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


def extract(scores: Scores, setup: Setup) -> FramePlots:
    statistic, powers = scores.statistic, scores.cell_levels.power
    wanted = (scores.span.n_frames, len(setup.stream.bins))
    if len(powers) < wanted[0] or powers.shape[1] != wanted[1]:  # the kernels would not notice
        raise StreamprocError(f"The scores' cell_levels have shape {powers.shape}, not {wanted}.")
    crossed = np.flatnonzero(exceeds(statistic, scores.thresholds))
    frames, windows, hypotheses = np.unravel_index(crossed, statistic.shape)
    values = statistic.reshape(-1)[crossed]
    echoes = scores.echoes if has_tones(setup) else None
    firsts = setup.layout.firsts[windows]
    lasts = firsts + setup.design.n_cells - 1
    if scores.focus is not None and echoes is not None:
        focus = scores.focus.reshape(-1)[crossed]
        firsts, lasts = (np.where(focus < 0, end, firsts + focus) for end in (firsts, lasts))
    frequencies = setup.design.dopplers[hypotheses] / setup.stream.prf
    crossings = Crossings(
        frames, firsts, lasts, frequencies, values / scores.thresholds[hypotheses]
    )
    targets = _merged_in_halves(crossings, setup, echoes, scores.cell_levels.clipped)
    return FramePlots(scores.span, scores, setup, frames, windows, hypotheses, values, targets)


class ExtractPlots(Stage):
    """The chain puts one between a detector and the stages that take its plots."""

    takes, gives = Scores, FramePlots

    _merge_passes: PassMerger | None = None

    def start(self, setup: Setup) -> Iterable[Message]:
        if setup.stream.rpm and not self._merge_passes:
            self._merge_passes = PassMerger()
        yield setup

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        for output in super().handle(message, sender):
            yield from self._merge_passes(output) if self._merge_passes else [output]

    def process(self, batch: Scores) -> Iterable[Message]:
        yield extract(batch, self.setup)
