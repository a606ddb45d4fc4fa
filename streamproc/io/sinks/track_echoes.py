"""The pulses under each track, for its spectrogram in the report and for a user's stage."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.beams import formed, pulses_of, weights_of
from streamproc.model.messages.batches import Scores, Tracks
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import End, Message
from streamproc.settings import Settings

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
        self._scored_until: float = 0
        self._tracked_until = 0

    def add_scores(self, scores: Scores) -> None:
        self._scored_until = scores.span.stop
        if scores.echoes is not None:
            self._echoes.append(_Echoes(scores.span.first_frame, scores.echoes))

    def end_scores(self) -> None:
        """Take note that no more echoes will come."""
        self._scored_until = math.inf

    def is_scored(self, stop: int) -> bool:
        """Say whether the frames before `stop` have all the echoes that they will get."""
        return stop <= self._scored_until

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


class AddPulses(Stage):
    """Passes on all that a tracker gives, in order, with the pulses of its `Tracks` filled in.

    Its first input is the tracker, and its second gives the scores whose echoes are cut.
    """

    takes = (Tracks, Scores)
    gives = Tracks
    _echoes: TrackEchoes

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self._waiting: deque[Message] = deque()
        self._started = False

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, Setup) and not self._started:
            self._started = True
            self.setup = message
            self._echoes = TrackEchoes(message.step_frames)
        if sender == self.context.inputs[0]:
            self._waiting.append(message)
        elif isinstance(message, Scores):
            self._echoes.add_scores(message)
        elif isinstance(message, End) and self._started:
            self._echoes.end_scores()
        return self._release()

    def _release(self) -> Iterator[Message]:
        """Yield the waiting messages, up to the first whose echoes have yet to come."""
        while self._waiting:
            message = self._waiting[0]
            if isinstance(message, Tracks):
                if not self._echoes.is_scored(message.span.stop):
                    return
                message = dataclasses.replace(message, pulses=self._pulses_of(message))
            self._waiting.popleft()
            yield message

    def _pulses_of(self, tracks: Tracks) -> Array:
        setup = self.setup
        self._echoes.add_rows(tracks.rows, tracks.span.stop)
        by_frame = [pulses for _, pulses in self._echoes.matched(setup)]
        n_pulses = setup.step_frames * setup.design.n_pulses
        return np.concatenate([np.empty((0, n_pulses)), *by_frame], dtype=np.complex64)
