"""Taking the fixed echoes out of the bins in which the calibration has found them.

Each pulse x loses a running mean m of the pulses before it, and then m ← m + g (x − m). The gain g
is one over the memory, which makes a notch at zero Doppler far narrower than a Doppler cell.

When an echo drifts or steps in phase, the errors x − m keep one direction. The gain then rises to
the share of their power that lies in their mean, until m has caught up. That is the adaptive
response rate of Trigg and Leach. A bin's channels share one gain, so bearings stay as they were.
"""

import dataclasses

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.fixed_echoes import subtract_means
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Clutter, FixedEchoes
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span

_MEMORY_SECONDS = 1.0  # A fixed echo keeps its phase for this long, and a floating target does not.
_FEWEST_PULSES = 20  # At a low PRF, this keeps the notch narrow beside the band.


def memory_pulses(prf: float) -> float:
    """Return the number of pulses that the running mean remembers."""
    return max(_MEMORY_SECONDS * prf, float(_FEWEST_PULSES))


class Canceller:
    """Takes fixed echoes out of a stream's frames, which it must be given in order.

    It learns each echo from the stream itself, and afresh after a gap. So the phases need not be
    those that the calibration saw.
    """

    def __init__(self, fixed: FixedEchoes | None, stream: Stream) -> None:
        self._positions = np.flatnonzero(np.isin(stream.bins, fixed.bins if fixed else []))
        self._n_channels = stream.n_channels
        self._memory = memory_pulses(stream.prf)
        self._last: Span | None = None
        self._forget()

    def _forget(self) -> None:
        n_bins = len(self._positions)
        self._counts = np.zeros(n_bins)
        self._means = np.zeros((n_bins, self._n_channels), complex)
        self._mean_errors = np.zeros((n_bins, self._n_channels), complex)
        self._error_powers = np.zeros(n_bins)

    def __call__(self, batch: Frames) -> Frames:
        """Return the batch without its fixed echoes."""
        if not len(self._positions):
            return batch
        return dataclasses.replace(batch, samples=self._cancelled(batch.samples, batch.span))

    def of_clutter(self, clutter: Clutter) -> Clutter:
        """Return some clutter without its fixed echoes, in the precision that it had."""
        if not len(self._positions):
            return clutter
        parts = []
        for first, samples in zip(
            clutter.frames[clutter.stretches],
            np.split(clutter.samples, clutter.stretches[1:]),
            strict=True,
        ):
            parts.append(self._cancelled(samples, Span(int(first), len(samples))))
        samples = np.concatenate(parts, dtype=clutter.samples.dtype)
        return dataclasses.replace(clutter, samples=samples)

    def _cancelled(self, samples: Array, span: Span) -> Array:
        if not span.follows(self._last):
            self._forget()
        self._last = span
        cancelled = np.array(samples, np.complex128, order="C")
        subtract_means(
            cancelled.reshape(len(samples), self._n_channels, -1, samples.shape[2]),
            self._positions,
            self._memory,
            self._counts,
            self._means,
            self._mean_errors,
            self._error_powers,
        )
        return cancelled
