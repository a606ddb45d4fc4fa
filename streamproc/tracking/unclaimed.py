"""The latest reports that belong to no track."""

import itertools
from collections import deque
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from streamproc.tracking.track import Report

RECENT_STEPS = 3


class Unclaimed:
    """A jammer sets off every window at once, so they are searched as arrays."""

    def __init__(self) -> None:
        self._steps: deque[tuple[int, list[Report]]] = deque(maxlen=RECENT_STEPS)

    def add(self, n_frames: int, reports: list[Report]) -> None:
        self._steps.append((n_frames, reports))
        vars(self).pop("table", None)

    def keep(self, left: Callable[[list[Report]], list[Report]]) -> None:
        """Of each step's reports, only those that a new track has left."""
        for n_frames, reports in [self._steps.popleft() for _ in range(len(self._steps))]:
            self.add(n_frames, left(reports))

    @property
    def n_frames(self) -> int:
        return sum(count for count, _ in self._steps)

    @property
    def latest(self) -> list[Report]:
        return self._steps[-1][1]

    @cached_property
    def table(self) -> "Table":
        return Table([*itertools.chain(*(reports for _, reports in self._steps))])


class Table:
    """Some reports, with their ends and Dopplers. An unknown Doppler is NaN."""

    def __init__(self, reports: list[Report]) -> None:
        self.reports = reports
        self.firsts = np.array([report["first_bin"] for report in reports], int)
        self.lasts = np.array([report["last_bin"] for report in reports], int)
        self.dopplers = np.array([report["doppler_hz"] for report in reports], float)
        self.refused: set[Hashable] = set()  # the cases in which they have started no track

    def touching(self, first: int, count: int) -> np.ndarray:
        """The rows of those that hold any of `count` bins."""
        return np.flatnonzero((self.lasts >= first) & (self.firsts < first + count))

    def counts(self, rows: np.ndarray, firsts: np.ndarray, count: int) -> np.ndarray:
        """How many of some rows touch each run of `count` bins from one of `firsts`."""
        begun = np.searchsorted(np.sort(self.firsts[rows]), firsts + count)
        return begun - np.searchsorted(np.sort(self.lasts[rows]), firsts)

    def most_alike(
        self, rows: np.ndarray, bands: np.ndarray, firsts: np.ndarray, count: int
    ) -> np.ndarray:
        """Like `counts`, but only of the two neighbouring bands that hold most of the rows."""
        changes = np.zeros((bands.max(initial=0) + 2, len(firsts) + 1), int)
        np.add.at(changes, (bands, np.searchsorted(firsts + count, self.firsts[rows], "right")), 1)
        np.add.at(changes, (bands, np.searchsorted(firsts, self.lasts[rows], "right")), -1)
        return np.asarray((changes[:-1] + changes[1:]).cumsum(axis=1).max(axis=0)[:-1])

    def n_bins(self, rows: np.ndarray) -> int:
        """How many bins some rows hold between them."""
        firsts, lasts = np.sort(self.firsts[rows]), np.sort(self.lasts[rows])
        holes = (firsts[1:] - lasts[:-1] - 1).clip(0).sum()
        return int(lasts[-1] - firsts[0] + 1 - holes) if len(firsts) else 0
