"""Plot extraction: the threshold crossings of one target in one frame become one plot."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Array, power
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
from streamproc.runtime.messages import Batch, Message

_APART = 8  # bins between two crossings that are surely not of one target
_CROWD = 2048  # crossings, for which a thread is worth starting
_MANY = 4096  # statistics, for which a quicker comparison is worth setting up


@dataclass(frozen=True, eq=False)
class FramePlots(Batch):
    """A batch's threshold crossings, and their plots. It stays within its process."""

    scores: Scores
    setup: Setup
    # Of each crossing: its place in the statistics, and its value.
    frames: Array
    windows: Array
    hypotheses: Array
    values: Array
    targets: Targets  # a plot for each

    @property
    def target_frames(self) -> Array:
        return np.asarray(self.frames[self.targets.seeds])

    @functools.cached_property
    def sea_powers(self) -> Array:
        """The mean power of the clutter around each plot."""
        powers = self.scores.cell_levels.power
        targets = self.targets
        return sea_around(self.setup, powers, self.target_frames, targets.firsts, targets.lasts)

    @functools.cached_property
    def angles(self) -> Array | None:
        """Each plot's angle off a line array's broadside in degrees, from its middle bins."""
        scanner = self.setup.calibration.scanner
        targets = self.targets
        if scanner is None or self.scores.echoes is None:
            return None
        if not len(targets.seeds):
            return np.empty(0)
        around = targets.centres.round().astype(int)[:, None] + np.arange(-1, 2)
        bins = around.clip(targets.firsts[:, None], targets.lasts[:, None])
        cells = np.nan_to_num(self.scores.echoes[self.target_frames[:, None], bins])
        return scanner.angles(power(scanner.amplitudes(cells, targets.frequencies)).sum(axis=1))


def sea_around(setup: Setup, powers: Array, frames: Array, firsts: Array, lasts: Array) -> Array:
    """The clutter's mean power beside some runs of cells, from the powers (frames, bins).

    Spikes do not move a median, and the calibration knows how far the mean lies above it.
    In a narrow swath or a single block, the calibration's own mean has to do.
    """
    mean, ratio = setup.calibration.clutter_power or (np.nan, 1.0)
    if (clutter := setup.calibration.clutter) and clutter.is_block:
        return np.full(len(frames), mean)
    local = ratio * median_around(powers, frames, firsts, lasts)
    return np.where(np.isnan(local), mean, local)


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

    def process(self, batch: Scores) -> Iterable[Message]:
        yield extract(batch, self.setup)
