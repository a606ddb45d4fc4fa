"""A small spectrogram of every track's bin, over the whole of its life."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from streamproc.arrays import Array, power

N_COLUMNS, N_DOPPLERS = 96, 128
BYTES_EACH = 2 * N_COLUMNS * N_DOPPLERS
_MOST_TRACKS = 320  # those that were seen last


class Spectrogram:
    """Each column is the mean of `width` frames. That doubles whenever the track outgrows them."""

    def __init__(self, first_frame: int, width: int) -> None:
        self.first_frame, self.width = first_frame, width
        self.sums = np.zeros((N_COLUMNS, N_DOPPLERS), np.float32)
        self.counts = np.zeros(N_COLUMNS, np.float32)

    def add(self, frame: int, spectrum: Array) -> None:
        while (column := max(frame - self.first_frame, 0) // self.width) >= N_COLUMNS:
            self.width *= 2
            for array in (self.sums, self.counts):
                array[: N_COLUMNS // 2] = array[::2] + array[1::2]
                array[N_COLUMNS // 2 :] = 0
        self.sums[column] += spectrum
        self.counts[column] += 1

    def decibels(self) -> Array:
        """(columns, Dopplers from the lowest); NaN where it has nothing."""
        with np.errstate(all="ignore"):
            return np.asarray(10 * np.log10(self.sums / self.counts[:, None]))


class TrackSpectra:
    def __init__(self, most_bytes: int | None = None) -> None:
        self._most = (
            _MOST_TRACKS if most_bytes is None else min(most_bytes // BYTES_EACH, _MOST_TRACKS)
        )
        self.by_track: OrderedDict[int, Spectrogram] = OrderedDict()

    def add(self, rows: Sequence[dict[str, Any]], pulses: Array, n_pulses: int) -> None:
        """Rows of tracks.csv, with their pulses. A frame has `n_pulses`."""
        length, step = min(pulses.shape[1], N_DOPPLERS), max(pulses.shape[1] // n_pulses, 1)
        taper = np.hanning(length + 2)[1:-1].astype(np.float32)
        ends = np.stack([pulses[:, :length], pulses[:, -length:]]) * (taper / taper.sum())
        with np.errstate(all="ignore"):
            spectra = np.fft.fftshift(power(np.fft.fft(ends, N_DOPPLERS)).mean(axis=0), axes=1)
        for row, spectrum, known in zip(rows, spectra, np.isfinite(spectra[:, 0]), strict=True):
            if known and self._most:
                if (own := self.by_track.pop(row["track"], None)) is None:
                    own = Spectrogram(row["frame"] + 1 - step, step)
                own.add(row["frame"], spectrum)
                self.by_track[row["track"]] = own
        while len(self.by_track) > self._most:
            self.by_track.popitem(last=False)

    def save(self, file: h5py.File) -> None:
        if kept := self.by_track:
            file["spectra/tracks"] = [(n, own.first_frame, own.width) for n, own in kept.items()]
            file["spectra/decibels"] = np.array(
                [own.decibels() for own in kept.values()], np.float16
            )

    def restore(self, file: h5py.File) -> None:
        stored = file.get("spectra/tracks", ()), file.get("spectra/decibels", ())
        for (track, first_frame, width), decibels in zip(*map(np.asarray, stored), strict=True):
            self.by_track[int(track)] = own = Spectrogram(int(first_frame), int(width))
            own.counts[:] = ~np.isnan(decibels[:, 0])
            own.sums[:] = np.nan_to_num(10 ** (decibels.astype(np.float32) / 10))
