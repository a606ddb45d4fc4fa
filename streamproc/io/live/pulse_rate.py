"""The PRF that a producer's times show, where that is not the one that the chain was given."""

from collections import deque

import numpy as np

_SECONDS = 2.0  # of times that are kept, if they come often
_SAME = 0.01  # the share by which two PRFs may differ and count as one
_LEAST_SECONDS = 0.01  # by which the times must have left the count
_MOST_FACTOR = 10.0  # beyond which they are those of sending, from a producer that is catching up
_LEAST_MARGIN, _CHANCE = 10.0, 1e-4


class PulseRate:
    """Times that lie on a straight line, at another slope than the PRF's, show another PRF.

    Neither jitter nor a step of the clock gives such a line. The fewer the times, the straighter
    it has to be, so exact ones show a change soonest.
    """

    def __init__(self, prf: float) -> None:
        self._prf = prf
        self._stamps: deque[tuple[int, float]] = deque()
        self._agreed = False
        self.other: float | None = None  # the PRF that the latest times show, if it differs

    @property
    def changed(self) -> bool:
        """A rate that never agreed may only be the pace of a producer that stamps as it sends."""
        return self._agreed and self.other is not None

    @property
    def problem(self) -> str | None:
        if self.other is None:
            return None
        if self.changed:
            return (
                f"The PRF has changed from {self._prf:g} to {self.other:.4g} Hz, by the producer's "
                "times. Nothing is tested until it is back: start a new run with that source.prf."
            )
        return (
            f"The producer's times show a PRF of {self.other:.4g} Hz, and source.prf is "
            f"{self._prf:g}. If they are right, every Doppler is wrong."
        )

    def restart(self) -> None:
        self._stamps.clear()

    def add(self, pulse: int, utc: float) -> None:
        stamps = self._stamps
        stamps.append((pulse, utc))
        while len(stamps) > 4 and pulse - stamps[1][0] > _SECONDS * self._prf:
            stamps.popleft()
        if len(stamps) < 3:
            return
        if self._is_near(stamps[-3], self._prf) and self._is_near(stamps[-2], self._prf):
            self._agreed, self.other = True, None
        elif not (self.other and self._is_near(stamps[-2], self.other)):
            back = self._is_near(stamps[0], self._prf)  # which jittering times show only so
            self._agreed |= back and pulse - stamps[0][0] > _SECONDS * self._prf
            self.other = self._steady_rate() or (None if back else self.other)

    def _is_near(self, earlier: tuple[int, float], prf: float) -> bool:
        pulses, seconds = (now - then for now, then in zip(self._stamps[-1], earlier, strict=True))
        return abs(seconds * prf - pulses) <= _SAME * pulses

    def _steady_rate(self) -> float | None:
        pulses, times = (np.array(self._stamps)[::-1] - self._stamps[-1]).T
        count = 3
        while count <= len(times):
            n_pulses, seconds = -pulses[count - 1], -times[count - 1]
            if n_pulses / _MOST_FACTOR < seconds * self._prf < n_pulses * _MOST_FACTOR:
                departure = abs(seconds - n_pulses / self._prf)
                scatter = np.abs(times[:count] - pulses[:count] * seconds / n_pulses).max()
                margin = max(_CHANCE ** (-1 / (count - 2)), _LEAST_MARGIN)
                if departure > max(margin * scatter, _SAME * seconds, _LEAST_SECONDS):
                    return float(n_pulses / seconds)
            count += count // 2
        return None
