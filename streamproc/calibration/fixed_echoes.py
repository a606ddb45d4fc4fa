"""Finding the bins that hold a fixed echo: land, a structure or a receiver's DC offset.

Such an echo keeps its phase, so a slow running mean holds all of it. The sea, noise and whatever
moves or bobs average out, and leave far more in a brief mean than in a slow one. So a bin has a
fixed echo if, most of the time, its slow mean is stronger than a brief mean of all the rest.
"""

import numpy as np

from streamproc.arrays import frozen
from streamproc.detection.cancellation import memory_pulses
from streamproc.kernels.fixed_echoes import compare_means
from streamproc.model.messages.calibration import Clutter, FixedEchoes

_BRIEF = 0.1  # This is the brief mean's memory, as a share of the slow one's.
_MARGIN = 2.0  # The slow mean must have this many times the brief one's power,
_MOST_OF_THE_TIME = 2 / 3  # in this share of the frames, which leaves time for targets to pass.


def find_fixed_echoes(clutter: Clutter) -> FixedEchoes | None:
    """Return the fixed echoes of some clutter, or None if it has none or is too brief to tell."""
    stream = clutter.stream
    n_frames, length, n_bins = clutter.samples.shape
    n_pulses = length // stream.n_channels
    memory = memory_pulses(stream.prf)
    if (np.ptp(clutter.frames) + 1) * n_pulses < memory:
        return None
    # Of a wide swath only short stretches are kept, which together may not fill the memory.
    slow_pulses = min(memory, n_frames * n_pulses / 2)
    brief_pulses = max(_BRIEF * slow_pulses, 1.0)
    samples = frozen(clutter.samples, np.complex128).reshape(n_frames, -1, n_pulses, n_bins)
    slow, brief = compare_means(samples, slow_pulses, brief_pulses)

    holds = slow > _MARGIN * brief
    n_holding = holds.sum(axis=0)
    # A bin that is mostly unusable has too few frames to be judged on them alone.
    n_judged = np.maximum(np.isfinite(slow).sum(axis=0), slow_pulses / n_pulses)
    is_fixed = n_holding >= _MOST_OF_THE_TIME * n_judged
    if not is_fixed.any():
        return None
    if clutter.gains is not None:
        slow /= clutter.gains**2
    powers = slow.sum(axis=0, where=holds)[is_fixed] / n_holding[is_fixed]
    return FixedEchoes(stream.bins[is_fixed], powers)
