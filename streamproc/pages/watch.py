"""What is out there now: the live page's answer, from the tracker's latest rows."""

import threading
import time
from typing import Any

from streamproc.io.sinks.track_list import TrackList
from streamproc.io.storage.checkpoints import Resumption
from streamproc.io.storage.runs import radar_facts
from streamproc.model.messages.batches import Scores, Tracks
from streamproc.model.messages.events import Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.pages.answer import (
    RADIAL_SPEED,
    Columns,
    Facts,
    Units,
    answer,
    counted,
    ground_columns,
    has_courses,
    shown,
)
from streamproc.runtime.losses import FrameCount

_MOST_PRESENT, _MOST_ENDED = 100, 30
_SILENT_SECONDS = 2.0


class Watch:
    """The chain's thread fills it, and the server's reads it."""

    def __init__(self, setup: Setup, resumed: Resumption | None = None) -> None:
        self._tracks, self._present = TrackList(), dict[int, Facts]()
        self._told: dict[str, Any] = {"radar": radar_facts(setup.stream)}  # as a summary has it
        counts = (
            "detections",
            "tests",
            "skipped_tests",
            "frames",
            "dropped_frames",
        )
        self._told |= dict.fromkeys(counts, 0)
        self._count = FrameCount(setup.first_frame)
        self._heard = time.monotonic()
        self._patience = (
            _SILENT_SECONDS + 2 * setup.frame_period + (setup.stream.dwell_seconds or 0)
        )
        self._lock = threading.Lock()
        if resumed and resumed.stream:
            self._count.latest_idle = resumed.idle_at(setup.first_frame)
            self._tracks.restore(resumed.sink["roster"])
            self._tracks.add(resumed.late_tracks)
            for _, tally in resumed.sink["tallies"]:
                self._told["detections"] += tally["counts"]["detections"]

    def add_scores(self, scores: Scores, n_tests: int, n_detections: int) -> None:
        span = scores.span
        more = {"detections": n_detections, "tests": n_tests}
        more |= {"skipped_tests": scores.statistic.size - n_tests, "frames": span.n_frames}
        more["dropped_frames"] = self._count.count(span).lost
        with self._lock:
            for key, count in more.items():
                self._told[key] += count
            self._heard = time.monotonic()

    def note(self, sensitivity: Sensitivity) -> None:
        with self._lock:
            self._told["sensitivity"] = vars(sensitivity)

    def add_tracks(self, tracks: Tracks) -> None:
        with self._lock:
            self._told |= {"tracking": tracks.tracking, "caveat": tracks.caveat}
            if tracks.fixed_echoes is not None:
                self._told["fixed_echoes"] = tracks.fixed_echoes
            self._tracks.add(tracks.rows)
            self._present |= {row["track"]: row for row in tracks.rows}
            if tracks.present is not None:
                self._present = {n: self._present[n] for n in tracks.present if n in self._present}

    def now(self, running: bool) -> dict[str, Any]:
        with self._lock:
            summary: dict[str, Any] = {**self._told, "tracks": self._tracks.tracks()}
            present = dict(self._present)
            silence = time.monotonic() - self._heard
        said, units = answer(summary, len(summary["tracks"]) + 1), Units(summary)
        lives = {track["track"]: track for track in summary["tracks"]}
        rows = sorted(present.values(), key=lambda row: (row["coasting"], row["track"]))
        gone = sorted((own for n, own in lives.items() if n not in present), key=lambda t: t["end"])
        headline, warning = said.headline, said.warning
        if lives:
            when = "now" if running else "at the end"
            headline = f"{counted(len(rows), 'track') if rows else 'No track'} {when}."
        if running and silence > self._patience:
            warning = f"No frames for {silence:.0f} s, so this may be out of date. {warning}"
        clock = _Clock(summary["radar"]["dated"])
        figures = _figures(rows, units)
        headings = ["Track", *figures, "Age", f"Last seen ({clock.unit})"]
        listed = [
            _present(row, lives[row["track"]], figures, clock) for row in rows[:_MOST_PRESENT]
        ]
        legend = (
            units.legend(summary["radar"]["carrier"] is not None, has_courses(rows))
            if lives
            else ""
        )
        return {
            "headline": headline,
            "warning": warning,
            "note": f"{legend} {said.note}".strip(),
            "detections": summary["detections"],
            "radar": summary["radar"],
            "present": {"headings": headings, "rows": listed},
            "coasting": [str(row["track"]) for row in rows if row["coasting"]],
            "has_courses": has_courses(rows),
            "ended": {
                "headings": ["Track", f"From ({clock.unit})", "To", "Last range (m)"],
                "rows": [
                    [
                        str(own["track"]),
                        clock(own, "start"),
                        clock(own, "end"),
                        units.metres(own["last_range_m"]),
                    ]
                    for own in gone[: -_MOST_ENDED - 1 : -1]
                ],
            },
        }


class _Clock:
    """The time of day, or for a stream with no date the seconds since its start."""

    def __init__(self, dated: bool) -> None:
        self._dated, self.unit = dated, "UTC" if dated else "s"

    def __call__(self, track: Facts, end: str) -> str:
        return str(track[end][11:19]) if self._dated else f"{track[f'{end}_seconds']:,.0f}"


def _figures(rows: list[Facts], units: Units) -> Columns:
    """Return the columns that say where the present tracks are, and how they move."""

    def speed_in_words(row: Facts) -> str:
        speed = units.speed(row["speed_m_s"])
        if not speed.strip("+-0."):
            return speed
        return speed + (" approaching" if row["speed_m_s"] > 0 else " leaving")

    columns: Columns = {units.range_heading: lambda row: units.metres(row["range_m"])}
    if has_courses(rows):
        columns[RADIAL_SPEED] = lambda row: units.speed(row["speed_m_s"])
    else:
        columns["Speed (m/s)"] = speed_in_words
    columns |= ground_columns(rows, units)
    columns["Strength (dB)"] = lambda row: shown(row["strength_db"], "z.0f")
    columns["Confi\u00addence"] = lambda row: shown(row.get("confidence"), ".2f")
    return columns


def _present(row: Facts, life: Facts, figures: Columns, clock: _Clock) -> list[str]:
    age = int(row["seconds"] - life["start_seconds"])
    return [
        str(row["track"]),
        *(cell(row) for cell in figures.values()),
        f"{age} s" if age < 100 else f"{age // 60} min",
        clock(life, "end") + " (not seen)" * row["coasting"],
    ]
