"""Fixed echoes: land, structures and a receiver's DC offset.

Such a return neither moves nor bobs. It keeps one phase, and so adds up in its bin's mean, where
the sea and any target cancel.
"""

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel

MEMORY_SECONDS = 4.0  # A fixed echo is the mean over about this long,
FEWEST_AVERAGED = 20  # and over at least so many independent stretches.
FLUTTER = 0.03  # A fixed echo spreads at most this share of its power over other Dopplers.
_BRIEF_SECONDS = 0.1  # The memory of a second mean, which shows what the bin holds just now.
_NEW_SHARE = 0.1  # A long mean with under this share of the brief one's power has met a new echo.
_OVER_SEA = 2.0  # A fixed echo is listed if it has this many times the variance of the brief mean.

_BIN = np.dtype(
    [
        ("long_power", "f8"),
        ("variance", "f8"),  # of the brief mean about the long one
        ("since", "i8"),  # the latest frame in which the bin's echo was new
        ("count", "i8"),  # of its usable frames
    ],
    align=True,
)


class FixedEchoes:
    """A zero-Doppler clutter map, which keeps the running complex mean of each bin and channel."""

    def __init__(self, n_bins: int, n_channels: int, frame_seconds: float) -> None:
        self._brief_frames = max(_BRIEF_SECONDS / frame_seconds, 1.0)
        self._long_frames = max(MEMORY_SECONDS / frame_seconds, FEWEST_AVERAGED)
        self._means = np.zeros((2, n_bins, n_channels), np.complex128)
        self._bins = np.zeros(n_bins, _BIN)

    def learn(self, pulses: Array, first_frame: int) -> tuple[Array, Array]:
        """Take in pulses (frames, bins, channels, N).

        Returns two arrays (frames, bins): the power of each bin's fixed echo as it stood at each
        frame, and the frame since which that echo has been there.
        """
        powers = np.empty(pulses.shape[:2], np.float32)
        since = np.empty(pulses.shape[:2], np.int64)
        memories = (self._long_frames, self._brief_frames)
        pulses = frozen(pulses, np.complex64)
        _learn(pulses, first_frame, memories, self._means, self._bins, powers, since)
        return powers, since

    def listed(self) -> Array:
        """Return the power of each bin's fixed echo where it stands over the sea, and else 0."""
        bins = self._bins
        is_settled = bins["count"] >= 0.75 * self._long_frames
        stands_out = bins["long_power"] > _OVER_SEA * bins["variance"]
        return np.where(is_settled & stands_out, bins["long_power"], 0.0)


@kernel
def _learn(
    pulses: Array,
    first_frame: int,
    memories: tuple,
    means: Array,
    bins: Array,
    powers: Array,
    since: Array,
) -> None:
    n_frames, n_bins, n_channels, n_pulses = pulses.shape
    long_frames, brief_frames = memories
    for frame in range(n_frames):
        for position in range(n_bins):
            state = bins[position]
            if np.isfinite(pulses[frame, position, 0, 0].real):
                state.count += 1
                long_weight = 1 / min(state.count, long_frames)
                brief_weight = 1 / min(state.count, brief_frames)
                long_power = 0.0
                brief_power = 0.0
                apart = 0.0
                for channel in range(n_channels):
                    total = np.complex64(0)
                    for pulse in range(n_pulses):
                        total += pulses[frame, position, channel, pulse]
                    mean = total * (1 / n_pulses)
                    long = means[0, position, channel]
                    long += long_weight * (mean - long)
                    brief = means[1, position, channel]
                    brief += brief_weight * (mean - brief)
                    means[0, position, channel] = long
                    means[1, position, channel] = brief
                    long_power += long.real**2 + long.imag**2
                    brief_power += brief.real**2 + brief.imag**2
                    apart += (brief - long).real ** 2 + (brief - long).imag ** 2
                state.long_power = long_power / n_channels
                state.variance += long_weight * (apart / n_channels - state.variance)
                if long_power < _NEW_SHARE * brief_power or state.count == 1:
                    state.since = first_frame + frame
            powers[frame, position] = state.long_power
            since[frame, position] = state.since
