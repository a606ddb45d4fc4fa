"""Pulse compression: from the raw samples of each pulse to range bins.

A chirp or a replica is correlated with the pulse, and only fully overlapped outputs are kept. So
bin 1 is the echo that starts at sample 1. An FMCW beat signal is Fourier transformed, in
`sweeps.py`, and bin 1 is a beat of 0 Hz. This runs beside the source, since the calibration needs
its output.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from streamproc.arrays import Array, blanked, power
from streamproc.detection import sweeps
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Message

_MAIN_LOBE = 0.05  # of a point echo's peak power: the bins with more must not train its test
_MOST_LOST = 0.1  # of the samples that go into a bin, for it still to be used


class Compressor:
    """Turns frames of raw samples into frames of range bins. `stream` describes its output."""

    def __init__(self, waveform: Waveform, raw: Stream, zero_beat_m: float = 0.0) -> None:
        """`zero_beat_m` is the range of an echo whose FMCW beat is 0 Hz."""
        n_samples = len(raw.bins)
        if (np.diff(raw.bins) != 1).any() or (waveform.fmcw and n_samples < 4):
            raise StreamprocError(
                f"[compress] needs every sample of a pulse, and {raw.name} gives {n_samples} with "
                "holes among them, or too few. Check which axis is which."
            )
        self._waveform = waveform
        self._raw_channels = raw.n_channels
        self._weights = waveform.weights(n_samples)
        if len(self._weights) > n_samples:
            raise StreamprocError(
                f"The replica has {len(self._weights):,} samples, and a pulse of {raw.name} has "
                f"only {n_samples:,}. Check [compress], and which axis holds a pulse's samples."
            )
        stream = self._of_sweeps(raw, zero_beat_m) if waveform.fmcw else self._of_pulses(raw)
        excluded = tuple(bin_ for bin_ in raw.excluded if bin_ <= stream.bins[-1])
        self.stream = replace(stream, excluded=excluded, real=False)
        self._watch = None
        if waveform.fmcw and not waveform.triangle:
            self._watch = sweeps.TriangleWatch(raw.n_channels)

    def _of_sweeps(self, raw: Stream, zero_beat_m: float) -> Stream:
        waveform = self._waveform
        n_samples = len(raw.bins)
        bins = np.arange(1, waveform.n_range_bins(n_samples, raw.real) + 1)
        spread = _spread(power(fft.fft(self._weights)))
        stream = replace(raw, bins=bins, ranges=raw.ranges[: len(bins)], spread=spread)
        if step := waveform.range_step(n_samples):
            ranges = zero_beat_m + step * (bins - 1.0)
            stream = replace(stream, ranges=ranges, assumed_ranges=False)
        if waveform.triangle:
            n_directions = 1 if raw.element_spacing else 2
            stream = replace(stream, prf=raw.prf / 2, n_channels=n_directions * raw.n_channels)
            stream = replace(stream, dwell_pulses=raw.dwell_pulses and raw.dwell_pulses // 2)
        return stream

    def _of_pulses(self, raw: Stream) -> Stream:
        waveform = self._waveform
        length = len(self._weights)
        bins = raw.bins[: waveform.n_range_bins(len(raw.bins))]
        step = waveform.range_step()
        ranges = raw.ranges[0] + step * (bins - bins[0]) if step else raw.ranges[: len(bins)]
        size = fft.next_fast_len(len(raw.bins))
        self._spectrum = fft.fft(self._weights, size).conj()
        response = power(fft.ifft(fft.fft(waveform.pulse, size) * self._spectrum))
        stream = replace(raw, bins=bins, ranges=ranges, spread=_spread(response))
        if length > 2 * stream.spread:
            sidelobe_power = float(response[length // 2 : length].max() / response[0])
            stream = replace(stream, sidelobe_power=sidelobe_power, sidelobe_bins=length - 1)
        return stream

    def __call__(self, messages: Iterable[Message | None]) -> Iterator[Message | None]:
        for message in messages:
            if isinstance(message, Frames):
                message = self._compressed(message)
                if self._watch:
                    yield from self._watch.notices(message.samples)
            yield message

    def _compressed(self, batch: Frames) -> Frames:
        bins = self.stream.bins
        lost = ~np.isfinite(batch.samples).all(axis=1)
        if batch.clipped is not None:
            lost |= batch.clipped
        samples = self._filled(batch.samples, lost) if lost.any() else batch.samples
        if self._waveform.fmcw:
            beats = samples.reshape(len(samples), self._raw_channels, -1, samples.shape[2])
            cells = sweeps.range_bins(beats, self._weights, self._waveform, self.stream.n_channels)
        else:
            cells = fft.ifft(fft.fft(samples, len(self._spectrum)) * self._spectrum)
        cells = np.ascontiguousarray(cells[:, :, : len(bins)])
        cells = blanked(cells, self._spoilt(lost))

        lobe = self.stream.spread - 1
        truth = batch.truth[batch.truth[:, 2] <= bins[-1]]
        truth[:, 2:4] = (truth[:, 2:4] + [-lobe, lobe]).clip(bins[0], bins[-1])
        return replace(batch, samples=cells, truth=truth, clipped=None, gains=None)

    def _filled(self, samples: Array, lost: Array) -> Array:
        """Put zero in the lost cells, or a sweep's mean, which is its converter's offset."""
        kept = np.where(lost[:, None], 0, samples)
        if not self._waveform.fmcw:
            return kept
        n_kept = np.maximum((~lost).sum(axis=1), 1)
        means = kept.sum(axis=2) / n_kept[:, None]
        return np.where(lost[:, None], means[:, :, None], kept)

    def _spoilt(self, lost: Array) -> Array:
        """Which bins (frames, bins) rest on too many lost samples."""
        count, before = len(self._weights), np.pad(lost.cumsum(axis=1), ((0, 0), (1, 0)))
        spoilt = before[:, count:] - before[:, :-count] > _MOST_LOST * count
        return np.broadcast_to(spoilt, (len(lost), len(self.stream.bins)))


def _spread(response: Array) -> int:
    """Return the bins on each side that a point's main lobe reaches, from its powers by lag.

    A target may lie between two bins, so that is one further than the lobe itself.
    """
    return max(int(np.argmax(response < _MAIN_LOBE * response[0])), 1)
