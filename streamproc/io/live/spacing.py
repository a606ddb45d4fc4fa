"""How a producer's pulses are spaced: their usual step, its jitter, and whether it is even."""

import math

import numpy as np

from streamproc.arrays import Array

MOST_JITTER_SECONDS = 0.05  # a time that is earlier than this belongs to a clock that was set
_KEPT_STEPS = 64
_JITTER_MARGIN = 4.0
_JITTER_FADING = 0.99  # with each message
# Until some messages have shown their jitter, the step between two may be this much too long.
_FIRST_MESSAGES, _FIRST_ALLOWANCE_SECONDS = 8, 0.005
_EXACT = 0.05  # steps whose quartiles differ by a smaller share are taken at their word
_LONGEST_PATTERN = 8  # steps, after which a stagger repeats
_LEAST_STAGGER = 0.02  # of a step
_ROUNDING_SECONDS = 2e-6  # of times in microseconds, or of seconds since 1970 in a double
_TICK_SECONDS = 0.001  # to which many clocks round


def _is_in_ticks(steps: Array) -> bool:
    ticks = steps / _TICK_SECONDS
    return bool((abs(ticks - ticks.round()) < _ROUNDING_SECONDS / _TICK_SECONDS).all())


class Spacing:
    """Learns from the steps between pulses which of them are too long to be jitter.

    Jitter makes steps too short as often as too long, and a pause never makes one too short. So
    the short ones tell how much to allow.
    """

    def __init__(self, prf: float) -> None:
        self._nominal = 1 / prf
        self._steps = np.empty(0)  # the latest ones, in seconds
        self._jitter = 0.0
        self._n_messages = 0
        self.usual = self._nominal
        self.stagger: tuple[float, float] | None = None  # the shortest and the longest step

    def breaks(self, steps: Array) -> Array:
        """Return which of a message's steps break the train. The first leads into the message.

        A step is NaN where it is not known.
        """
        known = steps[np.isfinite(steps)]
        self._steps = np.concatenate([self._steps[-_KEPT_STEPS:], known])
        self._n_messages += 1
        if not len(self._steps):
            return np.zeros(len(steps), bool)
        ordered = np.sort(self._steps)
        low, middle, high = ordered[(len(ordered) - 1) * np.arange(1, 4) // 4]
        is_exact = len(ordered) > 4 and high - low < _EXACT * middle
        is_rounded = _is_in_ticks(ordered) and not _is_in_ticks(np.array(self._nominal))
        if is_rounded and abs(middle - self._nominal) < _TICK_SECONDS:
            is_exact = False
        self.usual = float(middle) if is_exact else self._nominal

        shortfalls = self.usual - known
        shortfall = shortfalls.max(initial=0, where=shortfalls < MOST_JITTER_SECONDS)
        self._jitter = max(shortfall, _JITTER_FADING * self._jitter)
        allowance = max(self.usual / 2, _JITTER_MARGIN * self._jitter)
        if is_rounded:
            allowance = max(allowance, _TICK_SECONDS)
        if middle == 0:  # The clock ticks more slowly than the pulses come.
            allowance = max(allowance, 2 * ordered.min(initial=math.inf, where=ordered > 0))
        self.stagger = self._stagger(allowance)

        excess = steps - self.usual
        is_break = excess > allowance
        if self._n_messages <= _FIRST_MESSAGES:
            is_break[0] &= excess[0] > _FIRST_ALLOWANCE_SECONDS
        return np.asarray(is_break | (excess < -MOST_JITTER_SECONDS))

    def _stagger(self, allowance: float) -> tuple[float, float] | None:
        """Steps that differ in a pattern are staggered. Jitter has no pattern."""
        steps = self._steps[-_KEPT_STEPS:]
        if len(steps) < _KEPT_STEPS:
            return None
        inner = steps[abs(steps - self.usual) <= allowance]
        if len(inner) < _KEPT_STEPS / 2:
            return None
        changes = np.sort(abs(np.diff(inner)))
        change = changes[3 * len(changes) // 4]
        if change < max(_LEAST_STAGGER * self.usual, _ROUNDING_SECONDS) or inner.min() <= 0:
            return None
        if _is_in_ticks(inner) and np.ptp(inner) < 1.5 * _TICK_SECONDS:
            return None  # Times in whole milliseconds make a pattern too.
        for lag in range(2, _LONGEST_PATTERN + 1):
            if np.mean(abs(inner[lag:] - inner[:-lag]) < change / 50) > 0.75:
                return float(inner.min()), float(inner.max())
        return None
