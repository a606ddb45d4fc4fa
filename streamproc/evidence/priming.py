"""The calibration's clutter as a stream of pulses, on which a clutter map can start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.beams import pulses_of
from streamproc.model.messages.setup import Setup


class Stretch(NamedTuple):
    """Some frames in a row."""

    first_frame: int
    pulses: Array  # (frames, bins, channels, N), on the scale of the scores' echoes
    after_gap: bool


def calibration_pulses(setup: Setup) -> Iterator[Stretch]:
    """Yield the calibration's clutter, if that is of a swath like the stream's."""
    calibration = setup.calibration
    clutter = calibration.clutter
    if clutter is None or len(clutter.stream.bins) != len(setup.stream.bins):
        return
    previous = None
    for batch in clutter.unclipped().batches():
        echoes = batch.samples.swapaxes(1, 2) @ calibration.basis.conj()
        if batch.gains is not None and setup.design.policy.undoes_gains:
            echoes /= batch.gains[:, :, None]
        after_gap = not batch.span.follows(previous)
        previous = batch.span
        yield Stretch(batch.span.first_frame, pulses_of(echoes, calibration), after_gap)


def keeps_its_bins(setup: Setup) -> bool:
    """Say whether each cell of the calibration's clutter lies in its own bin.

    Where targets leave too few whole windows, the censoring moves each frame's cells together, and
    so leaves all its blanks at the far end.
    """
    clutter = setup.calibration.clutter
    if clutter is None or not clutter.targets:
        return True
    is_blank = np.isnan(clutter.samples[:, 0])
    return bool((is_blank[:, :-1] & ~is_blank[:, 1:]).any())
