"""The sink's run.h5, which rolls over under a bound and gives way when the disk is nearly full."""

from pathlib import Path

import numpy as np

from streamproc.detection.plots.records import FramePlots
from streamproc.io.sinks.expendable import Expendable
from streamproc.io.storage.growing import Place, room_for
from streamproc.io.storage.pieces import add_piece, piece_path
from streamproc.io.storage.runs import RunFile
from streamproc.io.storage.space import NEARLY_FULL, nearly_full
from streamproc.model.messages.batches import Scores
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Context


class Statistics(Expendable[RunFile]):
    """Each piece repeats the config, the model, and the calibration and detectors in force."""

    _loss = "Statistics are no longer kept"

    def __init__(self, place: Place, context: Context, keep: bool) -> None:
        self._place, self._context, self._keep = place, context, keep
        self._setup: Setup | None = None
        self._armed: dict[str, tuple[Armed, int]] = {}
        self._claim = self._calibrated_at = 0
        self._stretch = context.resumed.stretch if context.resumed else None
        if not context.resumed:  # or a run that fails at every start would leave a file each time
            self._next_piece(0)

    def _next_piece(self, n_bytes: int) -> RunFile:
        self.close()
        place, bound = self._place, self._context.bound
        if isinstance(place, Path) and bound:
            self._claim = room_for(max(bound.piece_bytes, 2 * n_bytes))
            place = piece_path(place, bound.claim(place, self._claim))
        elif isinstance(place, Path) and self._context.resumed:
            place = piece_path(place, add_piece(place, continues=True))
        self._file = file = RunFile(place, self._context.provenance, self._keep)
        if self._setup:
            file.describe(self._setup)
            file.add_calibration(self._setup, self._calibrated_at)
        for stage, (armed, first_frame) in self._armed.items():
            file.add_armed(stage, armed, first_frame)
        return file

    def describe(self, setup: Setup) -> None:
        if self._file:
            self._file.describe(setup)
        self.add_calibration(setup, setup.first_frame)

    def add_calibration(self, setup: Setup, first_frame: int) -> None:
        self._setup, self._calibrated_at = setup, first_frame
        if self._file:
            with self._stopping_on_failure():
                self._file.add_calibration(setup, first_frame)

    def add_rate(self, stage: str, step: tuple[float, ...]) -> None:
        if self._file:
            with self._stopping_on_failure():
                self._file.add_rate(stage, step)

    def add_strongest(self, plots: FramePlots, index: int) -> None:
        """The angle-Doppler pictures of one of some plots, if the channels are a line."""
        scanner, echoes = plots.setup.calibration.scanner, plots.scores.echoes
        if self._file and self._keep and scanner and echoes is not None:
            cell = echoes[plots.target_frames[index], round(plots.targets.centres[index])]
            with self._stopping_on_failure():
                self._file.add_outputs(scanner.before_and_after(np.nan_to_num(cell)))

    def add(self, stage: str, scores: Scores, armed: Armed | None, n_idle: int = 0) -> None:
        """`armed` is given with the first scores of a detector. `n_idle` frames came before."""
        if not self.failure and isinstance(self._place, Path) and nearly_full(self._place.parent):
            self._stop(NEARLY_FULL)
        if self.failure:
            return
        picture, span = scores.picture, scores.span
        arrays = (picture.power, picture.before, picture.after, picture.truth)
        n_bytes = 24 * span.n_frames + 8 * len(span.azimuths) + 16 * bool(n_idle)
        n_bytes += self._keep * (4 * scores.statistic.size + sum(array.nbytes for array in arrays))
        with self._stopping_on_failure():
            file = self._file
            if not file or (self._claim and file.size_with(n_bytes) > self._claim):
                file = self._next_piece(n_bytes)
            if armed:
                self._armed[stage] = (armed, span.first_frame)
                file.add_armed(stage, armed, span.first_frame)
            file.add_scores(stage, scores)
            if n_idle:
                file.add_pause(stage, span.first_frame - n_idle, n_idle)
            if stage == self._context.inputs[0]:
                file.add_picture(scores, restarted=self._stretch not in (None, span.stretch))
                self._stretch = span.stretch
            file.spill()

    def commit(self) -> None:
        if self._file:
            with self._stopping_on_failure():
                self._file.commit()
