"""A stored run's tracks as a file of GeoJSON, NMEA or ASTERIX."""

import itertools
import json
import math
import operator
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from streamproc.errors import StreamprocError, choices
from streamproc.files import replacing
from streamproc.io.export.asterix import Asterix
from streamproc.io.export.geojson import collection
from streamproc.io.export.nmea import Nmea
from streamproc.io.export.north import Crossing, stored_crossings
from streamproc.io.export.updates import NO_DATE, Numbering, Row, check_site, is_dated
from streamproc.io.storage import runs
from streamproc.io.storage.rows import as_written, rows_since
from streamproc.model.rows import TRACK_COLUMNS

FORMATS = ("geojson", "nmea", "asterix")
ASSUMED = (
    "The ranges were assumed, so the places may be wrong. Set source.first_range and "
    "source.range_step."
)
_NO_AZIMUTHS = (
    "There are no north markers, and so no site: the run kept no azimuths that cross north. "
    "They need sink.statistics."
)


def export(
    folder: Path, kind: str, out: Path, sac: int = 0, sic: int = 1, interval: float | None = None
) -> list[str]:
    """Returns what there is to tell."""
    if kind not in FORMATS:
        raise StreamprocError(f"There is no format '{kind}'. {choices(kind, FORMATS)}")
    if interval is not None and not 0 <= interval < math.inf:
        raise StreamprocError(f"--interval must be a number of seconds from 0 up, not {interval}.")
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
            features = collection(rows, radar["assumed_ranges"])
            file.write(json.dumps(features, separators=(",", ":")).encode())
            return notices
        crossings = deque[Crossing]()
        if kind == "asterix" and radar.get("rpm"):
            crossings += stored_crossings(folder / runs.STATISTICS, radar["rpm"])
            notices += [] if crossings else [_NO_AZIMUTHS]
        encoder = Nmea(interval) if kind == "nmea" else Asterix(radar, sac, sic, interval)
        if left_out := _write(file, rows, encoder, crossings):
            notices.append(f"{left_out:,} updates are left out: {kind} has too few target numbers.")
    return notices


def _write(
    file: BinaryIO, rows: Iterator[Row], encoder: Nmea | Asterix, crossings: deque[Crossing]
) -> int:
    """Write the updates and the north markers in order of time, and count the rows left out."""

    def mark_north_until(frame: float) -> None:
        while isinstance(encoder, Asterix) and crossings and crossings[0].frame <= frame:
            file.write(encoder.north_marker(crossings.popleft()))

    numbering = Numbering(encoder.n_numbers)
    steps = (list(step) for _, step in itertools.groupby(rows, operator.itemgetter("frame")))
    for step, following in itertools.pairwise(itertools.chain(steps, [[]])):
        if not is_dated(step[0]):
            raise StreamprocError(f"A track is dated {step[0]['time']}, which is no real date.")
        mark_north_until(step[0]["frame"])
        going_on = [row["track"] for row in following]
        for update in [*numbering.updates(step, ()), *numbering.updates([], going_on)]:
            file.writelines(encoder.encode(update))
    mark_north_until(math.inf)
    return numbering.left_out
