"""The track picture: a tracker for each source of evidence, and the targets fused from them."""

from collections.abc import Hashable

import numpy as np

from streamproc.arrays import Array
from streamproc.tracking import fusion
from streamproc.tracking.constants import BREAK_MEMORY, CEILING
from streamproc.tracking.leading import Moment
from streamproc.tracking.records import TRACK, Radar, Scan
from streamproc.tracking.roles import TrackRoles
from streamproc.tracking.settings import TrackerSettings
from streamproc.tracking.targets import TARGET, places_at
from streamproc.tracking.tracker import Coverage, SourceTracker

MOST_TARGETS = 4096


class TrackPicture:
    """Takes scans as they come, and says now and then what targets there are."""

    def __init__(
        self, radar: Radar, level: float, settings: TrackerSettings, n_numbered: int = 0
    ) -> None:
        self.radar = radar
        self.n_numbered = n_numbered
        self.overflowed = False  # whether a target has ever lacked room
        self.sources: list[Hashable] = []  # as the column `source` of a target counts them
        self._level = level
        self._settings = settings
        self._trackers: dict[Hashable, SourceTracker] = {}
        self._targets = np.zeros(0, TARGET)  # in the order of their numbers
        self._now = -np.inf

    def add(self, source: Hashable, scan: Scan, coverage: Coverage | None = None) -> None:
        """Take in a scan. Those of one source come in the order of their times."""
        if source not in self._trackers:
            roles = (self._settings.roles or TrackRoles)(self.radar, self._level)
            coast_seconds = self._settings.coast_seconds
            self._trackers[source] = SourceTracker(roles, len(self.sources), coast_seconds)
            self.sources.append(source)
        self._trackers[source].advance(scan, coverage)

    def fuse(self, since: float, now: float) -> None:
        """Bring the targets up to a time. One that has not been seen after `since` coasts."""
        self._now = now
        lots = [tracker.sort() for tracker in self._trackers.values()]
        if not (len(self._targets) or any(map(len, lots))):
            return
        tracks = np.concatenate([np.zeros(0, TRACK), *lots], dtype=TRACK)
        moment = Moment(now, since - self.radar.revisit_seconds, self._settings.coast_seconds)

        owners = self._owners(tracks)
        by_gain = np.argsort(-tracks["gain_rate"], kind="stable")
        fusion.follow(self._targets, tracks, by_gain, owners, moment, self.radar)
        self._forget()
        if (tracks["confirmed"] & (tracks["number"] == 0)).any():
            self._adopt(tracks, moment)

        first = 0
        for lot in lots:
            for name in ("number", "score"):
                lot[name] = tracks[name][first : first + len(lot)]
            first += len(lot)

    @property
    def targets(self) -> Array:
        """The targets that have not ended, as records of TARGET."""
        return self._targets[self._now <= self._targets["end_seconds"]]

    def confidences(self, targets: Array) -> Array:
        """Return each target's score over its ceiling. It runs down to 0 during a coast."""
        coasts = targets["end_seconds"] - targets["plot_seconds"]
        left = (targets["end_seconds"] - self._now) / coasts
        shares = targets["score"] / (CEILING * self._level)
        return np.asarray(shares * np.where(targets["coasting"], left.clip(0, 1), 1))

    def note_break(self, coverage: Coverage | None = None) -> None:
        """Keep the present targets' numbers for them, while the radar cannot look their way.

        That is everywhere, unless the coverage of what it still sees is given.
        """
        if self._now == -np.inf:
            return  # There are only inherited targets, whose numbers are kept anyway.
        targets = self._targets
        is_hidden = self._now <= targets["end_seconds"]
        if coverage:
            is_hidden &= ~coverage(places_at(targets, self._now)[0])
        targets["forget_seconds"][is_hidden] = targets["seconds"][is_hidden] + BREAK_MEMORY

    def inherit(self, targets: Array) -> None:
        """Start with the targets of an earlier tracker. They are not shown until they are seen."""
        self._targets = np.sort(targets, order="number")
        self._targets["end_seconds"] = -np.inf
        self._targets["forget_seconds"] = self._targets["seconds"] + BREAK_MEMORY

    def _owners(self, tracks: Array) -> Array:
        """Return the position of each track's target, or −1. A track ends with its target."""
        numbers = self._targets["number"]
        is_owned = np.isin(tracks["number"], numbers)
        tracks["score"][~is_owned & (tracks["number"] > 0)] = 0
        return np.where(is_owned, numbers.searchsorted(tracks["number"]), -1)

    def _forget(self) -> None:
        targets = self._targets
        ranges_m, _ = places_at(targets, self._now)
        has_left = (ranges_m < self.radar.nearest_m) | (ranges_m > self.radar.furthest_m)
        targets["end_seconds"][has_left & targets["coasting"]] = -np.inf
        is_kept = self._now <= np.maximum(targets["end_seconds"], targets["forget_seconds"])
        self._targets = targets[is_kept]

    def _adopt(self, tracks: Array, moment: Moment) -> None:
        count = len(self._targets)
        n_free = int(np.count_nonzero(tracks["number"] == 0))
        blanks = np.zeros(min(n_free, MOST_TARGETS - count), TARGET)
        blanks["number"] = self.n_numbered + 1 + np.arange(len(blanks))
        targets = np.concatenate([self._targets, blanks], dtype=TARGET)
        order = np.argsort(-tracks["power"], kind="stable")
        n_wanted = fusion.adopt(targets, count, tracks, order, moment, self.radar)
        self._targets = targets[:n_wanted]
        self.n_numbered += len(self._targets) - count
        self.overflowed |= n_wanted > len(targets)
