"""Pulse compression: from the raw samples of each pulse to range bins.

A chirp or a replica is correlated with the pulse, and only fully overlapped outputs are kept. So
bin 1 is the echo that starts at sample 1. An FMCW beat signal is Fourier transformed, and bin 1 is
a beat of 0 Hz. This runs beside the source, since the calibration needs its output.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import fft

from streamproc.arrays import Array, blanked, power
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Message

_MAIN_LOBE = 0.05  # of a point echo's peak power: the bins with more must not train its test
_MOST_LOST = 0.1  # of the samples that go into a bin, for it still to be used


class Compressor:
    """`stream` describes its output."""

    def __init__(self, waveform: Waveform, raw: Stream) -> None:
        n_samples, self._fmcw = len(raw.bins), waveform.fmcw
        if (np.diff(raw.bins) != 1).any() or (self._fmcw and n_samples < 4):
            raise StreamprocError(
                f"[compress] needs every sample of a pulse, and {raw.name} gives {n_samples} with "
                "holes among them, or too few. Leave out source.bins, or check which axis is which."
            )
        self._weights = weights = waveform.weights(n_samples)
        if len(weights) > n_samples:
            raise StreamprocError(
                f"The replica has {len(weights):,} samples, and a pulse of {raw.name} has only "
                f"{n_samples:,}. Check [compress], and which axis holds the samples of a pulse."
            )
        if self._fmcw:
            real = raw.real if waveform.real is None else waveform.real
            bins = np.arange(1, (n_samples // 2 if real else n_samples) + 1)
            step = waveform.range_step(n_samples)
            ranges = step * (bins - 1.0) if step else raw.ranges[: len(bins)]
            response = power(fft.fft(weights))
        else:
            bins = raw.bins[: n_samples - len(weights) + 1]
            step = waveform.range_step()
            ranges = raw.ranges[0] + step * (bins - bins[0]) if step else raw.ranges[: len(bins)]
            size = fft.next_fast_len(n_samples)
            self._spectrum = fft.fft(weights, size).conj()
            response = power(fft.ifft(fft.fft(waveform.pulse, size) * self._spectrum))
        # A target may lie between two bins, so its main lobe reaches one further.
        spread = int(np.argmax(response < _MAIN_LOBE * response[0]))
        excluded = tuple(bin_ for bin_ in raw.excluded if bin_ <= bins[-1])
        changes: dict[str, Any] = {"bins": bins, "ranges": ranges, "excluded": excluded}
        changes["real"] = False
        if self._fmcw and step:
            changes["assumed_ranges"] = False
        if not self._fmcw and len(weights) > 2 * spread:
            far_half = response[len(weights) // 2 : len(weights)]
            changes["sidelobe_power"] = float(far_half.max() / response[0])
            changes["sidelobe_bins"] = len(weights) - 1
        self.stream = dataclasses.replace(raw, **changes, spread=max(spread, 1))

    def __call__(self, messages: Iterable[Message | None]) -> Iterator[Message | None]:
        return (self._compressed(own) if isinstance(own, Frames) else own for own in messages)

    def _compressed(self, batch: Frames) -> Frames:
        """A spoilt or clipped cell of raw samples counts as zero."""
        samples, bins = batch.samples, self.stream.bins
        lost = ~np.isfinite(samples).all(axis=1)
        if batch.clipped is not None:
            lost |= batch.clipped
        if lost.any():
            samples = np.where(lost[:, None], 0, samples)
        if self._fmcw:
            cells = fft.fft(samples * self._weights)
        else:
            cells = fft.ifft(fft.fft(samples, len(self._spectrum)) * self._spectrum)
        truth, lobe = batch.truth[batch.truth[:, 2] <= bins[-1]], self.stream.spread - 1
        truth[:, 2:4] = (truth[:, 2:4] + [-lobe, lobe]).clip(bins[0], bins[-1])
        cells = np.ascontiguousarray(cells[:, :, : len(bins)])
        return Frames(batch.span, blanked(cells, self._spoilt(lost)), truth)

    def _spoilt(self, lost: Array) -> Array:
        """Which bins (frames, bins) rest on too many lost samples."""
        count, before = len(self._weights), np.pad(lost.cumsum(axis=1), ((0, 0), (1, 0)))
        spoilt = before[:, count:] - before[:, :-count] > _MOST_LOST * count
        return np.broadcast_to(spoilt, (len(lost), len(self.stream.bins)))
