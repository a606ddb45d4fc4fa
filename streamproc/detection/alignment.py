"""The last step of a source's frames: choosing range bins, and aligning the channels.

A channel's own phase is taken out of its samples. Its delay gives a phase that depends on the
Doppler, so that is noted in the stream and goes into the steering vectors.
"""

from dataclasses import replace

import numpy as np

from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.receiver import ReceiverSettings


class Aligner:
    """Applies a source's `ReceiverSettings` to its range bins. `stream` describes the output."""

    def __init__(self, settings: ReceiverSettings, stream: Stream) -> None:
        self._columns = None
        self._corrections = None
        if settings.bins and settings.bins != tuple(stream.bins):
            if settings.bins[-1] > stream.bins[-1]:
                raise StreamprocError(
                    f"{stream.name} gives range bins 1 to {stream.bins[-1]}, not "
                    f"{settings.bins[-1]}."
                )
            self._columns = np.searchsorted(stream.bins, settings.bins)
            bins = stream.bins[self._columns]
            stream = replace(stream, bins=bins, ranges=stream.ranges[self._columns])
        if any(settings.channel_phases):
            # A triangle's second direction has the same channels again.
            self._corrections = np.resize(settings.channel_gains().conj(), stream.n_channels)
        if any(settings.channel_delays) and stream.element_spacing:
            stream = replace(stream, channel_delays=settings.channel_delays)
        self.stream = stream

    def __call__(self, batch: Frames) -> Frames:
        if self._columns is not None:
            batch = self._chosen_bins(batch)
        if self._corrections is not None:
            n_pulses = batch.samples.shape[1] // len(self._corrections)
            corrections = self._corrections.repeat(n_pulses)[:, None]
            batch = replace(batch, samples=batch.samples * corrections)
        return batch

    def _chosen_bins(self, batch: Frames) -> Frames:
        bins = self.stream.bins
        firsts = np.searchsorted(bins, batch.truth[:, 2])
        lasts = np.searchsorted(bins, batch.truth[:, 3], "right") - 1
        is_seen = firsts <= lasts
        truth = batch.truth[is_seen]
        truth[:, 2] = bins[firsts[is_seen]]
        truth[:, 3] = bins[lasts[is_seen]]
        arrays = {
            name: np.take(array, self._columns, axis=-1)
            for name in ("samples", "clipped", "gains")
            if (array := getattr(batch, name)) is not None
        }
        return replace(batch, truth=truth, **arrays)
