"""A turning beam lights a target in several frames. Their plots become one, at their centroid."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from streamproc.arrays import Array
from streamproc.detection.plots.records import FramePlots
from streamproc.kernels.merging import Targets
from streamproc.model.scanning import wrapped
from streamproc.runtime.messages import End, Message

_NEAR_BEAMS = 0.75  # Two plots so near in azimuth,
_NEAR_BINS = 1.5  # in range
_NEAR_CELLS = 1.5  # and in Doppler are of one target.
_SIDEBAND = 0.1  # So is a plot at any Doppler that has under this share of the other's power.


class _Plots(NamedTuple):
    """Each array is (plots,)."""

    frames: Array  # counted without the idle ones
    places: Array
    frequencies: Array
    powers: Array
    azimuths: Array


class PassMerger:
    """Holds each batch back until the beam has left its last plots behind."""

    def __init__(self) -> None:
        self._held: deque[Message] = deque()
        self._batches: deque[FramePlots] = deque()  # the held ones, and some just before them

    def __call__(self, message: Message) -> Iterator[Message]:
        """Take in a message, and yield those that need wait no longer, in their order."""
        if isinstance(message, FramePlots):
            if self._batches and not message.span.loses_nothing_since(self._batches[-1].span):
                yield from self._release(math.inf)
                self._batches.clear()
            self._batches.append(message)
        self._held.append(message)
        if isinstance(message, End) or not self._batches:
            yield from self._release(math.inf)
        else:
            yield from self._release(_stop_of(self._batches[-1]))

    def _release(self, known_until: float) -> Iterator[Message]:
        while self._held:
            message = self._held[0]
            if isinstance(message, FramePlots):
                reach = max(math.ceil(_NEAR_BEAMS * message.setup.beam_frames), 2)
                if _stop_of(message) + reach > known_until:
                    return
                first = _stop_of(message) - message.span.n_frames
                while _stop_of(self._batches[0]) + reach <= first:
                    self._batches.popleft()
                message = _merged(message, self._batches, reach)
            self._held.popleft()
            yield message


def _stop_of(batch: FramePlots) -> int:
    return batch.span.stop - batch.span.idle


def _plots_of(batch: FramePlots) -> _Plots:
    span = batch.span
    targets = batch.targets
    margins = batch.values[targets.seeds]  # for plots to which no tone was fitted
    azimuths = batch.angles if span.azimuths else None
    return _Plots(
        frames=batch.target_frames + span.first_frame - span.idle,
        places=targets.centres,
        frequencies=np.nan_to_num(targets.frequencies),
        powers=np.where(targets.core_powers > 0, targets.core_powers, margins),
        azimuths=np.full(len(margins), np.nan) if azimuths is None else azimuths,
    )


def _merged(batch: FramePlots, around: Sequence[FramePlots], reach: int) -> FramePlots:
    """Keep those of a batch's plots that have no stronger neighbour, in it or around it."""
    if not (len(batch.target_frames) and batch.span.azimuths):
        return batch
    own = _plots_of(batch)
    others = _Plots(*map(np.concatenate, zip(*map(_plots_of, around), strict=True)))

    def tree(plots: _Plots) -> cKDTree:
        return cKDTree(np.column_stack([plots.frames / (reach + 0.5), plots.places / _NEAR_BINS]))

    pairs = tree(own).sparse_distance_matrix(tree(others), 1, p=np.inf, output_type="ndarray")
    mine = pairs["i"]
    theirs = pairs["j"]
    apart = abs((own.frequencies[mine] - others.frequencies[theirs] + 0.5) % 1 - 0.5)
    is_alike = apart * batch.setup.design.n_pulses < _NEAR_CELLS
    shares = own.powers[mine] / others.powers[theirs]
    is_tie_lost = (shares == 1) & (others.frames[theirs] < own.frames[mine])
    is_outshone = np.where(is_alike, (shares < 1) | is_tie_lost, shares < _SIDEBAND)
    is_kept = np.bincount(mine, is_outshone, len(own.frames)) == 0

    weights = is_alike / shares
    turns = wrapped(others.azimuths[theirs] - own.azimuths[mine])
    offsets = np.bincount(mine, weights * np.nan_to_num(turns)) / np.bincount(mine, weights)
    return dataclasses.replace(
        batch,
        targets=Targets(*(column[is_kept] for column in batch.targets)),
        centroids_deg=(own.azimuths + offsets)[is_kept] % 360,
    )
