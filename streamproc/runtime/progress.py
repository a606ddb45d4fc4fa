"""Signs of life from within a long call, by which a slow stage is told from one that hangs."""

import math
import time

_latest = -math.inf


def note_progress() -> None:
    """A part of the batch in hand is done."""
    global _latest
    _latest = time.monotonic()


def latest_progress() -> float:
    """When that was last said in this process, on the monotonic clock."""
    return _latest
