"""Tracks in a picture: their courses over range and time."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from streamproc.arrays import Array
from streamproc.io.storage.growing import Place
from streamproc.io.storage.rows import row_blocks
from streamproc.pages import look
from streamproc.pages.timeline import Timeline

_MOST_LABELS = 30


class Course(NamedTuple):
    frames: Array
    bins: Array
    coasting: Array


def read_courses(place: Place | None, step: int) -> dict[int, Course]:
    """By track, with at most one point in every `step` frames."""
    points: dict[int, dict[int, list[float]]] = {}
    for block in row_blocks(place, {"track": int, "frame": int, "bin": float, "coasting": int}):
        for track, *point in zip(*(column.tolist() for column in block.values()), strict=True):
            points.setdefault(track, {}).setdefault(point[0] // step, point)
    return {track: Course(*np.array(list(own.values())).T) for track, own in points.items()}


def draw_courses(axes: Axes, timeline: Timeline, courses: dict[int, Course]) -> list[Artist]:
    """A track is dotted after it was last seen."""
    for track, (frames, bins, coasting) in courses.items():
        times = timeline.seconds(frames)
        heights = np.interp(bins, timeline.rows.bins, np.arange(len(timeline.rows.bins)))
        seen = np.flatnonzero(coasting == 0).max(initial=0) + 1
        axes.plot(times[seen - 1 :], heights[seen - 1 :], ":", c=look.TRACK, lw=1.2, zorder=4)
        style = {"lw": 1.8, "zorder": 4, "path_effects": look.EDGE, "marker": "o", "markevery": [0]}
        axes.plot(times[:seen], heights[:seen], c=look.TRACK, ms=4, **style)  # type: ignore[arg-type]
        if len(courses) <= _MOST_LABELS:
            label = axes.annotate(
                str(track), (times[0], heights[0]), (3, 6), textcoords="offset points", zorder=5
            )
            label.set(color=look.TRACK, weight="bold", path_effects=look.EDGE)
    key = Line2D([], [], c=look.TRACK, lw=1.8, path_effects=look.EDGE, label="track")
    return [key] if courses else []
