"""The picture of a table of plots, and of the tracks that came of it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path

from streamproc.arrays import Array
from streamproc.pages import look

_ARROWHEAD = Path([(0, 1), (0.6, -1), (0, -0.5), (-0.6, -1), (0, 1)], closed=True)  # pointing up
_MOST_NUMBERED = 40  # tracks, beyond which their numbers would hide the picture


def draw_table(plots: Array, tracks: Array) -> Figure:
    """Draw range against time and, if the plots have bearings, the view from above beside it."""
    has_bearings = np.isfinite(plots["bearing_deg"]).any()
    with look.house_style():
        figure = Figure(figsize=(10, 4.5))
        panels = figure.subplots(1, 1 + int(has_bearings), squeeze=False)[0]
        _draw(panels[0], _over_time(plots), _over_time(tracks), tracks["track"])
        panels[0].set(xlabel="Time (s)", ylabel="Range (m)")
        if has_bearings:
            _draw(panels[1], _from_above(plots), _from_above(tracks), tracks["track"])
            _draw_courses(panels[1], tracks)
            panels[1].plot(0, 0, "+", color=look.INK)
            panels[1].set(xlabel="Towards 90° (m)", ylabel="Towards 0° (m)")
            panels[1].set_aspect("equal", adjustable="datalim")
    return figure


def _draw_courses(axes: Axes, tracks: Array) -> None:
    """Put an arrowhead at the end of each track that has a course, which it points along."""
    with_course = tracks[np.isfinite(tracks["course_deg"])][::-1]
    numbers, lasts = np.unique(with_course["track"], return_index=True)
    ends = with_course[lasts]
    for number, place, course in zip(numbers, _from_above(ends), ends["course_deg"], strict=True):
        arrowhead = MarkerStyle(_ARROWHEAD).rotated(deg=-course)
        axes.plot(*place, marker=arrowhead, markersize=9, color=_colour(number))


def _colour(number: int) -> str:
    return look.SERIES[(number - 1) % len(look.SERIES)]


def _over_time(rows: Array) -> Array:
    return np.column_stack([rows["seconds"], rows["range_m"]])


def _from_above(rows: Array) -> Array:
    radians = np.radians(rows["bearing_deg"])
    return np.column_stack([rows["range_m"] * np.sin(radians), rows["range_m"] * np.cos(radians)])


def _draw(axes: Axes, plots: Array, tracks: Array, numbers: Array) -> None:
    """Draw points (rows, 2) of plots and of tracks. `numbers` has each row's track."""
    axes.plot(*plots.T, ".", color=look.GREY, markersize=3)
    distinct = np.unique(numbers)
    for number in distinct:
        path = tracks[numbers == number]
        colour = _colour(number)
        axes.plot(*path.T, color=colour)
        if len(distinct) <= _MOST_NUMBERED:
            axes.annotate(
                str(number), tuple(path[-1]), (5, 5), textcoords="offset points", color=colour
            )
