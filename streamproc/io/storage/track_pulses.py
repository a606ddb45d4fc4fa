"""The latest pulses of the strongest tracks, and coarser spectra of all, for the report."""

from collections import deque
from pathlib import Path

import numpy as np

from streamproc.arrays import Array
from streamproc.io.storage import hdf5
from streamproc.io.storage.track_spectra import Spectrogram, TrackSpectra

MOST_TRACKS = 8
MOST_PULSES = 1 << 17  # of each: 8 MiB in all


class TrackPulses:
    """Each row of a track's pulses comes with the frame that it ends in."""

    def __init__(self, most_bytes: int | None = None) -> None:
        half = most_bytes // 2 if most_bytes else None
        self._most = MOST_PULSES if half is None else min(half // (9 * MOST_TRACKS), MOST_PULSES)
        self.spectra = TrackSpectra(half)
        self._rows: dict[int, deque[tuple[int, Array]]] = {}
        self.changed = False

    def add(self, track: int, frame: int, pulses: Array, ranked: list[int]) -> None:
        """`ranked` are the tracks that may be kept."""
        if track in ranked:
            self._rows = {number: rows for number, rows in self._rows.items() if number in ranked}
            most = max(self._most // len(pulses), 1)
            self._rows.setdefault(track, deque(maxlen=most)).append((frame, pulses.copy()))
            self.changed = True

    def restore(self, path: Path) -> None:
        stored = load_track_pulses(path)
        for track, (frames, pulses) in stored.items():
            for frame, row in zip(frames.tolist(), pulses, strict=True):
                self.add(track, frame, row, list(stored))
        self.spectra.by_track.update(load_track_spectra(path))

    def save(self, path: Path) -> None:
        with hdf5.writing(path, "track pulses") as file:
            for track, rows in self._rows.items():
                file[f"{track}/frame"], file[f"{track}/pulses"] = map(
                    np.array, zip(*rows, strict=True)
                )
            self.spectra.save(file)
        self.changed = False


def load_track_spectra(path: Path) -> dict[int, Spectrogram]:
    spectra = TrackSpectra()
    if path.exists():
        with hdf5.reading(path, "track pulses") as file:
            spectra.restore(file)
    return spectra.by_track


def load_track_pulses(path: Path) -> dict[int, tuple[Array, Array]]:
    """Frames and pulses (rows, pulses) by track. A run with no tracks has no such file."""
    if not path.exists():
        return {}
    with hdf5.reading(path, "track pulses") as file:
        names = filter(str.isdigit, file)
        return {int(name): (file[name]["frame"][()], file[name]["pulses"][()]) for name in names}
