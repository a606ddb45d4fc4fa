"""McMaster's receiver correction, in a running form for streams that have no end to wait for."""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine

_OUTLIER = 30.0  # a cell with this many times the bin's variance is not learnt from
_SETTLED = 5  # frames that it takes to know that variance
_FALL = 50.0  # a block with this many times less variance shows a step
_SHIFT = 2.0  # as does one whose mean has moved by this many variances
_EVIDENCE = 6  # bins × blocks that must agree, since the sea in one bin can look like a step
_LONE_BLOCKS = 15  # a step that most bins do not share is taken for a target, for this long


class RunningCorrection:
    """Brings I and Q of each bin to mean 0 and deviation 1, and takes out their correlation.

    The moments are those of all frames so far, until there are `memory` of them; from then on they
    fade with that time constant. A cell that clips, is not finite or is far stronger than its bin
    leaves them as they are. Each `block` frames are compared with them, and after a step in the
    receiver's gain or offset they are learnt afresh.
    """

    def __init__(self, n_bins: int, memory: float, block: int = 20) -> None:
        self._moments = np.zeros((n_bins, 6))
        self._sums = np.zeros((n_bins, 5))  # over this block: cells, outliers, I, Q, I² + Q²
        self._lone = np.zeros(n_bins, np.int64)  # blocks in a row in which a bin has stepped
        self._memory, self._block, self._seen = max(memory, 1.0), block, 0
        self.n_steps = 0  # of the receiver as a whole

    def __call__(self, samples: Array, clipped: Array | None = None) -> tuple[Array, Array]:
        """Samples (frames, N, bins) corrected, and the gains (frames, bins) that they got."""
        out = np.array(samples, np.complex128, order="C")
        gains = np.ones(out.shape[::2])
        clipped = np.zeros(gains.shape, bool) if clipped is None else clipped
        state = (self._moments, self._sums, self._lone)
        self.n_steps += _correct(out, clipped, *state, self._memory, self._block, self._seen, gains)
        self._seen += len(out)
        return out, gains


@kernel
def _correct(
    samples: Array,
    clipped: Array,
    moments: Array,
    sums: Array,
    lone: Array,
    memory: float,
    block: int,
    seen: int,
    gains: Array,
) -> int:
    n_frames, n_pulses, n_bins = samples.shape
    n_steps = 0
    for frame in range(n_frames):
        for bin_ in range(n_bins):
            count, mean_i, mean_q, var_i, var_q, covariance = moments[bin_]
            i = q = ii = qq = iq = 0.0
            for pulse in range(n_pulses):
                z = samples[frame, pulse, bin_] - complex(mean_i, mean_q)
                i, q = i + z.real / n_pulses, q + z.imag / n_pulses
                ii, qq = ii + z.real * z.real / n_pulses, qq + z.imag * z.imag / n_pulses
                iq += z.real * z.imag / n_pulses
            if not np.isfinite(ii + qq):
                continue
            outlier = count >= min(_SETTLED, memory) and ii + qq > _OUTLIER * (var_i + var_q)
            if not clipped[frame, bin_]:
                power = ii + qq + mean_i * (2 * i + mean_i) + mean_q * (2 * q + mean_q)
                for k, value in enumerate((1.0, 1.0 * outlier, i + mean_i, q + mean_q, power)):
                    sums[bin_, k] += value
            learns = not (outlier or clipped[frame, bin_] or lone[bin_] > 0)
            count = min(count + learns, memory)
            weight = 1 / count if learns else 0.0
            mean_i, mean_q = mean_i + weight * i, mean_q + weight * q
            var_i += weight * (ii - var_i - weight * i * i)
            var_q += weight * (qq - var_q - weight * q * q)
            covariance += weight * (iq - covariance - weight * i * q)
            for k, value in enumerate((count, mean_i, mean_q, var_i, var_q, covariance)):
                moments[bin_, k] = value

            leak = covariance / var_q
            scale_i, scale_q = 1 / np.sqrt(var_i - leak * covariance), 1 / np.sqrt(var_q)
            gains[frame, bin_] = np.sqrt(2 / (var_i + var_q))
            for pulse in range(n_pulses):
                z = samples[frame, pulse, bin_] - complex(mean_i, mean_q)
                samples[frame, pulse, bin_] = complex(
                    (z.real - leak * z.imag) * scale_i, z.imag * scale_q
                )
        if (seen + frame + 1) % block == 0:
            n_steps += _follow_steps(moments, sums, lone, block)
    return n_steps


@routine
def _follow_steps(moments: Array, sums: Array, lone: Array, block: int) -> bool:
    """End a block, and forget the moments that it contradicts. True if most bins have stepped."""
    n_judged = n_stepped = evidence = 0
    for bin_ in range(len(moments)):
        cells = sums[bin_, 0]
        if 2 * cells < block:
            continue
        i, q = sums[bin_, 2] / cells, sums[bin_, 3] / cells
        now, before = sums[bin_, 4] / cells - i * i - q * q, moments[bin_, 3] + moments[bin_, 4]
        shift = (i - moments[bin_, 1]) ** 2 + (q - moments[bin_, 2]) ** 2
        stepped = (
            2 * sums[bin_, 1] > cells or _FALL * now < before or shift > _SHIFT * max(now, before)
        )
        lone[bin_] = lone[bin_] + 1 if stepped else 0
        n_judged, n_stepped, evidence = n_judged + 1, n_stepped + stepped, evidence + lone[bin_]
    shared = 2 * n_stepped > n_judged and evidence >= _EVIDENCE
    for bin_ in range(len(moments)):
        for k in range(sums.shape[1]):
            sums[bin_, k] = 0.0
        if shared or lone[bin_] >= _LONE_BLOCKS:
            lone[bin_] = 0
            for k in range(moments.shape[1]):
                moments[bin_, k] = 0.0
    return shared
