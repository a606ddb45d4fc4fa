"""What is said of the detector in force. It travels in order with the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamproc.runtime.messages import Message, expect
from streamproc.settings import labelled


@dataclass(frozen=True, eq=False)
class Armed(Message):
    """The detector and thresholds in force for the scores that follow."""

    kind = "armed"
    lasting = True

    detector: str
    pfa: float
    thresholds: np.ndarray  # (hypotheses,)
    errors: np.ndarray  # their standard errors
    method: str
    # The detector's statistics on the calibration clutter, (frames, windows, hypotheses), from
    # which a later stage calibrates itself.
    on_clutter: np.ndarray | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the detector's own
    renewed: bool = False  # whether it is the same detector as before, under a new calibration
    # The statistic that one test in ten passed on the clutter, for each hypothesis.
    ordinary: np.ndarray | None = None
    overlap: int = 1  # how many frames in a row share their data, as after integration
    stale: bool = False  # whether it could not use the new calibration, which is then not kept
    blind: bool = False  # whether it misses probes that any detector should find
    adds_nothing: bool = False  # whether it misses them when it has no other test's help
    plugin: str = ""  # the detector's own name, where a later stage has changed `detector`

    def __post_init__(self) -> None:
        expect(self.thresholds, "thresholds", "f", None)
        expect(self.errors, "errors", "f", len(self.thresholds))

    @property
    def label(self) -> str:
        return labelled(self.detector, self.settings)


@dataclass(frozen=True, eq=False)
class Reserve(Message):
    """What the configured detector makes of the next batch, in a part of a split swath.

    It is sent while a user's detector is swapped in. If that fails in any part, the join can then
    give the configured one's scores for all of them, from the same frame.
    """

    kind = "reserve"

    armed: Armed | None  # None if it is as before
    statistic: np.ndarray
    found_by: np.ndarray | None
    focus: np.ndarray | None


@dataclass(frozen=True)
class Sensitivity(Message):
    """The weakest steady target that would have got a track half of the time, as an SCR."""

    kind = "sensitivity"

    in_band_db: float
    out_of_band_db: float
    seconds: float  # within which


@dataclass(frozen=True)
class Swap(Message):
    """Tells the detectors of a split swath to change, all between the same two frames."""

    kind = "swap"
    lasting = True

    token: str
    settings: dict[str, Any]  # of the detector stage, as a config has them
