"""A calibration's clutter as a detector is shown it, for thresholds and for learning.

The clutter travels down the chain with its calibration. What normalising and training make of it
follows from the calibration alone. A user's stage between them puts its own output in the message.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from streamproc.detection.normalisation import normalised
from streamproc.detection.training import TrainingSelector
from streamproc.model.messages.batches import Frames, Snapshots, Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup


def clutter_as(kind: Any, calibration: Calibration) -> list[Any]:
    """The clutter as batches of some kind, taken on from where a user's stage has left it."""
    clutter = calibration.clutter
    fitted_to = calibration.fitted_to
    assert clutter is not None
    assert fitted_to is not None
    setup = Setup(clutter.stream, calibration)
    batches: list[Any] = [*(clutter.windows or clutter.snapshots or fitted_to.batches())]
    if kind is not Frames and isinstance(batches[0], Frames):
        batches = [normalised(batch, setup) for batch in batches]
    if kind is Windows and isinstance(batches[0], Snapshots):
        trainer = TrainingSelector(setup)
        batches = [trainer(batch, setup) for batch in batches]
    return batches


def clutter_windows(calibration: Calibration) -> list[Windows]:
    """Excluded bins turn to NaN, so that no window with one is tested."""
    return _windows(calibration, calibration.route)


@functools.lru_cache(maxsize=1)
def _windows(calibration: Calibration, _route: str) -> list[Windows]:
    assert calibration.clutter is not None
    stream, batches = calibration.clutter.stream, clutter_as(Windows, calibration)
    if Setup(stream, calibration).clear_windows.all():
        return batches
    excluded = np.isin(stream.bins, stream.excluded)[:, None]
    return [
        dataclasses.replace(batch, snapshots=np.where(excluded, np.nan, batch.snapshots))
        for batch in batches
    ]
