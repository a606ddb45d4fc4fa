"""The spectra of long looks, without the fixed echo of each bin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from streamproc.arrays import Array, power
from streamproc.evidence.fixed import FEWEST_AVERAGED, MEMORY_SECONDS
from streamproc.evidence.looks.history import History
from streamproc.model.messages.stream import Stream

_PULSES_AT_ONCE = 200  # About so many go into the history before its looks are taken.
_MOST_UNUSABLE = 0.1  # With a larger share of holes, a look has false lines around any true one.
ZERO_DOPPLER = [-1, 0, 1]  # Under the Hann taper, a constant shows at these Dopplers,
_RESPONSE = np.array([-0.5, 1, -0.5], np.float32)  # with these amplitudes.
_FIXED_SHARE = 0.3  # A fixed echo accounts for what is left there if it has this share of it.


class Spectrum(NamedTuple):
    """The Hann spectra of one look. A tone has its own amplitude in them."""

    first_pulse: int
    values: Array  # (channels, bins, Dopplers), in the order of an FFT
    seen: Array  # (bins,): whether enough of its pulses were usable; its values are zero if not
    fixed: Array  # (bins,): whether a fixed echo accounts for what is left around zero Doppler


def hann(n_pulses: int) -> Array:
    """Return the periodic Hann taper, scaled to a sum of 1."""
    return np.hanning(n_pulses + 1)[:-1] / (n_pulses / 2)


def looks_a_second(stream: Stream, n_pulses: int) -> float:
    """Return the rate of looks of some length, each of which overlaps the one before by half."""
    if not (stream.dwell_pulses and stream.dwell_seconds and stream.duty < 1):
        return 2 * stream.prf / n_pulses
    return max(2 * stream.dwell_pulses // n_pulses - 1, 1) / stream.dwell_seconds


class Spectrometer:
    """Takes looks of several lengths at every bin of a stream."""

    def __init__(self, stream: Stream, lengths: Sequence[int], frame_pulses: int) -> None:
        shape = (stream.n_channels, len(stream.bins))
        self._frames_at_once = max(_PULSES_AT_ONCE // frame_pulses, 1)
        self._history = History(
            *shape, max(lengths, default=0) + self._frames_at_once * frame_pulses
        )
        self._series = [_LookSeries(stream, n_pulses) for n_pulses in lengths]

    def add(
        self, first_frame: int, pulses: Array, after_gap: bool
    ) -> Iterator[tuple[int, Spectrum]]:
        """Take in pulses (frames, bins, channels, N), and yield the looks that end in them.

        Each comes with the position of its length. The next of that length overwrites its values.
        """
        for offset in range(0, len(pulses), self._frames_at_once):
            piece = pulses[offset : offset + self._frames_at_once]
            first_pulse = (first_frame + offset) * pulses.shape[3]
            self._history.add(first_pulse, piece, after_gap and offset == 0)
            for index, series in enumerate(self._series):
                for spectrum in series.take(self._history):
                    yield index, spectrum


class _LookSeries:
    """The looks of one length. Each overlaps the one before by half."""

    def __init__(self, stream: Stream, n_pulses: int) -> None:
        n_channels = stream.n_channels
        n_bins = len(stream.bins)
        self._in_bursts = stream.duty < 1
        self._n_pulses = n_pulses
        self._hop = n_pulses // 2
        self._taper = hann(n_pulses).astype(np.float32)
        self._work = np.empty((n_channels, n_bins, n_pulses), np.complex64)
        self._fixed = np.zeros((n_channels, n_bins), np.complex64)
        self._memory = max(MEMORY_SECONDS * looks_a_second(stream, n_pulses), FEWEST_AVERAGED)
        self._count = 0
        self._next_start = 0

    def take(self, history: History) -> Iterator[Spectrum]:
        """Yield the looks that are newly complete. None spans a pause or a gap.

        They all share one array.
        """
        earliest = max(self._next_start, history.start)
        start = earliest if self._in_bursts else -(-earliest // self._hop) * self._hop
        for first in range(start, history.stop - self._n_pulses + 1, self._hop):
            n_unusable = history.read(first, self._taper, self._fixed, self._work)
            seen = n_unusable <= _MOST_UNUSABLE * self._n_pulses
            self._work[:, ~seen] = 0
            values = fft.fft(self._work, overwrite_x=True)
            fixed = self._take_out_fixed_echoes(values, seen)
            self._next_start = first + self._hop
            yield Spectrum(first, values, seen, fixed)

    def _take_out_fixed_echoes(self, values: Array, seen: Array) -> Array:
        """Bring each bin's running mean up to date, and return where it may have left a line.

        The spectra come without the earlier mean. The sea's own bursts are in that mean too, so
        of the new mean only as much stays out as this look has in it.
        """
        self._count += 1
        earlier = self._fixed.copy()
        whole = earlier + values[:, :, 0]
        self._fixed += values[:, :, 0] / np.float32(min(self._count, self._memory))
        fixed_powers = power(self._fixed).sum(axis=0)
        shared = (whole * self._fixed.conj()).real.sum(axis=0)
        present = (shared / np.maximum(fixed_powers, np.finfo(np.float32).tiny)).clip(0, 1)
        present[~seen] = 1  # This leaves its zeros as they are.
        values[:, :, ZERO_DOPPLER] += (earlier - present * self._fixed)[:, :, None] * _RESPONSE
        left_powers = power(values[:, :, ZERO_DOPPLER]).sum(axis=0).max(axis=1)
        return np.asarray(present**2 * fixed_powers > _FIXED_SHARE * left_powers)
