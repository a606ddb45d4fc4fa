"""What the report's script needs to draw the picture of range and time, and each track."""

import base64
import gzip
import io
import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap
from PIL import Image

from streamproc.arrays import Array, power
from streamproc.io.storage import runs
from streamproc.io.storage.growing import csv_lines
from streamproc.io.storage.rows import as_written, text_blocks
from streamproc.io.storage.track_pulses import load_track_pulses, load_track_spectra
from streamproc.pages import look
from streamproc.pages.pooling import decibels
from streamproc.pages.timeline import Lane, Timeline

_MOST_ROWS = 80_000  # of tracks.csv, in all
_SPECTRUM_SECONDS, _MOST_SPECTRA, _MOST_DOPPLERS, _DEPTH_DB = 0.25, 500, 256, 45
_SHADES = 31


def explorer(
    folder: Path, timeline: Timeline, tracks: set[int], prf: float, radar: dict[str, Any]
) -> dict[str, Any]:
    """`tracks` are the numbers of those that the page lists."""
    rows, known = timeline.rows, timeline.intensity[np.isfinite(timeline.intensity)]
    low, high = np.percentile(known, [1, 99.8]) if len(known) else (0.0, 1.0)
    end = timeline.first + timeline.step * len(timeline.intensity)
    table, steps = _table(folder / runs.TRACKS, tracks)
    spectrograms = {}
    if not radar.get("rpm"):  # A turning antenna's bin holds the echoes of the whole circle.
        spectrograms = _spectrograms(folder / runs.TRACK_PULSES, timeline, tracks, prf)
    return {
        "seconds": [timeline.seconds(at) for at in (timeline.first, timeline.n_frames, end)],
        "bins": rows.bins.tolist(),
        "ranges": np.nan_to_num(rows.ranges).round(6).tolist(),
        "rowBins": rows.step,
        "nRows": len(rows),
        "breaks": rows.breaks().tolist(),
        "levels": [round(low), round(max(high, low + 1))],
        "intensity": _image(timeline.intensity, low, max(high, low + 1), look.SEA),
        "lanes": [_lane(timeline, lane) for lane in timeline.lanes.values()],
        "table": base64.b64encode(gzip.compress(table, mtime=0)).decode(),
        "steps": steps,
        "prf": prf,
        "spectrograms": spectrograms,
    }


def _image(levels: Array, low: float, high: float, colours: Colormap) -> str:
    """A pixel for each of some levels (columns, rows from the bottom), clear where they are NaN."""
    shades = (_SHADES - 1) * ((levels - low) / (high - low)).clip(0, 1)
    image = Image.fromarray(np.nan_to_num(shades.round(), nan=_SHADES).astype(np.uint8).T[::-1])
    image.putpalette(colours(np.linspace(0, 1, _SHADES), bytes=True)[:, :3].tobytes() + bytes(3))
    image.save(file := io.BytesIO(), "png", transparency=_SHADES)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _lane(timeline: Timeline, lane: Lane) -> dict[str, Any]:
    def seconds(columns: Array) -> list[float]:
        return list(timeline.seconds(timeline.first + timeline.step * (columns + 0.5)))

    crowding = np.sqrt(lane.hits / max(lane.hits.max(), 1)) if lane.crowded else lane.hits > 0
    pixels = np.empty((*lane.hits.shape, 4), np.uint8)
    pixels[:, :, :3], pixels[:, :, 3] = list(bytes.fromhex(look.DETECTION[1:])), 255 * crowding
    Image.fromarray(pixels.swapaxes(0, 1)[::-1].copy()).save(file := io.BytesIO(), "png")
    return {
        "hits": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "peaks": [round(peak, 3) if math.isfinite(peak) else None for peak in lane.peak.tolist()],
        "events": {
            "swap": [timeline.seconds(swap.frame) for swap in lane.armings[1:]],
            "drop": seconds(np.flatnonzero(lane.dropped)),
            "restart": [timeline.seconds(frame) for frame in timeline.restarts],
        },
    }


def _table(path: Path, tracks: set[int]) -> tuple[bytes, dict[int, int]]:
    """Those tracks' rows as CSV, and for each track of too many the step from row to row."""
    with as_written(path):
        counts, names = Counter[str](), list[str]()
        for block in text_blocks(path):
            counts.update(block["track"])
            names = list(block)
        counts = Counter({track: count for track, count in counts.items() if int(track) in tracks})
        most = max(counts.values(), default=1)
        while sum(min(count, most) for count in counts.values()) > _MOST_ROWS:
            most = most * 9 // 10
        steps, seen = {track: -(-count // most) for track, count in counts.items()}, Counter[str]()
        lines = [names]
        for block in text_blocks(path):
            for at, track in enumerate(block["track"]):
                if track in steps and seen[track] % steps[track] == 0:
                    lines.append([block[name][at] if name in block else "" for name in names])
                seen[track] += 1
    return csv_lines(lines), {int(track): step for track, step in steps.items() if step > 1}


def _spectrograms(path: Path, timeline: Timeline, tracks: set[int], prf: float) -> dict[int, Any]:
    """The strongest tracks have their pulses, and so a finer picture."""
    found = {}
    for track, own in load_track_spectra(path).items():
        levels = own.decibels()[: np.flatnonzero(own.counts).max(initial=0) + 1]
        ends = own.first_frame + own.width * np.array([0, len(levels)])
        found[track] = levels, timeline.seconds(ends).tolist()
    for track, (frames, pulses) in load_track_pulses(path).items():
        levels, seconds = _spectrogram(frames, pulses, round(timeline.period * prf), prf)
        last = float(timeline.seconds(frames[-1] + 1))
        if track not in found or seconds > 0.8 * (last - found[track][1][0]):
            found[track] = levels, [last - seconds, last]
    pictures = {}
    for track in tracks & found.keys():
        levels, ends = found[track]
        if len(known := levels[np.isfinite(levels)]):
            top = np.percentile(known, 99.9)
            image = _image(levels, top - _DEPTH_DB, top, colormaps["magma"])
            pictures[track] = {"image": image, "seconds": ends}
    return pictures


def _spectrogram(frames: Array, pulses: Array, n_pulses: int, prf: float) -> tuple[Array, float]:
    """Levels (times, Dopplers) and the seconds they span, from rows that end with some frames."""
    ends = (frames - frames[0]) * n_pulses + pulses.shape[1]
    kept = ends > ends[-1] - 2 * pulses.size  # whatever the gaps, this bounds the memory
    start = ends[kept][0] - pulses.shape[1]
    series = np.full(ends[-1] - start, np.nan, np.complex64)
    for end, row in zip(ends[kept] - start, pulses[kept], strict=True):
        known = np.flatnonzero(np.isfinite(row))
        series[end - len(row) + known] = row[known]

    length = min(int(np.clip(_SPECTRUM_SECONDS * prf, 32, _MOST_DOPPLERS)), len(series))
    hop = max(length // 4, -(-len(series) // _MOST_SPECTRA))
    pieces = np.lib.stride_tricks.sliding_window_view(series, length)[::hop]
    taper = np.hanning(length + 2)[1:-1]
    spectra = np.fft.fft(np.nan_to_num(pieces) * taper / taper.sum(), _MOST_DOPPLERS)
    levels = decibels(np.fft.fftshift(power(spectra), axes=1))
    levels[np.isnan(pieces).mean(axis=1) > 0.5] = np.nan
    return levels, len(series) / prf
