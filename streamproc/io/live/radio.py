"""A radio's own clock, which alone shows the samples that it lost.

After an overflow a USRP's item index runs on, and the next sample is tagged with its time.
"""

import math
from collections.abc import Iterator

from streamproc.io.live.framing import LONGEST_GAP_SECONDS
from streamproc.io.live.gnuradio import Stamp
from streamproc.io.live.pauses import Rhythm
from streamproc.runtime.messages import Notice


class RadioClock:
    """Positions count the stream's samples, lost ones included."""

    def __init__(self, n_bins: int, prf: float, rhythm: Rhythm | None = None) -> None:
        self._rhythm = rhythm
        self._n_bins, self._nominal_rate = n_bins, n_bins * prf
        self._rate, self._step = self._nominal_rate, 1
        self._latest: Stamp | None = None
        self._latest_rate = self._rate  # the one that held when it was stamped
        self._first_rate: float | None = None
        self.lost = 0

    @property
    def is_set(self) -> bool:
        return self._latest is not None

    def take_rate(self, rate: float) -> Iterator[Notice]:
        """A later rate changes the pulses' times, which then show the new PRF."""
        self._first_rate = first = self._first_rate or rate
        if math.isclose(first, self._nominal_rate, rel_tol=0.01):
            self._rate = rate
            return
        self._rate = self._nominal_rate * rate / first
        if self._step == 1:
            # The flowgraph keeps only some samples, so only its pulses can be counted.
            self._step = self._n_bins
            yield Notice(
                f"The radio's rx_rate is {rate:g}, and source.prf × source.n_bins is "
                f"{self._nominal_rate:g}. Overflows are counted in whole pulses, and range "
                "alignment cannot be checked after one."
            )

    def take_stamp(self, stamp: Stamp, samples_per_item: float) -> Iterator[Notice]:
        """A time that goes back, or far ahead, is a clock that was set: nothing was lost.

        A block that makes vectors rounds each tag to a whole one. So a difference of under an item
        is no gap, and one that is not whole items may be wrong by as much.
        """
        before, rate = self._latest, self._latest_rate
        self._latest, self._latest_rate = stamp, self._rate
        if not before:
            return
        seconds = stamp.seconds - before.seconds + (stamp.fraction - before.fraction)
        missing = seconds * rate - (stamp.item - before.item) * samples_per_item
        if self._rhythm:
            earlier = before.item * samples_per_item + self.lost
            later = stamp.item * samples_per_item + self.lost
            missing = self._missing_in_bursts(self._rhythm, earlier, later, seconds)
        if max(samples_per_item, 1) - 0.5 < missing <= LONGEST_GAP_SECONDS * rate:
            self.lost += (lost := round(missing / self._step) * self._step)
            if samples_per_item > 1 and lost % samples_per_item:
                yield Notice(
                    f"The radio lost about {lost:,} samples, and vectors do not show exactly how "
                    "many, so range alignment may be lost. Send single samples to the sink."
                )

    def _missing_in_bursts(
        self, rhythm: Rhythm, earlier: float, later: float, seconds: float
    ) -> float:
        """Return the samples that were lost between two positions which are so far apart in time.

        A burst may start a little early or late, so one that ended whole is followed by whole ones.
        """
        per_dwell = rhythm.dwell_pulses * self._n_bins
        elapsed = earlier % per_dwell / self._rate + seconds  # since the earlier one's dwell began
        n_dwells = (elapsed + rhythm.pause_seconds / 2) // rhythm.dwell_seconds
        within = (elapsed - n_dwells * rhythm.dwell_seconds) * self._rate
        if later % per_dwell == 0:
            within = 0
        return (earlier // per_dwell + n_dwells) * per_dwell + within - later

    def time_of(self, position: int, samples_per_item: float) -> float | None:
        if not (stamp := self._latest):
            return None
        since = position - self.lost - stamp.item * samples_per_item
        time = stamp.seconds + stamp.fraction + since / self._rate
        if rhythm := self._rhythm:
            time += rhythm.paused_before(position / self._n_bins)
            time -= rhythm.paused_before((position - since) / self._n_bins)
        return time if 0 <= time < 1e11 else None
