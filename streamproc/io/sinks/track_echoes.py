"""The pulses under each track, for its spectrogram in the report."""

from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.beams import formed, pulses_of, weights_of
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.setup import Setup

Row = dict[str, Any]


class _Echoes(NamedTuple):
    first_frame: int
    cells: Array  # (frames, bins, n)

    @property
    def stop(self) -> int:
        return self.first_frame + len(self.cells)


class TrackEchoes:
    """Matches rows of tracks.csv with the detector's echoes, whichever of the two comes first."""

    def __init__(self, step_frames: int) -> None:
        self._step_frames = step_frames
        self._echoes: deque[_Echoes] = deque()
        self._rows: list[Row] = []
        self._scored_until = 0
        self._tracked_until = 0

    def add_scores(self, scores: Scores) -> None:
        self._scored_until = scores.span.stop
        if scores.echoes is not None:
            self._echoes.append(_Echoes(scores.span.first_frame, scores.echoes))

    def add_rows(self, rows: list[Row], stop: int) -> None:
        """Take the rows of the frames before `stop`."""
        self._rows += rows
        self._tracked_until = stop

    def matched(self, setup: Setup) -> Iterator[tuple[list[Row], Array]]:
        """Yield the rows of each frame whose echoes have come, and their pulses (rows, pulses)."""
        by_frame: dict[int, list[Row]] = {}
        for row in self._rows:
            by_frame.setdefault(row["frame"], []).append(row)
        self._rows = [row for row in self._rows if row["frame"] >= self._scored_until]
        for frame, rows in by_frame.items():
            if frame < self._scored_until:
                yield rows, self._pulses(rows, frame + 1, setup)
        needed_from = min(self._tracked_until, self._scored_until) - self._step_frames
        while self._echoes and self._echoes[0].stop <= needed_from:
            self._echoes.popleft()

    def _pulses(self, rows: list[Row], stop: int, setup: Setup) -> Array:
        """Return the pulses of each row's bin in one step, from its best beam, or NaN."""
        stream = setup.stream
        places = np.interp([row["bin"] for row in rows], stream.bins, np.arange(len(stream.bins)))
        bins = places.round().astype(int)
        first = stop - self._step_frames
        shape = (self._step_frames, len(rows), setup.calibration.basis.shape[1])
        cells = np.full(shape, np.nan, np.complex64)
        for echoes in self._echoes:
            low = max(first, echoes.first_frame)
            high = min(stop, echoes.stop)
            if low < high:
                frames = slice(low - echoes.first_frame, high - echoes.first_frame)
                cells[low - first : high - first] = echoes.cells[frames, bins]

        calibration = setup.calibration
        beams = formed(weights_of(calibration), pulses_of(cells, calibration), axis=2)
        series = beams.swapaxes(1, 2).reshape(len(beams), len(rows), -1)
        if len(beams) == 1:
            return np.asarray(series[0])
        frequencies = np.array([row["doppler_hz"] or 0.0 for row in rows]) / stream.prf
        undone = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(series.shape[2])))
        best = np.abs(np.nansum(series * undone, axis=2)).argmax(axis=0)
        return np.asarray(series[best, np.arange(len(rows))])
