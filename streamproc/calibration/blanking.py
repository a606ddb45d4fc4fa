"""Blanking the single pulses of another radar.

An echo lasts from pulse to pulse. A pulse of another radar, whose PRF is not ours, does not. So
each sample's power is divided by the largest of its bin's running mean and the powers of the two
pulses on each side. Page's CUSUM adds up those ratios along range. It finds a pulse that is about
17 dB over the clutter in one bin, and a weaker one that fills several.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel, routine
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Notice

_ALLOWANCE = 3.0  # This is taken off each ratio,
_ALARM = 23.0  # and the sum for Gaussian clutter reaches this about once in 10¹⁰ samples.
_LEAST_RATIO = 2.0  # Within a pulse that was found, a sample with less is mostly our own echo.
_MEMORY = 32  # The running mean remembers so many pulses, and no test is made before it has them.
_MOST_LEARNT = 8.0  # It learns at most this many times the power of the pulses beside a sample.
_ONSET = 8.0  # If the next pulses have this many times the earlier power, an echo has begun.
_FASTEST_M_S = 100.0
_NARROWEST_BEAM_DEG = 1.0
_FEWEST_TOLD = 3  # A notice needs so many pulses,
_LEAST_SHARE = 1e-8  # and so many for each sample, which chance does not give.


def echoes_last(stream: Stream) -> bool:
    """Say whether every target stays in its bin, and in the beam, for two pulses or more."""
    stays_in_bin = 2 * _FASTEST_M_S / stream.prf <= abs(stream.range_step)
    degrees_a_pulse = 6 * abs(stream.rpm or 0) / stream.prf
    return stays_in_bin and 2 * degrees_a_pulse <= (stream.beamwidth or _NARROWEST_BEAM_DEG)


class PulseBlanker:
    """Finds single pulses as frames go by, and counts them in `n_pulses`.

    If it `blanks`, their samples give way to what the pulses beside them predict. No frame is held
    back, so a frame's last pulse is blanked on suspicion, and counted once the next confirms it.
    """

    def __init__(self, stream: Stream, blanks: bool) -> None:
        shape = (stream.n_channels, len(stream.bins))
        self.n_pulses = 0
        self._blanks = blanks
        self._can_tell = echoes_last(stream)
        self._means = np.zeros(shape)
        self._n_learnt = np.zeros(shape)
        self._earlier = np.zeros((stream.n_channels, 2, len(stream.bins)))
        self._suspects = np.zeros(shape, bool)
        self._n_samples = 0
        self._has_told = False
        self._untold: list[Notice] = []
        if self._can_tell:  # Compiling beside a live stream would hold it up.
            self._search(np.empty((0, stream.n_channels, 1, len(stream.bins)), complex))

    def __call__(self, batch: Frames) -> Frames:
        """Return a batch without its single pulses. It is not copied if it has none."""
        if not self._can_tell:
            return batch
        n_frames, _, n_bins = batch.samples.shape
        samples = batch.samples.reshape(n_frames, len(self._means), -1, n_bins)
        hits, counts = self._search(samples)
        self._count(counts, batch)
        if not (self._blanks and hits.any()):
            return batch
        mended = _interpolated(samples, hits)
        return dataclasses.replace(batch, samples=mended.reshape(batch.samples.shape))

    def notices(self) -> Iterator[Notice]:
        """Yield what there is to tell since the last call."""
        while self._untold:
            yield self._untold.pop()

    def _search(self, samples: Array) -> tuple[Array, Array]:
        hits = np.zeros(samples.shape, bool)
        counted = np.zeros((len(samples), samples.shape[2] + 1), bool)
        state = (self._means, self._n_learnt, self._earlier, self._suspects)
        _find(frozen(samples, np.complex128), *state, hits, counted)
        return hits, counted.sum(axis=1)

    def _count(self, counts: Array, batch: Frames) -> None:
        """Add the pulses of each frame of a batch, and tell of them once they are too many."""
        totals = self.n_pulses + counts.cumsum()
        n_samples = self._n_samples + batch.samples[0].size * np.arange(1, len(counts) + 1)
        self.n_pulses = int(totals[-1])
        self._n_samples = int(n_samples[-1])
        too_many = totals >= np.maximum(_LEAST_SHARE * n_samples, _FEWEST_TOLD)
        if self._has_told or not too_many.any():
            return
        self._has_told = True
        frame = batch.span.first_frame + int(too_many.argmax())
        fate = "They are blanked" if self._blanks else "Named tests see them. They are not blanked"
        self._untold.append(
            Notice(
                f"By frame {frame}: Single pulses stand far over those beside them, as another "
                f"radar's do. {fate}, and the source counts them in single_pulses."
            )
        )


def _interpolated(samples: Array, hits: Array) -> Array:
    """Return samples (frames, channels, N, bins) with an estimate in the place of each hit.

    With ρ the cell's correlation from one pulse to the next, it is (ρ z₋ + ρ* z₊) / (1 + |ρ|²).
    That is exact for a tone, so a target gets no sidebands from it.
    """
    frames, channels, bins = np.nonzero(hits.any(axis=2))
    is_hit = hits[frames, channels, :, bins]
    cells = np.where(is_hit, 0, samples[frames, channels, :, bins])
    is_pair = ~(is_hit[:, 1:] | is_hit[:, :-1])
    products = (cells[:, 1:] * cells[:, :-1].conj()).sum(axis=1, keepdims=True)
    powers = abs(cells[:, 1:]) ** 2 + abs(cells[:, :-1]) ** 2
    energies = (powers * is_pair).sum(axis=1, keepdims=True) / 2
    with np.errstate(invalid="ignore"):
        rho = products / np.where(energies > 0, energies, 1)
        padded = np.pad(cells, ((0, 0), (1, 1)))
        is_known = np.pad(~is_hit, ((0, 0), (1, 1)))
        has_both = is_known[:, :-2] & is_known[:, 2:]
        sums = rho * padded[:, :-2] + rho.conj() * padded[:, 2:]
        estimates = sums / (1 + has_both * abs(rho) ** 2)
    mended = samples.copy()
    mended[frames, channels, :, bins] = np.where(is_hit, estimates, cells)
    return mended


@kernel
def _find(
    samples: Array,
    means: Array,
    n_learnt: Array,
    earlier: Array,
    suspects: Array,
    hits: Array,
    counted: Array,
) -> None:
    """Mark the `hits` among samples (frames, channels, N, bins), and bring the state up to date.

    `earlier` has the powers of the latest two pulses, and `suspects` the hits of the very latest.
    `counted` (frames, N + 1) marks the pulses that are sure, from the last of the frame before.
    """
    n_frames, n_channels, n_pulses, n_bins = samples.shape
    powers = np.zeros((n_pulses + 4, n_bins))  # Two rows lie before the frame, and two after.
    ratios = np.zeros(n_bins)
    for frame in range(n_frames):
        for channel in range(n_channels):
            for row in range(2):
                for bin_ in range(n_bins):
                    powers[row, bin_] = earlier[channel, row, bin_]
            for pulse in range(n_pulses):
                for bin_ in range(n_bins):
                    z = samples[frame, channel, pulse, bin_]
                    powers[pulse + 2, bin_] = z.real * z.real + z.imag * z.imag
            counted[frame, 0] |= _were_single(suspects[channel], powers, means[channel])
            for pulse in range(n_pulses):
                row_hits = hits[frame, channel, pulse]
                found = False
                if _weigh(powers, pulse + 2, means[channel], n_learnt[channel], ratios):
                    found = _mark_runs(ratios, row_hits)
                counted[frame, pulse + 1] |= found and pulse < n_pulses - 1
            for bin_ in range(n_bins):
                suspects[channel, bin_] = hits[frame, channel, n_pulses - 1, bin_]
            for row in range(2):
                for bin_ in range(n_bins):
                    earlier[channel, row, bin_] = powers[n_pulses + row, bin_]


@routine
def _weigh(powers: Array, row: int, means: Array, n_learnt: Array, ratios: Array) -> bool:
    """Fill in one pulse's ratios, and learn from it. Returns whether any is over the allowance."""
    n_high = 0
    for bin_ in range(len(ratios)):
        power = powers[row, bin_]
        before = max(powers[row - 2, bin_], powers[row - 1, bin_])
        after = max(powers[row + 1, bin_], powers[row + 2, bin_])
        beside = max(before, after)
        # Samples that are not numbers fail this too.
        is_usable = (power + before + after < np.inf) & (beside > 0)
        is_onset = after > _ONSET * max(means[bin_], before)
        is_tested = is_usable & (n_learnt[bin_] >= _MEMORY) & (not is_onset)
        ratio = power / max(beside, means[bin_]) if is_tested else 0.0
        ratios[bin_] = ratio
        n_high += ratio > _ALLOWANCE
        count = min(n_learnt[bin_] + is_usable, _MEMORY)
        step = (min(power, _MOST_LEARNT * beside) - means[bin_]) / count
        means[bin_] += step if is_usable else 0.0
        n_learnt[bin_] = count
    return n_high > 0


@routine
def _mark_runs(ratios: Array, hits: Array) -> bool:
    """Mark the runs of bins over which the sum rises to the alarm. Returns whether there is one."""
    total = 0.0
    first = 0
    found = False
    for bin_ in range(len(ratios)):
        total += ratios[bin_] - _ALLOWANCE
        if total <= 0:
            total = 0.0
            first = bin_ + 1
        elif total >= _ALARM:
            for within in range(first, bin_ + 1):
                hits[within] = ratios[within] > _LEAST_RATIO
            total = _ALARM
            first = bin_ + 1
            found = True
    return found


@routine
def _were_single(suspects: Array, powers: Array, means: Array) -> bool:
    """Say whether most bins in which the last frame ended on a hit are back to what they were."""
    votes = 0
    for bin_ in range(len(suspects)):
        if suspects[bin_]:
            after = max(powers[2, bin_], powers[3, bin_])
            before = max(means[bin_], powers[0, bin_])
            is_back = after < min(_ONSET * before, powers[1, bin_] / _LEAST_RATIO)
            votes += 1 if is_back else -1
    return votes > 0
