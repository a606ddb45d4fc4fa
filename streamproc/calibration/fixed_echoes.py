"""Finding the bins that hold a fixed echo: land, a structure or a receiver's DC offset.

Such an echo keeps its phase, so a slow running mean holds all of it. The sea, noise and whatever
moves or bobs average out, and leave far more in a brief mean than in a slow one. So a bin has a
fixed echo if, most of the time, its slow mean is stronger than a brief mean of all the rest.

Some radars give each burst a new phase. A fixed echo then keeps its amplitude from one burst to
the next, and its phase within each.
"""

import numpy as np

from streamproc.arrays import Array, frozen, power
from streamproc.detection.cancellation import memory_pulses
from streamproc.kernels.fixed_echoes import compare_means
from streamproc.model.medians import known_quantile
from streamproc.model.messages.calibration import Clutter, FixedEchoes

_BRIEF = 0.1  # This is the brief mean's memory, as a share of the slow one's.
_MARGIN = 2.0  # The slow mean must have this many times the brief one's power,
_MOST_OF_THE_TIME = 2 / 3  # in this share of the frames, which leaves time for targets to pass.
_FEWEST_DWELLS = 4
_STEADY = 0.15  # An echo's amplitude usually strays by under this share. Speckle's does by 0.39.
_TURNING = 4.0  # A target's phase changes within a burst by over so many times its amplitude,
_PHASE_NOISE = 0.03  # and by over so many radians.


def find_fixed_echoes(clutter: Clutter) -> FixedEchoes | None:
    """Return the fixed echoes of some clutter, or None if it has none or is too brief to tell."""
    powers = _coherent_powers(clutter)
    within_bursts = _powers_within_bursts(clutter)
    is_rephased = within_bursts > _MARGIN * powers
    powers[is_rephased] = within_bursts[is_rephased]
    if not powers.any():
        return None
    bins = clutter.stream.bins
    return FixedEchoes(bins[powers > 0], powers[powers > 0], tuple(bins[is_rephased].tolist()))


def _coherent_powers(clutter: Clutter) -> Array:
    """Return the power of each bin's echo if that keeps one phase throughout, and else 0."""
    stream = clutter.stream
    n_frames, length, n_bins = clutter.samples.shape
    n_pulses = length // stream.n_channels
    memory = memory_pulses(stream)
    if (np.ptp(clutter.frames) + 1) * n_pulses < memory:
        return np.zeros(n_bins)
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
    if clutter.gains is not None:
        slow /= clutter.gains**2
    return np.where(is_fixed, slow.sum(axis=0, where=holds) / n_holding.clip(1), 0.0)


def _powers_within_bursts(clutter: Clutter) -> Array:
    """Return the power of each bin's echo if that is steady and stands still, and else 0."""
    n_channels = clutter.stream.n_channels
    n_frames, length, n_bins = clutter.samples.shape
    if clutter.dwells is None or len(clutter.stretches) < _FEWEST_DWELLS or length < 2 * n_channels:
        return np.zeros(n_bins)
    pulses = clutter.samples.reshape(n_frames, n_channels, -1, n_bins)
    if clutter.gains is not None:
        pulses = pulses / clutter.gains[:, None, None]
    halves = np.array(
        [_means_of_halves(dwell) for dwell in np.split(pulses, clutter.stretches[1:])]
    )
    means = halves.mean(axis=1)
    amplitudes = np.sqrt(power(means).mean(axis=1))
    changes = ((halves[:, 1] - halves[:, 0]) * means.conj()).mean(axis=1)

    def usual(values: Array) -> Array:
        return known_quantile(values, 0.5)

    amplitude = usual(amplitudes)
    is_steady = usual(abs(amplitudes - amplitude)) < _STEADY * amplitude
    by_chance = _TURNING * usual(abs(changes.real))
    phase_noise = _PHASE_NOISE * amplitude**2
    bobs = usual(abs(changes.imag)) > by_chance + phase_noise
    drifts = abs(usual(changes.imag)) > 2 * by_chance / np.sqrt(len(changes)) + phase_noise
    return np.where(is_steady & ~bobs & ~drifts, amplitude**2, 0.0)


def _means_of_halves(dwell: Array) -> Array:
    """Return the mean (channels, bins) of each half of a dwell (frames, channels, N, bins)."""
    pulses = np.concatenate(list(dwell), axis=1)
    return np.array([half.mean(axis=1, dtype=complex) for half in np.array_split(pulses, 2, 1)])
