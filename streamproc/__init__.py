"""Streaming Bayesian radar detection.

The names in `__all__` are the public ones. They are imported on first use, so that the command line
starts without NumPy or Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamproc.chain.operator import swap
    from streamproc.chain.python import iterate, run
    from streamproc.chain.result import Result, detect, open_run
    from streamproc.chain.table_tracking import track
    from streamproc.detection.cells import Model, Tests
    from streamproc.detection.detector import Detector, Sizes, Threshold
    from streamproc.detection.functions import statistic, threshold
    from streamproc.detection.subspace import SubspaceDetector
    from streamproc.errors import StreamprocError
    from streamproc.io.live.producer import Publisher
    from streamproc.model.messages.batches import Frames, Scores, Snapshots, Tracks, Windows
    from streamproc.model.messages.events import Armed
    from streamproc.model.messages.outside import Detections
    from streamproc.model.messages.plots import Plots
    from streamproc.model.messages.setup import Setup
    from streamproc.model.messages.stream import Stream
    from streamproc.model.receiver import ReceiverSettings
    from streamproc.model.stage import Context, Source, Stage
    from streamproc.runtime.control import status
    from streamproc.runtime.messages import End, Notice, Span
    from streamproc.settings import Bins, File, Settings
    from streamproc.tracking.own_stage import TrackerStage
    from streamproc.tracking.roles import TrackRoles

_HOMES = {
    "chain.python": ("iterate", "run"),
    "model.stage": ("Context", "Source", "Stage"),
    "tracking.own_stage": ("TrackerStage",),
    "detection.cells": ("Model", "Tests"),
    "detection.detector": ("Detector", "Sizes", "Threshold"),
    "detection.functions": ("statistic", "threshold"),
    "detection.subspace": ("SubspaceDetector",),
    "errors": ("StreamprocError",),
    "runtime.messages": ("End", "Notice", "Span"),
    "io.live.producer": ("Publisher",),
    "model.messages.batches": ("Frames", "Scores", "Snapshots", "Tracks", "Windows"),
    "model.messages.events": ("Armed",),
    "model.messages.outside": ("Detections",),
    "model.messages.plots": ("Plots",),
    "model.messages.setup": ("Setup",),
    "model.messages.stream": ("Stream",),
    "model.receiver": ("ReceiverSettings",),
    "runtime.control": ("status",),
    "chain.operator": ("swap",),
    "chain.result": ("Result", "detect", "open_run"),
    "chain.table_tracking": ("track",),
    "settings": ("Bins", "File", "Settings"),
    "tracking.roles": ("TrackRoles",),
}

__all__ = [
    "Armed",
    "Bins",
    "Context",
    "Detections",
    "Detector",
    "End",
    "File",
    "Frames",
    "Model",
    "Notice",
    "Plots",
    "Publisher",
    "ReceiverSettings",
    "Result",
    "Scores",
    "Settings",
    "Setup",
    "Sizes",
    "Snapshots",
    "Source",
    "Span",
    "Stage",
    "Stream",
    "StreamprocError",
    "SubspaceDetector",
    "Tests",
    "Threshold",
    "TrackRoles",
    "TrackerStage",
    "Tracks",
    "Windows",
    "detect",
    "iterate",
    "open_run",
    "run",
    "statistic",
    "status",
    "swap",
    "threshold",
    "track",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"streamproc.{module}"), name)
    raise AttributeError(f"module 'streamproc' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
