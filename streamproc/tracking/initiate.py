"""Initiation: which of the plots that no track accounts for start tentative tracks."""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel
from streamproc.tracking.constants import HEAD_START
from streamproc.tracking.records import Scan


@kernel
def first_scores(scan: Scan, level: float) -> Array:
    """Return the score with which each plot would start a track. One of 0 or less starts none.

    A lone plot counts half, since new targets are rarer than clutter. A source that sums its scans
    along paths has done the first half of the work, so its plots start tracks from half the level
    on. The tracker always does the second half, since a sum may be of a target that has gone.
    """
    head_start = min(level / 2, HEAD_START)
    scores = np.zeros(len(scan.plots))
    for index, plot in enumerate(scan.plots):
        if plot.log_ratio <= 0 or not math.isnan(plot.fixed_since):
            continue
        if abs(plot.rate_m_s) > scan.max_speed_m_s:
            continue
        gain = plot.worth * plot.log_ratio
        if math.isnan(plot.path_log_ratio):
            scores[index] = gain / 2
        elif plot.path_log_ratio >= head_start:
            scores[index] = min(plot.path_log_ratio, head_start + gain)
    return scores
