"""Scoring a whole table of tracks."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.rows import ROW_SECONDS
from streamproc.scoring.figures import Score
from streamproc.scoring.gates import USUAL_STEP_M, Rows
from streamproc.scoring.tally import Rules, Tally
from streamproc.scoring.truth import Truth

# Of the intervals between a track's rows. Longer ones are breaks, and shorter ones are extra rows.
_USUAL_QUANTILE = 0.9


def score_tracks(
    rows: Array,
    truths: Sequence[Truth],
    *,
    range_step: float | None = None,
    gate_m: float | None = None,
    span: tuple[float, float] = (-math.inf, math.inf),
    swath_m: ArrayLike | None = None,
    row_seconds: float | None = None,
    partial: bool = False,
) -> Score:
    """Hold tracks against the truth.

    A row is on a target if it is inside that target's gate. A track is a target's if it is on it
    in a third of the rows in which it does not coast, and no other target is clearly nearer. A
    target is held while one of its tracks is on it, even if that coasts. Other tracks are false.

    Parameters
    ----------
    rows : structured array
        As `Result.tracks`. It needs `seconds`, `track` and `range_m`, and may have `coasting`,
        `bearing_deg` and `extent_bins`.
    truths : sequence of Truth
        One for each target, each with a name of its own.
    range_step : float, optional
        Metres from bin to bin, for the default gate. It is 15 if it is not given.
    gate_m : float, optional
        The gate of every target in metres, in place of the default and of `Truth.gate_m`.
    span : pair of floats, optional
        The run's first and last second. A target's time outside them does not count.
    swath_m : array of shape (2,) or (parts, 2), optional
        The nearest and the furthest range. A target's time outside them does not count.
    row_seconds : float, optional
        The time between two rows of a track. It is measured from the rows if it is not given.
    partial : bool
        Whether a path may be only a part of its target's life, as a log is. What a track does
        before and after the path is then not held against it.

    Returns
    -------
    Score
        A row for each of `truths`, in their order, and the number of false tracks.

    Raises
    ------
    StreamprocError
        If a column is missing, two targets share a name, or the gate is not a positive number.
    """
    check_gate(gate_m)
    for name in ("seconds", "track", "range_m"):
        if name not in (rows.dtype.names or ()):
            raise StreamprocError(f"The tracks have no column named {name}.")
    names = [truth.target for truth in truths]
    if len(set(names)) < len(names):
        raise StreamprocError("Each target needs a name of its own.")

    columns = Rows.of(rows)
    rules = Rules(
        range_step=abs(range_step or USUAL_STEP_M),
        row_seconds=row_seconds or _usual_interval(columns),
        swath_m=swath_m,
        gate_m=gate_m,
        partial=partial,
    )
    start = max(span[0], min((truth.seconds[0] for truth in truths), default=0))
    stop = min(span[1], max((truth.seconds[-1] for truth in truths), default=0))
    tally = Tally(names, start, rules)
    tally.add(columns, truths, stop)
    return tally.score()


def check_gate(gate_m: object) -> None:
    """Raise StreamprocError unless a gate is None or a positive number."""
    if gate_m is not None and not (isinstance(gate_m, numbers.Real) and 0 < float(gate_m) < np.inf):
        raise StreamprocError(f"The gate must be a positive number of metres, not {gate_m!r:.60}.")


def _usual_interval(rows: Rows) -> float:
    """The seconds from one row of a track to its next."""
    order = np.argsort(rows.track, kind="stable")
    tracks = rows.track[order]
    intervals = np.diff(rows.seconds[order])[tracks[1:] == tracks[:-1]]
    intervals = intervals[intervals > 0]
    if not len(intervals):
        return ROW_SECONDS
    return float(np.quantile(intervals, _USUAL_QUANTILE, method="lower"))
