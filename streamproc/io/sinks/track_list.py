"""Each track in a few figures, for a run's summary and for its pages."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_MOST_TRACKS = 1000  # the latest, and any more that are still going; tracks.csv has them all
_LATEST = ("bearing_deg", "course_deg", "ground_speed_m_s")
_AVERAGED = {
    "bin": 2,
    "doppler_hz": 1,
    "speed_m_s": 2,
    "strength_db": 1,
    "extent_bins": 1,
    "confidence": 2,
    "range_rate_m_s": 2,
}


class TrackList:
    """A track lasts from its confirmation to when it was last seen. Coasting adds nothing."""

    def __init__(self) -> None:
        self._tracks: dict[int, dict[str, Any]] = {}
        self._sums: dict[int, Counter[str]] = {}

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        going = set()
        for row in rows:
            going.add(row["track"])
            if (number := row["track"]) not in self._tracks:
                start = {"start": row["time"], "start_seconds": row["seconds"]}
                self._tracks[number] = {"track": number, **start, "first_range_m": row["range_m"]}
                self._sums[number] = Counter()
            elif row["coasting"]:
                continue
            track, sums = self._tracks[number], self._sums[number]
            track |= {
                "end": row["time"],
                "end_seconds": row["seconds"],
                "last_range_m": row["range_m"],
            }
            track |= {key: row[key] for key in _LATEST if row.get(key) is not None}
            if row.get("evidence"):
                _note_evidence(track, sums, row)
            for key, decimals in _AVERAGED.items():
                if row.get(key) is not None:
                    sums[key] += row[key]
                    sums[f"{key} count"] += 1
                count = sums[f"{key} count"]
                track[key] = round(sums[key] / count, decimals) if count else None
        if going and (excess := len(self._tracks) - _MOST_TRACKS) > 0:
            ended = self._tracks.keys() - going
            for number in sorted(ended, key=lambda n: (self._tracks[n]["end_seconds"], n))[:excess]:
                del self._tracks[number], self._sums[number]

    def tracks(self) -> list[dict[str, Any]]:
        return [dict(track) for track in self._tracks.values()]

    def state(self) -> list[Any]:
        return [(dict(track), dict(self._sums[number])) for number, track in self._tracks.items()]

    def restore(self, state: list[Any]) -> None:
        for track, sums in state:
            self._tracks[track["track"]], self._sums[track["track"]] = track, Counter(sums)

    def strongest(self, count: int) -> list[int]:
        return [track["track"] for track in strongest(self._tracks.values())[:count]]


def _note_evidence(track: dict[str, Any], sums: Counter[str], row: Mapping[str, Any]) -> None:
    """Keep the evidence that has held a track longest, and the latest detector behind that."""
    evidence = row["evidence"]
    sums[f"held by {evidence}"] += 1
    if sums[f"held by {evidence}"] >= sums[f"held by {track.get('evidence')}"]:
        track["evidence"] = evidence
        track["detector"] = row.get("detector") or ""


def strongest(tracks: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """From the strongest down. One that was never reported comes last."""
    return sorted(tracks, key=lambda t: math.inf if t["strength_db"] is None else -t["strength_db"])
