"""The rows of detections.csv and tracks.csv: their columns, and the values that go in them."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from streamproc.arrays import Array

ROW_SECONDS = 0.2  # between two rows of a track in tracks.csv, unless a frame is longer

DETECTION_COLUMNS: dict[str, type] = {
    "time": datetime,
    "seconds": float,
    "frame": int,
    "first_bin": int,
    "last_bin": int,
    "range_m": float,
    "doppler_hz": float,
    "statistic": float,
    "threshold": float,
    "detector": str,
    "stage": str,
    "bin": float,
    "extent_bins": int,
    "strength_db": float,
    "speed_m_s": float,
    "test": str,
    "clipped": int,
    "bearing_deg": float,
    "latitude": float,
    "longitude": float,
}
TRACK_COLUMNS: dict[str, type] = {
    "time": datetime,
    "seconds": float,
    "frame": int,
    "track": int,
    "bin": float,
    "range_m": float,
    "doppler_hz": float,
    "speed_m_s": float,
    "strength_db": float,
    "extent_bins": int,
    "coasting": int,
    "confidence": float,
    "range_rate_m_s": float,
    "bearing_deg": float,
    "latitude": float,
    "longitude": float,
    "evidence": str,
    "detector": str,
    "course_deg": float,
    "ground_speed_m_s": float,
}
Line = tuple[Any, ...]  # a row's values, in the order of its columns


@functools.lru_cache(maxsize=1)
def utc(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def plain(values: Array, decimals: int) -> list[float | None]:
    """Rounded, with None for what is not known."""
    rounded = (values.round(decimals) + 0.0).tolist()
    if math.isfinite(sum(rounded)):
        return rounded
    return [value if math.isfinite(value) else None for value in rounded]


def lines_of(rows: Iterable[Mapping[str, Any]], columns: Mapping[str, type]) -> list[Line]:
    return [tuple(row[name] for name in columns) for row in rows]


def rows_of(lines: Iterable[Line], columns: Mapping[str, type]) -> list[dict[str, Any]]:
    return [dict(zip(columns, line, strict=True)) for line in lines]


def of_last_frame(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row for row in rows if row["frame"] == rows[-1]["frame"]]
