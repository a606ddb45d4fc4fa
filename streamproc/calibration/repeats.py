"""Noticing a channel that gives the same pulses again, as it does when its buffer freezes.

Noise never comes twice, so noise that does is a fault. A few tones without noise are a test signal,
which may be as periodic as it likes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel
from streamproc.model.messages.batches import Frames
from streamproc.runtime.messages import Notice
from streamproc.settings import format_bins

_LONGEST_SECONDS = 10.0  # A buffer must be shorter than this to be noticed.
_LONGEST_PULSES = 1 << 17
_SAMPLES = 32  # in a fingerprint: enough that the coarsest noise never repeats by chance
_JUDGED_PULSES = 32
_MOST_TONES = 11  # in a bin of a test signal
_ROUNDING = 1e-5  # What is this much weaker than the strongest tone, in amplitude, is no noise.
_ODD = np.uint64(0x9E3779B97F4A7C15)


class RepeatGuard:
    """Turns the frames in which a channel repeats itself to NaN, and names that channel.

    `fault` says why the latest batch was blanked, if it was. `advice` ends each notice.
    """

    def __init__(self, n_channels: int, prf: float, advice: str = "") -> None:
        self._n_channels = n_channels
        self._memory = int(np.clip(_LONGEST_SECONDS * prf, _JUDGED_PULSES, _LONGEST_PULSES))
        self._advice = advice
        self._told: set[int] = set()
        self.restart()
        _Channel(1).periods(np.zeros((1, 1, 1), complex))  # Compiled now, so that no pulses wait.

    def restart(self) -> None:
        """Forget the pulses so far, since the stream is to be read again."""
        self._stretch: int | None = None
        self.fault: str | None = None

    def __call__(self, frames: Frames) -> Iterator[Frames | Notice]:
        """Yield any notice, and then the frames."""
        span = frames.span
        if span.stretch != self._stretch:  # A restarted producer may well start its file again.
            self._stretch = span.stretch
            self._channels = [_Channel(self._memory) for _ in range(self._n_channels)]
        n_bins = frames.samples.shape[2]
        stride = -(-n_bins // _SAMPLES) | 1  # It is odd, since every other bin may be dead.
        some = frames.samples[:, :, ::stride]
        some = some.reshape(span.n_frames, self._n_channels, -1, some.shape[2])
        periods = np.array(
            [channel.periods(some[:, index]) for index, channel in enumerate(self._channels)]
        )
        self.fault = None
        if not periods.any():
            yield frames
            return

        numbers = (np.flatnonzero(periods.any(axis=1)) + 1).tolist()
        self.fault = f"{self._name(numbers)} repeats its pulses, as a frozen buffer does"
        for frame in np.unique((periods > 0).argmax(axis=1)):
            stuck = set((np.flatnonzero(periods[:, frame]) + 1).tolist())
            if new := sorted(stuck - self._told):
                self._told.update(new)
                yield Notice(
                    f"From frame {span.first_frame + frame}, {self._name(new)} repeats the same "
                    f"{periods[new[0] - 1, frame]:,} pulses, as a frozen buffer does. Such frames "
                    f"are not tested, since they would look like targets.{self._advice}"
                )
        repeated = periods.max(axis=0)[:, None, None] > 0
        yield replace(frames, samples=np.where(repeated, np.nan, frames.samples))

    def _name(self, numbers: list[int]) -> str:
        if len(numbers) == self._n_channels:
            return "the source"
        if len(numbers) == 1:
            return f"channel {numbers[0]}"
        return f"each of channels {format_bins(numbers)}"


class _Channel:
    """Remembers one channel's latest pulses by their fingerprints."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        size = 1 << memory.bit_length()
        self._prints = np.zeros(size, np.uint64)
        self._places = np.zeros(2 * size, np.int64)
        self._counts = np.zeros(2, np.int64)
        self._tail: Array | None = None
        self._n_repeated = 0  # frames in a row
        self._is_test_signal = False

    def periods(self, samples: Array) -> Array:
        """Return the length of the buffer that each of (frames, pulses, bins) repeats, or 0."""
        n_frames, n_pulses, n_bins = samples.shape
        if self._tail is None:
            self._tail = np.zeros((_JUDGED_PULSES, n_bins), complex)
        pulses = np.empty((_JUDGED_PULSES + n_frames * n_pulses, n_bins), complex)
        pulses[:_JUDGED_PULSES] = self._tail
        pulses[_JUDGED_PULSES:].reshape(samples.shape)[:] = samples
        self._tail = pulses[-_JUDGED_PULSES:].copy()

        lags = np.zeros(n_frames * n_pulses, np.int64)
        bits = pulses[_JUDGED_PULSES - 1 :].view(np.uint64)
        _find_lags(bits, self._memory, self._prints, self._places, self._counts, lags)
        if not lags.any():
            self._n_repeated = 0
            return lags[:n_frames]
        lags = lags.reshape(n_frames, n_pulses)
        periods: Array = lags.max(axis=1)
        for frame, period in enumerate(periods.tolist()):
            if not period:
                self._n_repeated = 0
                continue
            if not self._n_repeated:
                self._is_test_signal = False
            self._n_repeated += 1
            # It is judged again now and then, since a test signal may have been changing.
            if not self._is_test_signal and self._n_repeated.bit_count() == 1:
                stop = _JUDGED_PULSES + frame * n_pulses + np.flatnonzero(lags[frame])[-1] + 1
                self._is_test_signal = _are_tones(pulses[stop - min(period, _JUDGED_PULSES) : stop])
            if self._is_test_signal:
                periods[frame] = 0
        return periods


