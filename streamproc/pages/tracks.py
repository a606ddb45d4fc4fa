"""Tracks in a picture: their courses over range and time, and the spectrograms of their bins."""

from typing import NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from streamproc.arrays import Array, power
from streamproc.io.storage.growing import Place
from streamproc.io.storage.rows import row_blocks
from streamproc.pages import look
from streamproc.pages.pooling import decibels
from streamproc.pages.timeline import Timeline

_MOST_LABELS = 30
_SPECTRUM_SECONDS, _MOST_SPECTRA, _DEPTH_DB = 0.25, 1200, 45
_EDGE = [patheffects.withStroke(linewidth=3.2, foreground="#071426")]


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
        style = {"lw": 1.8, "zorder": 4, "path_effects": _EDGE, "marker": "o", "markevery": [0]}
        axes.plot(times[:seen], heights[:seen], c=look.TRACK, ms=4, **style)  # type: ignore[arg-type]
        if len(courses) <= _MOST_LABELS:
            label = axes.annotate(
                str(track), (times[0], heights[0]), (3, 6), textcoords="offset points", zorder=5
            )
            label.set(color=look.TRACK, weight="bold", path_effects=_EDGE)
    key = Line2D([], [], c=look.TRACK, lw=1.8, path_effects=_EDGE, label="track")
    return [key] if courses else []


def draw_spectrogram(timeline: Timeline, frames: Array, pulses: Array, prf: float) -> Figure:
    """From rows of pulses, each of which ends with one of the `frames`. Gaps stay grey."""
    n_pulses = round(timeline.period * prf)
    ends = (frames - frames[0]) * n_pulses + pulses.shape[1]
    kept = ends > ends[-1] - 2 * pulses.size  # whatever the gaps, this bounds the memory
    start = ends[kept][0] - pulses.shape[1]
    series = np.full(ends[-1] - start, np.nan, np.complex64)
    for end, row in zip(ends[kept] - start, pulses[kept], strict=True):
        known = np.flatnonzero(np.isfinite(row))
        series[end - len(row) + known] = row[known]

    length = min(1 << int(np.clip(np.log2(_SPECTRUM_SECONDS * prf).round(), 5, 12)), len(series))
    hop = max(length // 4, -(-len(series) // _MOST_SPECTRA))
    pieces = np.lib.stride_tricks.sliding_window_view(series, length)[::hop]
    taper = np.hanning(length + 2)[1:-1]
    spectra = np.fft.fft(np.nan_to_num(pieces) * taper / taper.sum(), 2 * length)
    levels = decibels(np.fft.fftshift(power(spectra), axes=1))
    levels[np.isnan(pieces).mean(axis=1) > 0.5] = np.nan

    figure = Figure(figsize=(12.5, 2.9))
    axes = figure.add_subplot(xlabel="Time in the stream (s)", ylabel="Doppler (Hz)")
    axes.grid(False)
    axes.set_facecolor(look.NO_DATA)
    last = timeline.seconds(frames[-1] + 1)
    top = np.percentile(levels[np.isfinite(levels)], 99.9) if np.isfinite(levels).any() else 0
    extent = (last - len(series) / prf, last, -prf / 2, prf / 2)
    image = axes.imshow(
        levels.T, "magma", vmin=top - _DEPTH_DB, vmax=top, extent=extent, origin="lower"
    )
    axes.set_aspect("auto")
    figure.colorbar(image, ax=axes, label="Power (dB)", pad=0.015)
    return figure
