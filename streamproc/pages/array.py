"""The report's pictures of a line array: bearing against range, and angle against Doppler."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamproc.arrays import Array
from streamproc.io.storage import runs
from streamproc.io.storage.rows import row_blocks
from streamproc.pages import look
from streamproc.pages.pooling import decibels
from streamproc.pages.reading import Datasets

_LAST_BYTES = 4 << 20  # of each file of rows
_DEPTH_DB = 30
_PLACE: dict[str, type] = {"bearing_deg": float, "range_m": float}


def _latest(path: Path, columns: dict[str, type]) -> dict[str, Array]:
    blocks = list(row_blocks(path, columns, _LAST_BYTES))
    return {name: np.concatenate([[], *(own[name] for own in blocks)]) for name in columns}


def draw_bearings(folder: Path, data: Datasets) -> Figure:
    """The latest detections and tracks. Bearings run on through north."""
    figure = Figure(figsize=(6, 4))
    axes = figure.add_subplot(xlabel="Bearing (°)", ylabel="Range (m)")
    middle = float(data.read("stream/bearing"))

    def around(bearings: Array) -> Array:
        return (bearings - middle + 180) % 360 - 180 + middle

    plots = _latest(folder / runs.DETECTIONS, _PLACE)
    size = float(np.clip(300 / max(len(plots["range_m"]), 1) ** 0.5, 3, 30))
    marks = {"s": size, "color": look.DETECTION, "alpha": min(size / 10, 1), "lw": 0}
    axes.scatter(around(plots["bearing_deg"]), plots["range_m"], label="detections", **marks)  # type: ignore[arg-type]
    tracks = _latest(folder / runs.TRACKS, _PLACE | {"track": int})
    for index, number in enumerate(np.unique(tracks["track"])):
        own = tracks["track"] == number
        path = around(tracks["bearing_deg"][own]), tracks["range_m"][own]
        axes.plot(*path, "-o", markevery=[-1], color=look.BLUE, label=None if index else "tracks")
        axes.annotate(
            f"{number:.0f}", (path[0][-1], path[1][-1]), (6, 4), textcoords="offset points"
        )
    ranges = data.read("stream/ranges")
    axes.set_xlim(middle - 90, middle + 90)
    axes.set_xticks(ticks := np.arange(np.ceil(middle / 30 - 3), middle / 30 + 3.01) * 30)
    axes.set_xticklabels([f"{tick % 360 if middle else tick:z.0f}" for tick in ticks])
    if ranges.min() < ranges.max():
        axes.set_ylim(ranges.min(), ranges.max())
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def draw_adaptation(data: Datasets) -> Figure:
    """The strongest plot's cell, through fixed and through adaptive weights."""
    piece = next(own for own in reversed(data.pieces) if own.length("array/outputs"))
    outputs, prf = (
        piece.read("array/outputs", piece.length("array/outputs") - 1),
        data.read("stream/prf"),
    )
    angles = np.degrees(np.arcsin(data.read("array/sines")))
    dopplers = np.fft.fftshift(np.fft.fftfreq(outputs.shape[1])) * prf
    figure = Figure(figsize=(6, 4))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, levels, title in zip(panels, decibels(outputs), ("Before", "After"), strict=True):
        levels = levels - levels.max()
        mesh = axes.pcolormesh(angles, dopplers, levels, cmap=look.SEA, vmin=-_DEPTH_DB, vmax=0)
        axes.set(title=title, xlabel="Angle off broadside (°)")
    panels[0].set_ylabel("Doppler frequency (Hz)")
    figure.colorbar(mesh, ax=panels, label="dB under the peak")
    return figure
