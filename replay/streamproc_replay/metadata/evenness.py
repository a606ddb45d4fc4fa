"""Whether uneven times are those of uneven pulses, or only those of a poor clock."""

import numpy as np

_FEWEST_STEPS = 16
_HARMLESS = 0.02  # a scatter of the steps over their mean, whose ghosts are about 30 dB down
_WILD = 0.1  # likewise, for steps that vary at random
_LONGEST_PATTERN = 64  # pulses
_SUMMED = 16  # steps, over which a drift is told from jitter


def is_staggered(steps: np.ndarray, grain: float) -> bool:
    """Whether the seconds between pulses vary in a pattern that repeats, as jitter does not.

    `grain` is the rounding error of the type in which the times were stored.
    """
    if not _vary(steps, grain, _HARMLESS):
        return False
    lags = range(1, min(_LONGEST_PATTERN, len(steps) // 2) + 1)
    return any(np.std(steps[lag:] - steps[:-lag]) < 0.7 * steps.std() for lag in lags)


def wanders(steps: np.ndarray, grain: float) -> bool:
    """Whether the steps vary widely at random, and their errors add up, as jitter's do not.

    A sum of n independent steps scatters √n times as much as one. With jitter it scatters the same.
    """
    if len(steps) < 8 * _SUMMED or not _vary(steps, grain, _WILD):
        return False
    sums = np.convolve(steps, np.ones(_SUMMED), "valid")
    return bool(sums.std() > 0.6 * np.sqrt(_SUMMED) * steps.std())


def _vary(steps: np.ndarray, grain: float, share: float) -> bool:
    """Whether they scatter by some share of their mean, and rounding does not explain that."""
    if len(steps) < _FEWEST_STEPS or steps.std() < max(share * steps.mean(), grain):
        return False
    if steps.min() < 0.1 * steps.mean():
        return False  # The clock is slower than the pulses, or stamps them a packet at a time.
    # Even times that are rounded to some decimals have steps that differ by one in the last.
    spread = float(np.ptp(steps))
    last_decimal = 10.0 ** round(np.log10(spread))
    return abs(spread - last_decimal) > 0.01 * last_decimal + 2 * grain