def _are_tones(pulses: Array) -> bool:
    """Say whether a period or a part of one, (pulses, bins), is a few tones without noise.

    A series of k tones has a Hankel matrix of rank k. That of noise has all the rank that its
    period allows.
    """
    varying = np.isfinite(pulses).all(axis=0) & (pulses != pulses[0]).any(axis=0)
    if not varying.any():
        return False
    series = pulses[np.arange(_JUDGED_PULSES) % len(pulses)][:, varying].T
    hankel = sliding_window_view(series, _JUDGED_PULSES // 2, axis=1)
    values = np.linalg.svd(hankel / np.abs(series).max(axis=1)[:, None, None], compute_uv=False)
    weakest = values[:, min(len(pulses) - 1, _MOST_TONES)]
    return bool(np.median(weakest / values[:, 0]) < _ROUNDING)


@kernel
def _find_lags(
    bits: Array, memory: int, prints: Array, places: Array, counts: Array, lags: Array
) -> None:
    """Find how long before each pulse the same run of pulses ended, if it did within `memory`.

    `bits` is (1 + pulses, 2 × bins), and starts with the pulse before. A fingerprint covers the
    latest two pulses, or as many more as hold `_SAMPLES` samples that changed. So a constant
    stretch never counts. `prints` is a ring of them, `places` a hash table of where each was last
    seen, and `counts` holds the pulses so far and the latest lag.
    """
    ring = len(prints) - 1
    place = counts[0]
    lag = counts[1]
    fingerprint = prints[place & ring]
    for pulse in range(len(lags)):
        place += 1
        digest = np.uint64(0)
        n_changed = 0
        for column in range(0, bits.shape[1], 2):
            real = bits[pulse + 1, column]
            imaginary = bits[pulse + 1, column + 1]
            n_changed += (real != bits[pulse, column]) | (imaginary != bits[pulse, column + 1])
            digest = (digest ^ real ^ (real >> np.uint64(32))) * _ODD
            digest = (digest ^ imaginary ^ (imaginary >> np.uint64(32))) * _ODD
        if n_changed:
            shift = np.uint64(min(n_changed * 64 // _SAMPLES, 32))
            fingerprint = (fingerprint << shift) + (digest ^ (digest >> np.uint64(32)))
            slot = np.int64((fingerprint * _ODD) >> np.uint64(32)) & (len(places) - 1)
            if lag == 0 or prints[(place - lag) & ring] != fingerprint:
                lag = place - places[slot]
                if lag >= memory or prints[(place - lag) & ring] != fingerprint:
                    lag = 0
            places[slot] = place
            lags[pulse] = lag
        prints[place & ring] = fingerprint
    counts[0] = place
    counts[1] = lag
