"""What a detector learns from: the calibration's clutter, with targets in it if it asks."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from streamproc.arrays import Array, complex_normal, power, whitener_of
from streamproc.detection.cells import Hypotheses, StreamTests, Tests
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Windows
from streamproc.model.messages.setup import Setup

_LOOKS_OF_A_TONE = 4
_SWAY_RADIANS, _SWAY_SECONDS = 50.0, 5.0  # a swing of 10 Hz, as on a gentle swell

Pairs = Iterator[tuple[StreamTests, StreamTests]]


@dataclasses.dataclass(frozen=True)
class LaidTargets:
    """The targets that are to be laid in: their SCRs and Dopplers lie evenly between two ends."""

    scr_db: tuple[float, float]
    doppler_hz: tuple[float, float] | None

    def gains(self, rng: np.random.Generator, batch: Windows, *shape: int) -> Array:
        """Amplitudes of random strength and phase, for a signal of unit power in a sample."""
        decibels, turns = rng.uniform(*self.scr_db, (*shape[:-1], 1)), rng.random(shape)
        sea = np.nanmean(power(batch.restored()))
        return np.asarray(np.sqrt(sea * 10 ** (decibels / 10)) * np.exp(2j * np.pi * turns))


class Examples:
    """Iterating gives the clutter as `Tests`, a piece at a time, and can be done again."""

    def __init__(
        self, clean: Callable[[], Iterator[StreamTests]], pairs: Callable[[LaidTargets], Pairs]
    ) -> None:
        self._clean, self._pairs = clean, pairs

    def __iter__(self) -> Iterator[Tests]:
        return self._clean()

    def with_targets(
        self, scr_db: tuple[float, float] = (-10, 10), doppler_hz: tuple[float, float] | None = None
    ) -> Iterator[tuple[Tests, Tests]]:
        """Pairs of the same tests, without a target and with one, under that target's hypothesis.

        They are from the first half of the clutter. The thresholds are then set on the second.
        """
        for name, ends in (("scr_db", scr_db), ("doppler_hz", doppler_hz or (0, 0))):
            if np.shape(ends) != (2,) or not np.isfinite(ends).all() or ends[0] > ends[1]:
                raise StreamprocError(f"{name} must be a least and a greatest value, not {ends!r}.")
        return self._pairs(LaidTargets(scr_db, doppler_hz))


def laid_into(batch: Windows, echoes: Array, shape: Array | None) -> Windows:
    """With echoes (frames, bins, n) in the cells under test, which are normalised anew."""
    cells = batch.restored() + echoes
    scale = np.ones(cells.shape[:2])
    if shape is not None:
        scale = np.sqrt(power(cells @ whitener_of(shape).T).mean(axis=2))
    with np.errstate(invalid="ignore"):  # an unusable cell stays NaN
        return batch.testing(cells / scale[:, :, None], scale)


def as_signals(
    targets: LaidTargets, bank: Hypotheses, batch: Windows, setup: Setup, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Echoes (frames, bins, n) with one of the bank's signals in each frame, and its row."""
    (count, size, rank), n_bins = bank.signals.shape, batch.snapshots.shape[1]
    allowed = np.arange(count)
    if targets.doppler_hz:
        pulses = (bank.basis @ bank.signals[:, :, 0].T)[: setup.design.n_pulses]
        hertz = (
            np.angle((pulses[1:] * pulses[:-1].conj()).sum(axis=0)) * setup.stream.prf / 2 / np.pi
        )
        misses = np.abs(hertz - hertz.clip(*targets.doppler_hz))
        allowed = allowed[misses <= misses.min()]
    rows = rng.choice(allowed, batch.span.n_frames)
    signals = (bank.signals[rows] @ complex_normal(rng, len(rows), rank, 1))[:, :, 0]
    signals *= np.sqrt(size / power(signals).sum(axis=1, keepdims=True))
    return targets.gains(rng, batch, len(rows), n_bins)[:, :, None] * signals[:, None], rows


class Wandering:
    """A tone in every bin, whose Doppler wanders. Every few looks another takes its place."""

    def __init__(
        self, targets: LaidTargets, setup: Setup, look_frames: int, rng: np.random.Generator
    ) -> None:
        self._targets, self._setup, self._rng = targets, setup, rng
        self._stay, self._number = _LOOKS_OF_A_TONE * look_frames, -1

    def echoes(self, batch: Windows) -> Array:
        """(frames, bins, n)"""
        rng, steering, prf = self._rng, self._setup.design.steering, self._setup.stream.prf
        n_bins, parts = batch.snapshots.shape[1], []
        for low, high in batch.span.pieces(self._stay):
            if low // self._stay != self._number:
                self._number = low // self._stay
                least, most = self._targets.doppler_hz or (-prf / 2, prf / 2)
                drawn = rng.uniform(least, most, (n_bins, 1))
                mixes = steering.drawn(rng, np.zeros(n_bins)).T
                mixes *= self._targets.gains(rng, batch, n_bins, 1)
                self._tones = drawn, mixes, rng.uniform(0, 2 * np.pi, (n_bins, 1))
            hertz, mixes, phases = self._tones
            pulses = np.tile(np.arange(steering.n_pulses), steering.n_channels)
            times = (steering.n_pulses * np.arange(low, high)[:, None, None] + pulses) / prf
            sway = _SWAY_RADIANS * np.sin(2 * np.pi * times / _SWAY_SECONDS + phases)
            parts.append(mixes * np.exp(1j * (2 * np.pi * hertz * times + sway)))
        return np.asarray(np.concatenate(parts) @ self._setup.calibration.basis.conj())
