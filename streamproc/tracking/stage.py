"""The stage that follows a detector's scores and gives tracks."""

import itertools
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any

import numpy as np
from pydantic import Field

import streamproc
from streamproc import Armed, Notice, Scores, Setup, Stage, Tracks
from streamproc.flow.background import in_background
from streamproc.tracking.evidence import CAP, DRIFT, Level, Scoring, Tally
from streamproc.tracking.scene import Scene, Step
from streamproc.tracking.track import Report, Track, wrapped
from streamproc.tracking.unrest import Unrest

_STEP_SECONDS = 0.2
_UNMISTAKABLE_SECONDS, _UNMISTAKABLE_FRAMES = 0.45, 5  # of such frames, which confirm by themselves
_FEWEST_TESTS = 100
_RENEWAL_STEPS = 5
_MOST_RISE, _CREEP = 1.25, 0.1  # of the level at a new calibration, and of what it is held to
_CHANGE_SECONDS = 50.0  # after an upset, in which calibrations are of a new sea


class Tracker(Stage):
    """Steps fall on fixed frame numbers, so the tracks do not depend on where batches are cut."""

    takes, gives = Scores, Tracks
    learns = True

    class Settings(streamproc.Settings):
        false_per_hour: float = Field(default=1.0, gt=0, le=1e5, description="over the whole swath")
        enabled: bool = Field(default=True, description="false leaves the stage out")

    def start(self, setup: Setup) -> Iterable[Any]:
        self._length = max(int(_STEP_SECONDS / setup.frame_period + 1e-9), 1)
        self._scoring: Scoring | None = None
        self._next: Future[tuple[Scoring, Level] | None] | None = None
        self._next_from: int | None = None  # the frame
        self._unrest = Unrest(setup)
        self._resumes: int | None = None
        self._clear(setup, self.context.resumed.n_tracks if self.context.resumed else 0)
        yield setup

    def _clear(self, setup: Setup, n_confirmed: int) -> None:
        self._scene, self._latest = Scene(setup), 0
        self._scene.n_confirmed = n_confirmed
        self._tally = Tally()
        self._echoes: list[np.ndarray] = []
        self._reports: list[Report] = []
        self._until = 0  # one past the latest frame that is held

    def handle(self, message: Any, sender: str) -> Iterable[Any]:
        if not isinstance(message, Armed):
            return super().handle(message, sender)
        self._next = self._next_from = None
        if not (message.renewed and self._scoring):
            return self._arm(message)
        # Setting a level takes longer than a frame may wait, so it comes into force a little later.
        self._next = in_background(lambda: self._learn(message))
        return ()

    def _learn(self, armed: Armed) -> tuple[Scoring, Level] | None:
        clutter, period = armed.on_clutter, self.setup.frame_period
        if clutter is None or np.count_nonzero(~np.isnan(clutter[:, :, 0])) < _FEWEST_TESTS:
            return None
        scoring, seconds = Scoring(clutter), 3600 / self.settings.false_per_hour
        return scoring, scoring.level(self._length, seconds / period * len(self.setup.first_bins))

    def _adopt(self, learnt: tuple[Scoring, Level]) -> None:
        self._scoring, self._level = learnt
        self._scene.sums.toll = self._level.toll
        self._unrest.reset(self.setup)

    def _restrained(self, level: Level) -> Level:
        """A target that came and went looks like a burst, and would raise the level for the next.

        So the level rises only slowly, unless the whole sea has changed.
        """
        if self._unrest.calm_for < _CHANGE_SECONDS:
            self._settled = level
            return level
        most = self._settled
        sums = np.minimum(level.sums, _MOST_RISE * most.sums)
        self._settled = most._replace(sums=most.sums + _CREEP * (sums - most.sums))
        return level._replace(sums=sums, toll=max(level.toll, most.toll / _MOST_RISE))

    def _arm(self, armed: Armed) -> Iterable[Notice]:
        """The tracks carry on under a new detector, whose statistics get their own scores."""
        if (learnt := self._learn(armed)) is None or (clutter := armed.on_clutter) is None:
            self._scoring = None
            yield Notice("There are no tracks: their level needs clutter to be set on.")
            return
        self._adopt(learnt)
        self._settled = self._level
        rate, period = self.settings.false_per_hour, self.setup.frame_period
        yield Notice(
            f"Tracks are confirmed at a level for {rate:g} false an hour. It is extrapolated from "
            f"{len(clutter) * period:.3g} s of clutter, with a standard error of "
            f"{100 * self._level.error:.0f} %."
        )

    def process(self, batch: Scores) -> Iterable[Tracks]:
        if self._resumes not in (None, batch.span.resumes):
            # The run that made this recording was resumed here, and so lost its tracks.
            toll = self._scene.sums.toll
            self._clear(self.setup, self._scene.n_confirmed)
            self._scene.sums.toll = toll
        self._resumes = batch.span.resumes
        rows: list[dict[str, Any]] = []
        pulses: list[np.ndarray] = []
        for track, echoes in self._advance(batch) if self._scoring else ():
            rows.append(self._row(track, batch.span.epoch))
            pulses.append(self._pulses(track, echoes))
        size = self._length * self.setup.design.n_pulses
        yield Tracks(
            batch.span, rows, np.array(pulses, np.complex64).reshape(-1, size), bool(self._scoring)
        )

    def _advance(self, batch: Scores) -> Iterator[tuple[Track, list[np.ndarray]]]:
        """Yields each track at the end of each step, with the step's cells."""
        first, stop = batch.span.first_frame, batch.span.stop
        if self._tally.n_frames and first // self._length > (self._until - 1) // self._length:
            yield from self._step()  # a gap has cut it short
        if self._next and self._next_from is None:
            self._next_from = (first // self._length + _RENEWAL_STEPS) * self._length
        reports = {
            f: list(r) for f, r in itertools.groupby(self.reports(batch), lambda r: r["frame"])
        }
        cuts = [first, *range((first // self._length + 1) * self._length, stop, self._length), stop]
        for low, high in itertools.pairwise(cuts):
            part = slice(low - first, high - first)
            if self._next and low >= (self._next_from or 0):
                if learnt := self._next.result():
                    self._adopt((learnt[0], self._restrained(learnt[1])))
                self._next = None
            assert self._scoring is not None
            self._tally.add(self._scoring, batch.statistic[part])
            self._echoes += [] if batch.echoes is None else [batch.echoes[part]]
            self._reports += [
                report for frame in range(low, high) for report in reports.get(frame, ())
            ]
            self._until = high
            if high % self._length == 0:
                yield from self._step()

    def _step(self) -> Iterator[tuple[Track, list[np.ndarray]]]:
        tally, level, period = self._tally, self._level, self.setup.frame_period
        count, seconds = tally.n_frames, (self._until - self._latest) * period
        means, unmistakable = tally.result()
        unrest = self._unrest(means, seconds, self._scene.tracked())
        gain = count * (means - DRIFT - unrest) / level.sums
        quick = min(period / _UNMISTAKABLE_SECONDS, 1 / _UNMISTAKABLE_FRAMES)
        gain += unmistakable * (quick - (CAP - DRIFT) / level.sums).clip(0)
        upset = self._unrest.upset
        self._scene.advance(Step(count, seconds, means, gain, level.usual, upset, self._reports))
        echoes, self._latest = self._echoes, self._until
        self._tally, self._echoes, self._reports = Tally(), [], []
        return ((track, echoes) for track in self._scene.tracks)

    def _row(self, track: Track, epoch: float) -> dict[str, Any]:
        stream, frame = self.setup.stream, self._latest - 1
        seconds = frame * self.setup.frame_period
        doppler = wrapped(track.doppler, stream.prf)
        return {
            "time": f"{datetime.fromtimestamp(epoch + seconds, UTC):%Y-%m-%dT%H:%M:%S.%fZ}",
            "seconds": round(stream.offset + seconds, 6),
            "frame": frame,
            "track": track.number,
            "bin": _plain(np.clip(track.bin, stream.bins[0], stream.bins[-1]), 2),
            "range_m": _plain(np.interp(track.bin, stream.bins, stream.ranges), 1),
            "doppler_hz": _plain(doppler, 1),
            "speed_m_s": _plain(stream.speeds(doppler), 2),
            "strength_db": _plain(track.strength, 1),
            "extent_bins": round(track.extent),
            "coasting": int(track.coasting),
        }

    def _pulses(self, track: Track, echoes: list[np.ndarray]) -> np.ndarray:
        """Those of its bin in the step, without the interference; NaN where there are none."""
        basis = self.setup.calibration.basis
        pulses = np.full((self._length, len(basis)), np.nan, np.complex64)
        if echoes:
            at = np.abs(self.setup.stream.bins - track.bin).argmin()
            cells = np.concatenate([part[:, at] for part in echoes])
            pulses[-len(cells) :] = cells @ basis.T if basis.shape[1] < len(basis) else cells
        return pulses.ravel()


def _plain(value: Any, decimals: int) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), decimals) + 0.0
