"""What a producer does wrong: all of it counted, and enough of it told."""

import math
import time
from collections import Counter
from collections.abc import Callable

from streamproc.runtime.messages import Notice
from streamproc.runtime.meter import RECENT_SECONDS

_ALWAYS_TOLD = 10


def is_told(count: int) -> bool:
    """After the first few of a kind, only the 16th, 32nd, … get a notice."""
    return count <= _ALWAYS_TOLD or count.bit_count() == 1


class Reports:
    def __init__(self, tell: Callable[[Notice], None]) -> None:
        self._tell = tell
        self._times: dict[str, float] = {}
        self.counts: Counter[str] = Counter()

    def add(self, kind: str, text: str) -> None:
        self.counts[kind] += 1
        self.happened(kind)
        if is_told(self.counts[kind]):
            self._tell(Notice(text))

    def happened(self, kind: str) -> None:
        self._times[kind] = time.monotonic()

    def is_recent(self, kind: str) -> bool:
        return time.monotonic() - self._times.get(kind, -math.inf) < RECENT_SECONDS
