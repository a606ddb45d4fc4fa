"""What stands in for clutter that is too short to set thresholds on: Gaussian noise like it."""

import numpy as np

from streamproc.arrays import Array, complex_normal, power
from streamproc.detection.cells import Hypotheses, StreamTests
from streamproc.detection.clutter import clutter_windows
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Design

_NOISE_TESTS = 16_384  # These give 16 false alarms in each Doppler cell at the default Pfa.


def most_tests(clutter: Clutter, design: Design) -> int:
    """Return the number of tests that some clutter would give if every window could be tested."""
    return len(clutter.frames) * len(design.layout(clutter.stream).firsts)


def count_tests(calibration: Calibration) -> int:
    """Return the number of windows in a calibration's clutter that are whole and trained."""
    assert calibration.clutter is not None
    setup = Setup(calibration.clutter.stream, calibration)
    bank = Hypotheses(calibration.design.signals, None, None, calibration.basis)
    batches = clutter_windows(calibration)
    return sum(len(StreamTests.of_windows(batch, setup, bank)) for batch in batches)


def usable_cells(clutter: Clutter) -> Array:
    """Return the cells (cells, N) that may calibrate, and are neither zero nor unusable."""
    stream = clutter.stream
    eligible = ~np.isin(stream.bins, stream.excluded)
    cells = clutter.samples.swapaxes(1, 2)[:, eligible].astype(complex)
    powers = power(cells).mean(axis=2)
    return np.asarray(cells[np.isfinite(powers) & (powers > 0)])


def noise_like(clutter: Clutter, design: Design) -> Clutter:
    """Return noise with the median power of some clutter, and as much of its shape as is sure."""
    cells = usable_cells(clutter)
    powers = power(cells).mean(axis=1)
    covariance = np.median(powers) * _shrunk_shape(cells / np.sqrt(powers)[:, None])

    stream = clutter.stream
    layout = design.layout(stream)
    n_frames = _NOISE_TESTS // len(layout.firsts) + layout.depth + 1
    white = complex_normal(np.random.default_rng(0), n_frames, design.length, len(stream.bins))
    samples = np.linalg.cholesky(covariance) @ white
    return Clutter(stream, samples.astype(clutter.samples.dtype), np.arange(n_frames))


def _shrunk_shape(cells: Array) -> Array:
    """Return the covariance of cells (cells, N) of unit power, drawn towards that of white noise.

    This is Ledoit and Wolf's rule. White noise gets the share of the sample covariance's
    departure from it that chance alone would explain.
    """
    n_cells, length = cells.shape
    white = np.eye(length)
    if n_cells < length:
        return white
    sample = cells.T @ cells.conj() / n_cells
    by_chance = (length**2 - power(sample).sum()) / n_cells
    departure = power(sample - white).sum()
    # The lower limit keeps the result positive definite when all the cells are alike.
    share = np.clip(by_chance / max(departure, by_chance), 1 / n_cells, 1)
    return np.asarray(share * white + (1 - share) * sample)
