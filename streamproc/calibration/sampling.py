"""The cells of some clutter from which a matrix is estimated, and the refusal of useless ones."""

import contextlib
from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.kernels.normalisation import normalise
from streamproc.model.messages.calibration import Clutter

# An n × n matrix is known to a per cent from this many snapshots; more would only cost time.
_MAX_SNAPSHOTS = 16_384
_MOST_REPEATS = 4.5  # of a pulse, on average


@contextlib.contextmanager
def refusing_singular(origin: str) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise StreamprocError(
            f"The clutter in {origin} has a singular covariance, as a pure tone or a noise-free "
            "simulation does, or a channel that copies another. Calibrate on clutter with receiver "
            "noise in it."
        ) from None


def check_not_repeated(clutter: Clutter) -> None:
    """Refuse clutter that goes over the same pulses again and again: it has no tail to learn."""
    some = np.nan_to_num(clutter.samples[:, :, :: max(len(clutter.stream.bins) // 8, 1)])
    weights = np.sqrt(np.arange(2, 10))  # with which two runs of pulses have unlike sums
    runs = np.convolve(some.real.astype(float).sum(axis=2).ravel(), weights, "valid")
    if len(runs := runs[runs != 0]) > _MOST_REPEATS * len(np.unique(runs)):
        raise StreamprocError(f"{clutter.stream.name} repeats itself, as a stuck buffer does.")


def usable_snapshots(clutter: Clutter, basis: Array, shape: Array | None) -> Array:
    """Usable snapshots, spread evenly over the clutter's frames and its bins that may calibrate."""
    eligible = np.flatnonzero(~np.isin(clutter.stream.bins, clutter.stream.excluded))
    count = len(clutter.samples) * len(eligible)
    picks = np.linspace(0, count - 1, min(count, _MAX_SNAPSHOTS)).astype(int)
    cells = clutter.samples[picks // len(eligible), :, eligible[picks % len(eligible)]]
    if clutter.clipped is not None:  # the spectrum of a clipped cell is not the sea's
        cells[clutter.clipped[picks // len(eligible), eligible[picks % len(eligible)]]] = np.nan
    snapshots = normalise(cells[:, :, None], basis, shape).snapshots[:, 0]
    snapshots = snapshots[np.isfinite(snapshots[:, 0])]
    # Several channels can do with an autoregression, unless an interference is taken out of them.
    n_channels = clutter.stream.n_channels if basis.shape[1] == len(basis) else 1
    if len(snapshots) < (needed := 3 * max(len(basis) // n_channels, n_channels)):
        raise StreamprocError(
            f"{clutter.stream.name} gives {len(snapshots)} usable cells to calibrate on, of "
            f"{count}, and at least {needed} are needed. It is too short, or its samples "
            "are constant, zero or not finite."
        )
    return snapshots
