"""A stored run's tracks as a file of GeoJSON, NMEA or ASTERIX."""

import itertools
import json
import operator
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

from streamproc.errors import StreamprocError, choices
from streamproc.files import replacing
from streamproc.io.export.asterix import Asterix
from streamproc.io.export.nmea import Nmea
from streamproc.io.export.updates import NO_DATE, Numbering, Row, check_site, is_dated
from streamproc.io.storage import runs
from streamproc.io.storage.rows import as_written, rows_since
from streamproc.model.rows import TRACK_COLUMNS

FORMATS = ("geojson", "nmea", "asterix")
ASSUMED = (
    "The ranges were assumed, so the places may be wrong. Set source.first_range and "
    "source.range_step."
)
_ALONG = ("seconds", "range_m", "bearing_deg", "range_rate_m_s", "strength_db", "confidence")


def export(folder: Path, kind: str, out: Path, sac: int = 0, sic: int = 1) -> list[str]:
    """Returns what there is to tell."""
    if kind not in FORMATS:
        raise StreamprocError(f"There is no format '{kind}'. {choices(kind, FORMATS)}")
    radar = runs.read_summary(folder).get("radar") or {}
    check_site(radar, f"The run in {folder}")
    notices = [ASSUMED] * radar["assumed_ranges"]
    if kind != "geojson" and not radar["dated"]:
        raise StreamprocError(
            f"The run in {folder} has no real date, which {kind} needs. {NO_DATE}"
        )
    with replacing(out) as scratch, scratch.open("wb") as file, as_written(folder / runs.TRACKS):
        every = rows_since(folder / runs.TRACKS, (0, 0), TRACK_COLUMNS)
        # A run may have been given its site only when it was resumed.
        rows = (row for row in every if row.get("latitude") is not None)
        if kind == "geojson":
            file.write(json.dumps(_collection(rows, radar), separators=(",", ":")).encode())
        elif left_out := _write(file, rows, Nmea() if kind == "nmea" else Asterix(radar, sac, sic)):
            notices.append(f"{left_out:,} updates are left out: {kind} has too few target numbers.")
    return notices


def _write(file: BinaryIO, rows: Iterator[Row], encoder: Nmea | Asterix) -> int:
    numbering = Numbering(encoder.n_numbers)
    steps = (list(own) for _, own in itertools.groupby(rows, operator.itemgetter("frame")))
    for step in itertools.chain(steps, [[]]):
        if step and not is_dated(step[0]):
            raise StreamprocError(f"A track is dated {step[0]['time']}, which is no real date.")
        for update in numbering.updates(step, ()):
            file.writelines(encoder.encode(update))
    return numbering.left_out


def _collection(rows: Iterator[Row], radar: Mapping[str, Any]) -> dict[str, Any]:
    """A line for each track, through the places at which it was seen."""
    points: dict[int, list[tuple]] = {}
    for row in rows:
        if not row["coasting"]:
            time = row["time"] if is_dated(row) else None
            point = ([row["longitude"], row["latitude"]], time, *(row[key] for key in _ALONG))
            points.setdefault(row["track"], []).append(point)
    features = []
    for track, own in points.items():
        places, times, *series = zip(*(own if own[1:] else own * 2), strict=True)
        along = dict(zip(_ALONG, series, strict=True)) | ({"times": times} if all(times) else {})
        facts = {"track": track, "start": times[0], "end": times[-1]}
        facts |= {"assumed_ranges": radar["assumed_ranges"], "coordinateProperties": along}
        line = {"type": "LineString", "coordinates": places}
        features.append({"type": "Feature", "id": track, "geometry": line, "properties": facts})
    return {"type": "FeatureCollection", "features": features}
