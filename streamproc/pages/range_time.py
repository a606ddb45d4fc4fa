"""The report's main figure: range against time, over the statistic against its threshold."""

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from streamproc.arrays import Array
from streamproc.pages import look
from streamproc.pages.timeline import Lane, Timeline
from streamproc.pages.tracks import Course, draw_courses

_MOST_NAMED_SWAPS = 5


def draw_lane(timeline: Timeline, lane: Lane, width: float, courses: dict[int, Course]) -> Figure:
    """One stage's figure, `width` inches wide."""
    tall = 3.4 if len(timeline.rows) > 4 else 1.6
    figure = Figure(figsize=(width, tall + 2.1))
    picture, trace = figure.subplots(2, sharex=True, height_ratios=(tall, 1.4))
    keys = _picture(picture, timeline, lane)
    keys += draw_courses(picture, timeline, courses) + _trace(trace, timeline, lane)
    keys += _events(picture, trace, timeline, lane)
    trace.set_xlim(timeline.seconds(timeline.first), timeline.seconds(timeline.n_frames))
    trace.set_xlabel("Time in the stream (s)")
    figure.align_ylabels()
    figure.legend(handles=keys, loc="outside upper center", ncols=int(width / 1.5))
    return figure


def _edges(timeline: Timeline) -> Array:
    """The times at which the columns start, and the last one ends."""
    return timeline.seconds(timeline.first + timeline.step * np.arange(len(timeline.intensity) + 1))


def _middles(timeline: Timeline) -> Array:
    firsts = timeline.first + timeline.step * np.arange(len(timeline.intensity))
    return timeline.seconds((firsts + np.minimum(firsts + timeline.step, timeline.n_frames)) / 2)


def _picture(axes: Axes, timeline: Timeline, lane: Lane) -> list[Artist]:
    rows, edges = timeline.rows, _edges(timeline)
    heights = rows.step * np.arange(len(rows) + 1) - 0.5
    axes.grid(False)
    axes.set_facecolor(look.NO_DATA)
    if len(known := timeline.intensity[np.isfinite(timeline.intensity)]):
        low, high = np.percentile(known, [1, 99.8])
        image = axes.imshow(
            timeline.intensity.T,
            look.SEA,
            vmin=low,
            vmax=max(high, low + 1),
            extent=(edges[0], edges[-1], heights[0], heights[-1]),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        axes.figure.colorbar(image, ax=axes, label="Intensity (dB)", pad=0.015, aspect=25)

    _detections(axes, timeline, lane)
    keys: list[Artist] = [Line2D([], [], ls="", marker="o", c=look.DETECTION, label="detection")]
    if timeline.truth.any():
        outline = _outline(timeline.truth, edges, heights)
        keys += axes.plot(*outline, color=look.TRUTH, lw=1, zorder=2, label="true target")

    for height in rows.breaks():
        axes.axhline(height, color="white", lw=2.5)
    ticks = rows.ticks()
    axes.set_ylim(-0.5, len(rows.bins) - 0.5)
    axes.set_yticks(ticks, list(map(timeline.units.metres, rows.ranges[ticks])))
    axes.set_ylabel(timeline.units.range_heading)
    numbers = axes.secondary_yaxis("right", ylabel="Range bin")
    numbers.set_yticks(ticks, list(map(str, rows.bins[ticks])))
    return keys


def _detections(axes: Axes, timeline: Timeline, lane: Lane) -> None:
    """Most are chance, so they are small and faint, and fainter the more there are."""
    columns, rows = marked = np.nonzero(lane.hits)
    size = np.clip(3000 / max(len(rows), 1), 2.5, 10)
    opacity = 0.15 + 0.6 * np.sqrt(lane.hits[marked] / lane.hits.max()) if lane.crowded else 0.55
    places = (_middles(timeline)[columns], timeline.rows.centres(rows))
    axes.scatter(*places, size, look.DETECTION, alpha=opacity, lw=0, zorder=3)


def _outline(mask: Array, xs: Array, ys: Array) -> tuple[Array, Array]:
    """The borders of the true cells of a mask, as strokes with NaN between them."""
    i, j = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    k, m = np.nonzero(np.diff(mask, axis=0, prepend=False, append=False))
    x = np.concatenate([[xs[i], xs[i + 1], i * np.nan], [xs[k], xs[k], k * np.nan]], axis=1)
    y = np.concatenate([[ys[j], ys[j], j * np.nan], [ys[m], ys[m + 1], m * np.nan]], axis=1)
    return x.T.ravel(), y.T.ravel()


def _trace(axes: Axes, timeline: Timeline, lane: Lane) -> list[Artist]:
    times = _middles(timeline)
    # With dots, because a column between two gaps makes no line.
    keys: list[Artist] = [
        *axes.plot(times, lane.peak, ".-", color=look.BLUE, lw=0.7, ms=1.5, label="largest test")
    ]
    if np.isfinite(lane.average).any():
        keys += axes.plot(times, lane.average, color=look.GREY, lw=0.7, label="mean test")
    keys.append(axes.axhline(1, color=look.INK, lw=1, ls="--", label="threshold"))
    values = np.concatenate([lane.peak, lane.average, [1]])
    values = values[np.isfinite(values)]
    if values.min() > 0 and values.max() > 8:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.LogLocator(numticks=5))
        look.label_decades(axes.yaxis)
    axes.set_ylabel("Statistic ÷\nthreshold")
    return keys


def _events(picture: Axes, trace: Axes, timeline: Timeline, lane: Lane) -> list[Artist]:
    swaps = lane.armings[1:]
    kinds = {
        "swap": (look.SWAP, timeline.seconds(np.array([swap.frame for swap in swaps]))),
        "dropped frames": (look.DROP, _middles(timeline)[lane.dropped > 0]),
        "restart": (look.RESTART, timeline.seconds(np.array(timeline.restarts))),
    }
    keys: list[Artist] = []
    for label, (colour, times) in kinds.items():
        if len(times):
            # They only notch the picture, which a hundred whole lines would hide.
            for axes, bottom, width in ((picture, 0.95, 2), (trace, 0, 1.2)):
                across = axes.get_xaxis_transform()
                axes.vlines(times, bottom, 1, colour, lw=width, transform=across, zorder=1)
            keys.append(Line2D([], [], ls="", marker="|", mew=2, ms=10, c=colour, label=label))
    if 0 < len(swaps) <= _MOST_NAMED_SWAPS:
        _name_detectors(trace, timeline, lane)
    return keys


def _name_detectors(axes: Axes, timeline: Timeline, lane: Lane) -> None:
    """Over each stretch of time that is long enough, the detector that was in force."""
    stops = [*(swap.frame for swap in lane.armings[1:]), timeline.n_frames]
    n_frames = timeline.n_frames - timeline.first
    letters_a_frame = 9 * axes.figure.bbox.width / axes.figure.dpi / n_frames
    for (start, detector, pfa), stop in zip(lane.armings, stops, strict=True):
        if len(name := f"{detector}, Pfa {pfa:g}") < (stop - start) * letters_a_frame:
            place = (timeline.seconds(start), 1.03)
            axes.annotate(name, place, xycoords=("data", "axes fraction"), c=look.SWAP, size=9)
