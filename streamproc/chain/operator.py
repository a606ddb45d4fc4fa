"""Changing the detector of a chain that is running."""

import numbers
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamproc import registry
from streamproc.detection.thresholds.tables import TABLE_NAMES
from streamproc.errors import StreamprocError, as_path
from streamproc.runtime import control

if TYPE_CHECKING:
    from streamproc.detection.choice import Given


def swap(
    folder: str | os.PathLike[str],
    detector: "Given | None" = None,
    *,
    pfa: float | None = None,
    table: str | os.PathLike[str] | None = None,
    stage: str | None = None,
    settings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Change the detector, its settings, its Pfa or its table in the run in a folder.

    Returns the `detector`, `pfa` and any `settings` now in force, and the `frame` from which they
    are, on the frames and on the long looks. There is a `caveat` too if it fails the probes. If
    the new one is refused, StreamprocError says why and the old one carries on.
    """
    if not isinstance(pfa, numbers.Real | None) or not isinstance(settings, Mapping | None):
        raise StreamprocError("pfa must be a number, and settings a dict.")
    if table is not None and table not in TABLE_NAMES:
        table = as_path("table", table).absolute()
    request = _naming(detector) | dict(settings or {})
    request |= {key: value for key, value in (("pfa", pfa), ("table", table)) if value is not None}

    stages = control.status(folder)
    detectors = [name for name, own in stages.items() if "detector" in own]
    parts = [name for name in detectors if stages[name].get("split")]
    for name in stages:
        if "looks_detector" in stages[name] and detector is not None:
            _ask(Path(folder), name, _naming(detector))  # Its process has to load the code too.
    if parts and (stage in parts or (stage is None and parts == detectors)):
        if "source" not in stages:
            raise StreamprocError("A split chain is swapped on the host that runs its source.")
        return _swap_parts(Path(folder), parts, request)
    if stage is None and (len(detectors) == 1 or "detector" in detectors):
        stage = "detector" if "detector" in detectors else detectors[0]
    if stage is None or stage not in detectors:
        raise StreamprocError(
            f"Say which stage to swap in. Detector stages here: {', '.join(detectors) or 'none'}."
        )
    return _ask(Path(folder), stage, request)


def _ask(folder: Path, stage: str, request: dict[str, Any]) -> dict[str, Any]:
    answer = control.command(folder, stage, request)
    if "error" in answer:
        raise StreamprocError(f"Swap refused: {answer['error']}")
    return answer


def _swap_parts(folder: Path, parts: list[str], request: dict[str, Any]) -> dict[str, Any]:
    """Once every part is ready, the source gives the word, so that all change at one frame."""
    token = uuid.uuid4().hex
    answer, *_ = [_ask(folder, part, request | {"_token": token}) for part in parts]
    order = {"token": token, "settings": answer.pop("order")}
    return answer | _ask(folder, "source", order)


def _naming(detector: "Given | None") -> dict[str, Any]:
    """How the chain's process is to find a detector. No code is sent, only where it lies."""
    if detector is None:
        return {}
    if isinstance(detector, str):
        return {"name": detector, "_files": registry.loose_files}
    from streamproc.detection.choice import choose  # a swap by name needs no Numba

    choice = choose(detector)
    if choice.instance and vars(choice.instance).keys() - {"settings"}:
        raise StreamprocError(
            "Only an instance's settings can reach a running chain, and this one holds more. "
            "Give its class, or declare the rest in its Settings."
        )
    return {"_class": registry.whereabouts(choice.plugin), **choice.values}
