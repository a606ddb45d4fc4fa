"""GeoJSON, as RFC 7946 has it: a feature for each track, through the places where it was seen."""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from streamproc.io.export.updates import Row, is_dated

_MOTION = ("course_deg", "ground_speed_m_s")
_ALONG = ("seconds", "range_m", "bearing_deg", "range_rate_m_s", "strength_db", "confidence")
_ALONG_ALL = (*_ALONG, *_MOTION)


class Vertex(NamedTuple):
    """A place on a track. One that only marks a cut has no time and no figures."""

    place: tuple[float, float]  # longitude and latitude
    time: str | None = None
    figures: tuple[float | None, ...] = (None,) * len(_ALONG_ALL)


def collection(rows: Iterable[Row], assumed_ranges: bool) -> dict[str, Any]:
    """Return the FeatureCollection of some rows of tracks.csv, which all have a place."""
    tracks: dict[int, list[Vertex]] = {}
    for row in rows:
        if row["coasting"]:
            continue
        place = (row["longitude"], row["latitude"])
        time = row["time"] if is_dated(row) else None
        figures = tuple(row.get(name) for name in _ALONG_ALL)
        tracks.setdefault(row["track"], []).append(Vertex(place, time, figures))
    features = [_feature(track, vertices, assumed_ranges) for track, vertices in tracks.items()]
    return {"type": "FeatureCollection", "features": features}


def _feature(track: int, vertices: list[Vertex], assumed_ranges: bool) -> dict[str, Any]:
    has_times = all(vertex.time for vertex in vertices)
    lines = [line for line in _cut_at_antimeridian(vertices) if _has_length(line)]
    places = [[vertex.place for vertex in line] for line in lines]
    along = [_series(line, has_times) for line in lines or [vertices]]

    geometry: dict[str, Any]
    series = along[0]
    if not lines:
        geometry = {"type": "Point", "coordinates": vertices[0].place}
    elif len(lines) == 1:
        geometry = {"type": "LineString", "coordinates": places[0]}
    else:
        geometry = {"type": "MultiLineString", "coordinates": places}
        series = {name: [part[name] for part in along] for name in series}

    latest = dict(zip(_ALONG_ALL, vertices[-1].figures, strict=True))
    properties = {
        "track": track,
        "start": vertices[0].time,
        "end": vertices[-1].time,
        **{name: latest[name] for name in _MOTION},
        "assumed_ranges": assumed_ranges,
        "coordinateProperties": series,
    }
    return {"type": "Feature", "id": track, "geometry": geometry, "properties": properties}


def _cut_at_antimeridian(vertices: list[Vertex]) -> list[list[Vertex]]:
    lines = [[vertices[0]]]
    for before, after in itertools.pairwise(vertices):
        longitude, latitude = before.place
        next_longitude, next_latitude = after.place
        if abs(next_longitude - longitude) > 180:
            edge = math.copysign(180, longitude)
            eastward = next_longitude + 2 * edge - longitude
            share = (edge - longitude) / eastward if eastward else 0.0
            at_edge = round(latitude + share * (next_latitude - latitude), 7)
            lines[-1].append(Vertex((edge, at_edge)))
            lines.append([Vertex((-edge, at_edge))])
        lines[-1].append(after)
    return lines


def _has_length(line: list[Vertex]) -> bool:
    return any(vertex.place != line[0].place for vertex in line)


def _series(line: list[Vertex], has_times: bool) -> dict[str, Any]:
    """Return each figure along a line, as a list with an entry for each vertex."""
    columns = zip(*(vertex.figures for vertex in line), strict=True)
    series: dict[str, Any] = dict(zip(_ALONG_ALL, columns, strict=True))
    if has_times:
        series["times"] = [vertex.time for vertex in line]
    return series
