"""The range bins and the frames of a recording in which the receiver was working."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamproc import Frames
from streamproc_replay.recording import Recording


def live_bins(recording: Recording) -> np.ndarray:
    """Return a mask of the bins that hold a usable sample, in any channel."""
    return np.any([own.survey.moments.count > 0 for own in recording.channels], axis=0)


def has_dead_stretches(recording: Recording) -> bool:
    """Say whether some bin is dead for a part of the time."""
    counts = np.array([own.survey.moments.count for own in recording.channels])
    return bool(((counts > 0) & (counts < recording.n_pulses)).any())


def live_frames(batches: Iterable[Frames], n_live_bins: int, n_wanted: int) -> np.ndarray:
    """Return the positions of the first `n_wanted` frames in which most live bins are usable."""
    found = [np.empty(0, int)]
    position = 0
    for batch in batches:
        n_usable = np.isfinite(batch.samples).all(axis=1).sum(axis=1)
        found.append(position + np.flatnonzero(2 * n_usable > n_live_bins)[:n_wanted])
        position += len(n_usable)
        n_wanted -= len(found[-1])
        if not n_wanted:
            break
    return np.concatenate(found)


def among(positions: np.ndarray, stretches: Sequence[range]) -> Iterator[range]:
    """Yield the unbroken runs of frames that some stretches of a list of positions stand for."""
    for stretch in stretches:
        chosen = positions[stretch.start : stretch.stop]
        for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1):
            if len(run):
                yield range(int(run[0]), int(run[-1]) + 1)
