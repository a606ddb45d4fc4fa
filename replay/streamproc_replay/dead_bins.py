"""Which bins of a recording are left out for being dead throughout."""

import numpy as np

from streamproc import Context, StreamprocError
from streamproc.settings import format_bins
from streamproc_replay.receiver import liveness
from streamproc_replay.recording import Recording

# The shares of the bins from which dead ones are passed over.
# Named tests keep their numbers wherever they can have any.
_DEAD_BINS = 0.25
_DEAD_BINS_IF_NAMED = 0.5
# By default a window has this many bins, or one in a swath that is not so wide.
_USUAL_CELLS = 4
_WIDE_BINS = 8


def without_dead_bins(
    recording: Recording, context: Context, notices: list[str]
) -> tuple[int, ...] | None:
    """Return the bins that are not dead throughout, if so many are that they hinder those."""
    is_live = liveness.live_bins(recording)
    least = _DEAD_BINS if context.searches else _DEAD_BINS_IF_NAMED
    if not is_live.any() or np.mean(~is_live) < least:
        return None
    every = np.arange(1, len(is_live) + 1)
    earlier = context.resumed.stream if context.resumed else None
    if earlier and earlier["range bins"] == format_bins(every.tolist()):
        return None  # The run was begun by a release that read them all.
    dead = f"Bins {format_bins(every[~is_live].tolist())} are dead throughout"
    runs = np.diff(np.flatnonzero(np.concatenate([[True], ~is_live, [True]]))) - 1
    if runs.max() < (n_cells := context.model.n_cells or 1):
        raise StreamprocError(
            f"{dead}, which leaves no {n_cells} in a row to test. Lower model.n_cells to "
            f"{runs.max()}."
        )
    is_narrowed = len(every) >= _WIDE_BINS and (
        is_live.sum() < _WIDE_BINS or runs.max() < _USUAL_CELLS
    )
    if is_narrowed and not context.model.n_cells and _needs_usual_windows(context):
        notices.insert(0, f"{dead}, and no window that touches them is tested.")
        return None
    notices.insert(0, f"{dead}. They are passed over, so no target can be found there.")
    return tuple(every[is_live].tolist())


def _needs_usual_windows(context: Context) -> bool:
    """Say whether named tests or a stored calibration rest on windows of several bins."""
    if context.stored_calibration:
        return context.stored_calibration().design.n_cells > 1
    return not context.searches
