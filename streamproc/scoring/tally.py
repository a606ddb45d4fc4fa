"""Scoring a stream of tracks a stretch at a time, in memory that does not grow with it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array
from streamproc.scoring.account import TICKS_PER_SECOND, Account, Contact
from streamproc.scoring.figures import Score
from streamproc.scoring.gates import Gated, Rows, rows_on
from streamproc.scoring.truth import Truth

_ONE_ROW_IN = 3  # of a track's measured rows must be on a target, for the track to be that one's
_CLEARLY_NEARER = 1 / 3  # of the gate
_LATENESS = 1.1  # a row holds a target for this many times the usual interval between rows
_MOST_ENDED = 1000  # tracks that are kept open, in case their numbers come back after a break


@dataclass(frozen=True)
class Rules:
    """What a tally must know of the radar and of the truth. `score_tracks` describes each."""

    range_step: float
    row_seconds: float
    swath_m: ArrayLike | None = None
    gate_m: float | None = None
    partial: bool = False


class Tally:
    """Takes consecutive stretches of a run, and gives the score so far at any time."""

    def __init__(self, targets: Iterable[int | str], start: float, rules: Rules) -> None:
        self._rules = rules
        self._accounts = {target: Account(_tick(start)) for target in targets}
        self._n_seen: dict[int, int] = {}  # each open track's measured rows, the stalest first
        self._n_seen_during: dict[int | str, Counter[int]] = defaultdict(Counter)  # by target
        self._n_false = 0  # among the tracks that are settled

    def add(self, rows: Rows, truths: Sequence[Truth], stop: float) -> None:
        """Score the stretch that ends at `stop`, in seconds.

        `rows` are the stretch's. `truths` are the paths of the targets that are there in it.
        """
        rules = self._rules
        gated = [rows_on(truth, rows, rules.range_step, rules.gate_m) for truth in truths]
        nearest_m = np.full(len(rows.seconds), np.inf)
        for on in gated:
            nearest_m[on.indices] = np.minimum(nearest_m[on.indices], on.distance_m)
        for truth, on in zip(truths, gated, strict=True):
            self._add_target(truth, rows, on, nearest_m, stop)

        tracks = rows.track.tolist()
        for track, seen in zip(tracks, rows.seen.tolist(), strict=True):
            self._n_seen[track] = self._n_seen.pop(track, 0) + seen
        n_ended = len(self._n_seen) - len(set(tracks))
        if tracks and n_ended > _MOST_ENDED:
            self._settle(set(list(self._n_seen)[: n_ended - _MOST_ENDED // 2]))

    def _add_target(
        self, truth: Truth, rows: Rows, on: Gated, nearest_m: Array, stop: float
    ) -> None:
        account = self._accounts[truth.target]
        stays = [[*map(_tick, span)] for span in truth.spans_within(self._rules.swath_m)]
        lifetime = _tick(_LATENESS * self._rules.row_seconds)
        if self._rules.partial:
            measured = rows.track[on.during][rows.seen[on.during]]
            self._n_seen_during[truth.target].update(measured.tolist())

        of_another = on.distance_m - nearest_m[on.indices] > _CLEARLY_NEARER * on.gate_m
        votes = rows.seen[on.indices] & ~of_another
        columns = (rows.seconds[on.indices], rows.track[on.indices], on.distance_m, votes)
        for seconds, track, distance, vote in zip(*(c.tolist() for c in columns), strict=True):
            tick = _tick(seconds)
            account.advance(min(tick, _tick(stop)), stays)
            if seconds < stop:
                account.expiries[track] = tick + lifetime
            contact = account.contacts.setdefault(track, Contact(tick))
            contact.votes += vote
            if seconds <= truth.seconds[-1]:
                contact.squared_error += distance**2
                contact.n_errors += 1
        account.advance(_tick(stop), stays)

    def _tracks_of(self, target: int | str) -> set[int]:
        """The open tracks that are a target's, on the evidence so far."""
        n_seen = self._n_seen_during[target] if self._rules.partial else self._n_seen
        return {
            track
            for track, contact in self._accounts[target].contacts.items()
            if _ONE_ROW_IN * contact.votes >= max(n_seen[track], 1)
        }

    def _settle(self, tracks: set[int]) -> None:
        false = set(tracks)
        for target, account in self._accounts.items():
            belonging = self._tracks_of(target) & tracks
            account.settle(tracks, belonging)
            false -= belonging
        self._n_false += len(false)
        for track in tracks:
            del self._n_seen[track]

    def score(self) -> Score:
        """Give the score of all that has been added."""
        false = set(self._n_seen)
        targets = []
        for target, account in self._accounts.items():
            belonging = self._tracks_of(target)
            targets.append(account.figures(target, belonging))
            false -= belonging
        return Score.of(targets, self._n_false + len(false))

    def state(self) -> dict[str, Any]:
        """Give a copy of its counts that JSON can hold. It does not serve partial truths."""
        return {
            "accounts": [(target, account.state()) for target, account in self._accounts.items()],
            "n_seen": list(self._n_seen.items()),
            "n_false": self._n_false,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Count on from a `state`."""
        for target, account in state["accounts"]:
            self._accounts[target] = Account.restored(account)
        self._n_seen = dict(state["n_seen"])
        self._n_false = state["n_false"]


def _tick(seconds: float) -> int:
    return round(seconds * TICKS_PER_SECOND)
