"""The one pass over a recording that opening it takes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamproc_replay.reader import Contents
from streamproc_replay.receiver import flaws
from streamproc_replay.receiver.correction import Moments

BLOCK_SAMPLES = 1 << 16  # a megabyte, which stays in the processor's cache
MIN_BLOCK_PULSES = 256
_PIECE_PULSES = 2048


@dataclass(frozen=True)
class Survey:
    """What only the whole recording can tell. Arrays end in an axis of bins."""

    moments: Moments
    """Of the samples that are finite and not dead."""
    faults: np.ndarray
    """What the receiver's faults seem to be, in each piece of the time."""
    n_dead: np.ndarray
    n_nonfinite: np.ndarray
    low_rail: np.ndarray
    """For I and Q; NaN where no sample reaches one."""
    high_rail: np.ndarray

    @property
    def clips(self) -> np.ndarray:
        return ~(np.isnan(self.low_rail) & np.isnan(self.high_rail)).all(axis=0)


def blocks(n_pulses: int, n_bins: int) -> Iterator[tuple[int, int]]:
    """The start and stop of consecutive blocks of bounded size."""
    length = max(BLOCK_SAMPLES // n_bins, MIN_BLOCK_PULSES)
    return ((start, min(start + length, n_pulses)) for start in range(0, n_pulses, length))


def read_around(contents: Contents, start: int, stop: int) -> tuple[np.ndarray, slice]:
    """Samples as (bins, pulses) with the margins that `flaws` needs, and the part asked for."""
    first, last = max(start - flaws.REACH, 0), min(stop + flaws.REACH, contents.n_pulses)
    return contents.read(first, last).T, slice(start - first, stop - first)


def _pieces(values: np.ndarray, skipped: np.ndarray) -> Iterator[Moments]:
    count = -(-values.shape[2] // _PIECE_PULSES)
    return map(Moments.of, *(np.array_split(own, count, axis=-1) for own in (values, skipped)))


def survey(contents: Contents) -> Survey:
    n_bins = contents.n_bins
    moments = Moments.of(np.empty((2, n_bins, 0)))
    n_dead, n_nonfinite = np.zeros((2, n_bins), int)
    faults: list[np.ndarray] = []
    ceiling, floor = flaws.Ceiling(n_bins), flaws.Ceiling(n_bins)

    for start, stop in blocks(contents.n_pulses, n_bins):
        around, inner = read_around(contents, start, stop)
        values = np.empty((2, n_bins, stop - start))
        values[0], values[1] = around.real[:, inner], around.imag[:, inner]
        nonfinite = ~np.isfinite(values).all(axis=0)
        dead = flaws.dead(around)[:, inner] & ~nonfinite
        if (skipped := dead | nonfinite).any():
            n_dead += dead.sum(axis=1)
            n_nonfinite += nonfinite.sum(axis=1)
            values[:, skipped] = np.nan
        moments += (own := Moments.of(values, skipped if skipped.any() else None))
        pieces = _pieces(values, skipped) if stop - start > _PIECE_PULSES else [own]
        faults += map(Moments.typical_faults, pieces)
        ceiling.update(values)
        floor.update(np.negative(values, out=values))

    found = moments, np.array(faults), n_dead, n_nonfinite
    if contents.rails is None:
        return Survey(*found, -floor.rail, ceiling.rail)
    low, high = contents.rails
    low_rail = np.where(-floor.highest <= low, low, np.nan)
    high_rail = np.where(ceiling.highest >= high, high, np.nan)
    return Survey(*found, low_rail, high_rail)
