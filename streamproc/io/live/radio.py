"""A radio's own clock, which alone shows the samples that it lost.

After an overflow a USRP's item index runs on, and the next sample is tagged with its time.
"""

import math
from collections.abc import Iterator

from streamproc.io.live.framing import LONGEST_GAP_SECONDS
from streamproc.io.live.gnuradio import Stamp
from streamproc.runtime.messages import Notice


class RadioClock:
    """Positions count the stream's samples, lost ones included."""

    def __init__(self, n_bins: int, prf: float) -> None:
        self._n_bins, self._nominal_rate = n_bins, n_bins * prf
        self._rate, self._step = self._nominal_rate, 1
        self._latest: Stamp | None = None
        self.lost = 0

    @property
    def is_set(self) -> bool:
        return self._latest is not None

    def take_rate(self, rate: float) -> Iterator[Notice]:
        if math.isclose(rate, self._nominal_rate, rel_tol=0.01):
            self._rate, self._step = rate, 1
        elif self._step == 1:
            # The flowgraph keeps only some samples, so only its pulses can be counted.
            self._rate, self._step = self._nominal_rate, self._n_bins
            yield Notice(
                f"The radio's rx_rate is {rate:g}, and source.prf × source.n_bins is "
                f"{self._nominal_rate:g}. Overflows are counted in whole pulses, and range "
                "alignment cannot be checked after one."
            )

    def take_stamp(self, stamp: Stamp, samples_per_item: float) -> None:
        """A time that goes back, or far ahead, is a clock that was set: nothing was lost."""
        if before := self._latest:
            seconds = stamp.seconds - before.seconds + (stamp.fraction - before.fraction)
            missing = seconds * self._rate - (stamp.item - before.item) * samples_per_item
            if 0 < missing <= LONGEST_GAP_SECONDS * self._rate:
                self.lost += round(missing / self._step) * self._step
        self._latest = stamp

    def time_of(self, position: int, samples_per_item: float) -> float | None:
        if not (stamp := self._latest):
            return None
        since = position - self.lost - stamp.item * samples_per_item
        time = stamp.seconds + stamp.fraction + since / self._rate
        return time if 0 <= time < 1e11 else None
