"""The account of one target: which tracks have been on it, and for how long."""

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from streamproc.scoring.figures import TargetFigures

# Times are counted in whole ticks, so that their sums do not depend on where a stream is cut.
TICKS_PER_SECOND = 1_000_000


@dataclass
class Contact:
    """What one track, or several together, had to do with the target."""

    first_tick: float = math.inf
    votes: int = 0  # rows that say that the track is this target's
    squared_error: float = 0.0
    n_errors: int = 0

    def absorb(self, other: "Contact") -> None:
        """Add another's rows to these."""
        self.first_tick = min(self.first_tick, other.first_tick)
        self.squared_error += other.squared_error
        self.n_errors += other.n_errors


@dataclass
class Account:
    """Whose a track is can be told only when it has ended.

    So the target's time is booked to the set of tracks that were on it, and the sets are resolved
    when their tracks are settled. The account then does not grow with the length of a run.
    """

    clock: int  # the tick up to which time has been booked
    first_tick: int | None = None  # at which it was first in the swath
    present_ticks: int = 0
    held_ticks: int = 0  # by the tracks that are settled
    n_tracks: int = 0  # likewise
    settled: Contact = field(default_factory=Contact)
    contacts: dict[int, Contact] = field(default_factory=dict)  # by track
    expiries: dict[int, int] = field(default_factory=dict)  # of each track's last row on it
    ticks_by_tracks: Counter[frozenset[int]] = field(default_factory=Counter)

    def advance(self, tick: int, stays: list[list[int]]) -> None:
        """Book the time up to a tick, as far as it lies in the target's stays in the swath."""
        while self.clock < tick:
            self.expiries = {track: end for track, end in self.expiries.items() if end > self.clock}
            until = min([tick, *self.expiries.values()])
            for start, stop in stays:
                self._book(max(start, self.clock), min(stop, until))
            self.clock = until

    def _book(self, start: int, stop: int) -> None:
        if stop <= start:
            return
        if self.first_tick is None:
            self.first_tick = start
        self.present_ticks += stop - start
        if self.expiries:
            self.ticks_by_tracks[frozenset(self.expiries)] += stop - start

    def settle(self, tracks: Collection[int], belonging: Collection[int]) -> None:
        """Close the books of some tracks, of which those in `belonging` are this target's."""
        for track in sorted(self.contacts.keys() & tracks):
            contact = self.contacts.pop(track)
            self.expiries.pop(track, None)
            if track in belonging:
                self.settled.absorb(contact)
                self.n_tracks += 1
        still_open: Counter[frozenset[int]] = Counter()
        for together, ticks in self.ticks_by_tracks.items():
            if not together.isdisjoint(belonging):
                self.held_ticks += ticks
            elif rest := together.intersection(self.contacts):
                still_open[rest] += ticks
        self.ticks_by_tracks = still_open

    def figures(self, target: int | str, belonging: Collection[int]) -> TargetFigures:
        """Give the figures so far, if the open tracks in `belonging` are this target's."""
        n_tracks = self.n_tracks + len(belonging)
        if self.first_tick is None:
            return TargetFigures(target, math.nan, math.nan, n_tracks, math.nan)
        total = Contact(**asdict(self.settled))
        for track in sorted(belonging):
            total.absorb(self.contacts[track])
        held_ticks = self.held_ticks
        for together, ticks in self.ticks_by_tracks.items():
            if not together.isdisjoint(belonging):
                held_ticks += ticks
        rms_m = math.nan
        if total.n_errors:
            rms_m = round(math.sqrt(total.squared_error / total.n_errors), 6)
        delay = max(total.first_tick - self.first_tick, 0) / TICKS_PER_SECOND
        return TargetFigures(target, delay, held_ticks / self.present_ticks, n_tracks, rms_m)

    def state(self) -> dict[str, Any]:
        """Give a copy of it that JSON can hold."""
        return vars(self) | {
            "settled": asdict(self.settled),
            "contacts": [(track, asdict(contact)) for track, contact in self.contacts.items()],
            "expiries": list(self.expiries.items()),
            "ticks_by_tracks": [(sorted(key), n) for key, n in self.ticks_by_tracks.items()],
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        """Undo `state`."""
        booked = {frozenset(tracks): ticks for tracks, ticks in state["ticks_by_tracks"]}
        parts: dict[str, Any] = {
            "settled": Contact(**state["settled"]),
            "contacts": {track: Contact(**contact) for track, contact in state["contacts"]},
            "expiries": dict(state["expiries"]),
            "ticks_by_tracks": Counter(booked),
        }
        return cls(**state | parts)
