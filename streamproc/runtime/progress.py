"""Signs of life from within a long call, by which a slow stage is told from one that hangs."""

import math
import time

_latest = -math.inf
_n_compiling = 0
_compiled = -math.inf


def note_progress() -> None:
    """A part of the batch in hand is done."""
    global _latest
    _latest = time.monotonic()


def latest_progress() -> float:
    """When that was last said in this process, on the monotonic clock."""
    return _latest


def note_compiling(has_begun: bool) -> None:
    """Say that some code has begun to compile, or is done. That is no hang, however slow it is."""
    global _n_compiling, _compiled
    _n_compiling += 1 if has_begun else -1
    _compiled = time.monotonic()


def latest_compiling() -> float:
    """Return when this process was last compiling, on the monotonic clock."""
    return time.monotonic() if _n_compiling > 0 else _compiled
