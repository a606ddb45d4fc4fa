"""A stand-in for the tracker on a table of plots: an alpha-beta filter with a fixed gate."""

from typing import Any, NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.model.rows import TRACK_COLUMNS
from streamproc.tracking.stage import Tracker


class PlotTable(NamedTuple):
    """Float arrays (plots,). The seconds do not fall, and NaN stands for what is not known."""

    seconds: Array
    range_m: Array
    bearing_deg: Array
    doppler_hz: Array
    strength_db: Array


def follow_table(
    table: PlotTable,
    settings: Tracker.Settings,
    *,
    carrier: float | None,
    prf: float | None,
    range_step: float | None,
    site: tuple[float, float] | None,
) -> list[dict[str, Any]]:
    """Return the rows of the tracks."""
    places = table.range_m * np.exp(1j * np.radians(np.nan_to_num(table.bearing_deg)))
    has_bearings = np.isfinite(table.bearing_deg).any()
    tracks: list[dict[str, Any]] = []
    rows = []
    n_confirmed = 0
    for now in np.unique(table.seconds).tolist():
        free = list(places[table.seconds == now])
        for track in tracks:
            elapsed = now - track["seen"]
            track["shown"] = track["place"] + track["rate"] * elapsed
            misses = np.array(free) - track["shown"]
            if len(free) and abs(misses).min() < 25:
                free.pop(nearest := abs(misses).argmin())
                track["shown"] = track["place"] = track["shown"] + 0.6 * misses[nearest]
                track["rate"] += 0.2 * misses[nearest] / elapsed
                track |= {"seen": now, "hits": track["hits"] + 1}
                if track["hits"] == 4:
                    track["number"] = n_confirmed = n_confirmed + 1
            if "number" in track:
                bearing = float(np.angle(track["shown"], deg=True) % 360) if has_bearings else None
                row = {"seconds": now, "track": track["number"], "bearing_deg": bearing}
                row |= {"range_m": float(abs(track["shown"])), "coasting": int(track["seen"] < now)}
                rows.append(dict.fromkeys(TRACK_COLUMNS) | row)
        tracks = [track for track in tracks if now - track["seen"] < 5]
        tracks += [{"place": place, "rate": 0j, "seen": now, "hits": 1} for place in free]
    return rows
