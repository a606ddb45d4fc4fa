"""The running means that find fixed echoes and take them out, pulse by pulse.

Samples are (frames, channels, N, bins). A cell that is not finite is passed over.
"""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine


@kernel
def compare_means(samples: Array, slow_pulses: float, brief_pulses: float) -> tuple[Array, Array]:
    """Return two powers (frames, bins), at the end of each frame and averaged over the channels.

    The first is that of a slow running mean. The second is that of a brief running mean of what
    the slow one leaves. Both are NaN where the cell is not finite.
    """
    n_frames, n_channels, n_pulses, n_bins = samples.shape
    slow_powers = np.zeros((n_frames, n_bins))
    brief_powers = np.zeros((n_frames, n_bins))
    slow_means = np.zeros((n_channels, n_bins), np.complex128)
    brief_means = np.zeros((n_channels, n_bins), np.complex128)
    counts = np.zeros(n_bins)
    for frame in range(n_frames):
        for position in range(n_bins):
            if not _is_finite(samples, frame, position):
                slow_powers[frame, position] = np.nan
                brief_powers[frame, position] = np.nan
                continue
            for channel in range(n_channels):
                slow = slow_means[channel, position]
                brief = brief_means[channel, position]
                for pulse in range(n_pulses):
                    count = counts[position] + pulse + 1
                    sample = samples[frame, channel, pulse, position]
                    slow += (sample - slow) * (1 / min(count, slow_pulses))
                    brief += (sample - slow - brief) * (1 / min(count, brief_pulses))
                slow_means[channel, position] = slow
                brief_means[channel, position] = brief
                slow_powers[frame, position] += _power(slow) / n_channels
                brief_powers[frame, position] += _power(brief) / n_channels
            counts[position] += n_pulses
    return slow_powers, brief_powers


@kernel
def subtract_means(
    samples: Array,
    positions: Array,
    memory: float,
    counts: Array,
    means: Array,
    mean_errors: Array,
    error_powers: Array,
) -> None:
    """Subtract a running mean from the bins at some positions, in place.

    The last four arrays are the state, with a row for each position. The memory is in pulses.
    """
    n_frames, n_channels, n_pulses, _ = samples.shape
    smoothing = 1 / memory
    for frame in range(n_frames):
        for row, position in enumerate(positions):
            if not _is_finite(samples, frame, position):
                continue
            if counts[row] == 0:
                for channel in range(n_channels):
                    means[row, channel] = samples[frame, channel, 0, position]
            for pulse in range(n_pulses):
                counts[row] += 1
                error_power = 0.0
                bias_power = 0.0
                for channel in range(n_channels):
                    error = samples[frame, channel, pulse, position] - means[row, channel]
                    mean_errors[row, channel] += smoothing * (error - mean_errors[row, channel])
                    error_power += _power(error)
                    bias_power += _power(mean_errors[row, channel])
                error_powers[row] += smoothing * (error_power - error_powers[row])
                gain = 1 / min(counts[row], memory)
                if bias_power > gain * error_powers[row] > 0:
                    gain = min(bias_power / error_powers[row], 1.0)
                # The mean's own error adds to the noise. This factor takes that power out again.
                scale = np.sqrt(1 - gain)
                for channel in range(n_channels):
                    error = samples[frame, channel, pulse, position] - means[row, channel]
                    means[row, channel] += gain * error
                    samples[frame, channel, pulse, position] = scale * error


@routine
def _is_finite(samples: Array, frame: int, position: int) -> bool:
    total = 0.0
    for channel in range(samples.shape[1]):
        for pulse in range(samples.shape[2]):
            total += _power(samples[frame, channel, pulse, position])
    return bool(np.isfinite(total))


@routine
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2
