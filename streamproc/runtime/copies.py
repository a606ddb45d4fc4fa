"""Copies of what a plugin yields, since it may fill the same array again.

A message outlives the call that made it: it waits on a link, in a warm-up or in a file's buffer.
"""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamproc.runtime.messages import Batch, Record


def is_own(kind: type) -> bool:
    """Whether a stage or source comes with the package."""
    return kind.__module__.startswith(("streamproc.", "streamproc_replay."))


def detached(message: Any, maker: object, given: object = None) -> Any:
    """A batch that its maker can no longer change. What it was `given` is safe as it is."""
    # The package's own parts never reuse an array, and are spared the copy.
    if not isinstance(message, Batch) or is_own(type(maker)):
        return message
    return _copied(message.completed(given), {id(value) for _, value in _fields(given)})


def _fields(record: Any) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(record):
        for field in dataclasses.fields(record):
            yield field.name, getattr(record, field.name)


def _copied(record: Record, safe: set[int]) -> Record:
    twin = copy.copy(record)
    for name, value in _fields(record):
        if id(value) in safe:
            continue
        if isinstance(value, np.ndarray):
            object.__setattr__(twin, name, value.copy())
        elif isinstance(value, Record):
            object.__setattr__(twin, name, _copied(value, safe))
    return twin
