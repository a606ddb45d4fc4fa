"""How a producer's count of pulses is tied to the run's."""

import contextlib
import time
from pathlib import Path
from typing import NamedTuple

from streamproc.files import save_state, stored_state
from streamproc.io.live.pauses import Rhythm
from streamproc.io.storage.checkpoints import Resumption


class Rejoined(NamedTuple):
    position: int  # in the run's count of pulses
    stretch: int
    utc: float | None


class Anchor:
    """Kept on disk, so that a resumed run can tell exactly how many pulses it has missed."""

    def __init__(
        self,
        file: Path | None,
        resumed: Resumption | None,
        n_pulses: int,
        prf: float,
        rhythm: Rhythm | None = None,
    ) -> None:
        self._file, self.resumed, self._n_pulses, self._prf = file, resumed, n_pulses, prf
        self.producer: str | None = None  # the name of its stream, if its protocol has one
        self._earlier: tuple[str | None, int, int] = (None, 0, 0)
        self._rhythm = rhythm
        self._first: tuple[int, float] | None = None  # the count's first pulse, and its time
        self._started: float | None = None
        if file and resumed:
            with stored_state(file) as state:
                if state:
                    self._earlier = (state["producer"], int(state["shift"]), int(state["stretch"]))
                    self._first = state.get("first")
                    self._started = state.get("started")

    @property
    def started(self) -> float:
        """The time of the run's first pulse."""
        return self._started or 0.0

    def begin(self, first_pulse: int, utc: float) -> None:
        """A count begins with this pulse, at this time."""
        self._first = (first_pulse, utc)
        if self._started is None:
            self._started = utc

    def rejoin(self, first_pulse: int, utc: float | None) -> Rejoined:
        """Place the first pulse after the gap: by the count if that ran on, or else by the time."""
        resumed, self.resumed = self.resumed, None
        assert resumed is not None
        producer, shift, stretch = self._earlier
        position = first_pulse + shift
        unused = position >= resumed.unused_frame * self._n_pulses
        ran_on = producer is not None and producer == self.producer
        if ran_on and unused and not resumed.dwell:
            if utc is None and resumed.epoch is not None and stretch == resumed.stretch:
                utc = resumed.epoch + position / self._prf
            return Rejoined(position, stretch, utc)
        if ran_on and utc is None:
            utc = self._time_by_rhythm(first_pulse)
        frame = resumed.frame_at(time.time() if utc is None else utc, self._n_pulses / self._prf)
        if ran_on and resumed.dwell:
            return Rejoined(frame * self._n_pulses, max(stretch, resumed.stretch), utc)
        return Rejoined(frame * self._n_pulses, max(stretch, resumed.stretch) + 1, utc)

    def _time_by_rhythm(self, pulse: int) -> float | None:
        if not (self._rhythm and self._first):
            return None
        first, utc = self._first
        paused = self._rhythm.paused_before(pulse) - self._rhythm.paused_before(first)
        return utc + (pulse - first) / self._prf + paused

    def tie(self, shift: int, stretch: int) -> None:
        """From now on, the run's count is the producer's plus `shift`."""
        if self._file:
            state: dict[str, object] = {
                "producer": self.producer,
                "shift": shift,
                "stretch": stretch,
            }
            state |= {"first": self._first, "started": self._started}
            with contextlib.suppress(OSError):  # then a gap is measured by the clock
                save_state(self._file, state)
