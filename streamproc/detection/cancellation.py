"""Taking the fixed echoes out of the bins in which the calibration has found them.

Each pulse x loses a running mean m of the pulses before it, and then m ← m + g (x − m). The gain g
is one over the memory, which makes a notch at zero Doppler far narrower than a Doppler cell.

When an echo drifts or steps in phase, the errors x − m keep one direction. The gain then rises to
the share of their power that lies in their mean, until m has caught up. That is the adaptive
response rate of Trigg and Leach. A bin's channels share one gain, so bearings stay as they were.

The mean is kept over a pause between bursts, unless the echo has a new phase in each.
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
_FEWEST_DWELLS = 4  # Over fewer, the mean of short bursts would hold a slow target too.


def memory_pulses(stream: Stream) -> float:
    """Return the number of pulses that the running mean remembers."""
    unbroken = _MEMORY_SECONDS * stream.prf
    of_dwells = min(_FEWEST_DWELLS * (stream.dwell_pulses or 0), unbroken)
    return max(unbroken * stream.duty, of_dwells, float(_FEWEST_PULSES))


class Canceller:
    """Takes fixed echoes out of a stream's frames, which it must be given in order.

    It learns each echo from the stream itself, and afresh after a gap. So the phases need not be
    those that the calibration saw.
    """

    def __init__(self, fixed: FixedEchoes | None, stream: Stream) -> None:
        self._positions = np.flatnonzero(np.isin(stream.bins, fixed.bins if fixed else []))
        self._is_rephased = np.isin(stream.bins[self._positions], fixed.rephased if fixed else [])
        self._n_channels = stream.n_channels
        self._memory = memory_pulses(stream)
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
        parts = [
            self._cancelled(clutter.samples[span.first_frame : span.stop], span)
            for span in clutter.spans()
        ]
        samples = np.concatenate(parts, dtype=clutter.samples.dtype)
        return dataclasses.replace(clutter, samples=samples)

    def _cancelled(self, samples: Array, span: Span) -> Array:
        if not span.loses_nothing_since(self._last):
            self._forget()
        elif not span.follows(self._last):
            for state in (self._counts, self._mean_errors, self._error_powers):
                state[self._is_rephased] = 0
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
