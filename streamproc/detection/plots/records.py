"""A batch's plots as the chain keeps them, with what is worked out from them on demand."""

import functools
from dataclasses import dataclass

import numpy as np

from streamproc.arrays import Array, power
from streamproc.kernels.merging import Targets
from streamproc.kernels.surroundings import median_around
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Batch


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
    centroids_deg: Array | None = None  # of each plot's pass, where those have been merged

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
        """Each plot's azimuth in degrees, or its angle off a line array's broadside."""
        if self.centroids_deg is not None:
            return self.centroids_deg
        if self.span.azimuths:
            return np.asarray(np.array(self.span.azimuths)[self.target_frames])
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
