"""The plan view of a turning antenna as a still, for a notebook or a page without scripts."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from streamproc.io.storage.growing import Place
from streamproc.io.storage.rows import row_blocks
from streamproc.pages import look
from streamproc.pages.answer import Units
from streamproc.pages.circle import Circle

_PLACE: dict[str, type] = {"track": int, "range_m": float, "bearing_deg": float, "coasting": int}
_LAST_BYTES = 4 << 20  # of tracks.csv
_MOST_LABELS = 40
_ARCS = 360  # The fewest sectors that make a round circle; wider ones are drawn in parts.


def draw_plan(circle: Circle, tracks: Place | None, units: Units) -> Figure:
    """Draw the echoes and the latest tracks, with north up. A dot marks where a track ends."""
    figure = Figure(figsize=(7.5, 6.4))
    axes = figure.add_subplot(polar=True, theta_offset=np.pi / 2, theta_direction=-1)
    axes.set_facecolor(look.NO_DATA)
    axes.set_axisbelow(False)
    axes.grid(color=look.GREY, alpha=0.5, lw=0.6)

    # Between each two rows lies an empty one, which has a width only where bins were left out.
    order = np.argsort(circle.near_m)
    edges = np.column_stack([circle.near_m[order], circle.far_m[order]]).ravel()
    edges = np.maximum.accumulate(edges.clip(min=0))
    levels = np.full((circle.n_sectors, len(edges) - 1), np.nan)
    levels[:, ::2] = circle.levels()[:, order]
    levels = levels.repeat(-(-_ARCS // circle.n_sectors), axis=0)
    if len(known := levels[np.isfinite(levels)]):
        low, high = np.percentile(known, [1, 99.8])
        angles = np.linspace(0, 2 * np.pi, len(levels) + 1)
        mesh = axes.pcolormesh(angles, edges, levels.T, cmap=look.SEA)
        mesh.set_clim(low, max(high, low + 1))
        figure.colorbar(mesh, ax=axes, label="Intensity (dB)", shrink=0.7)

    blocks = list(row_blocks(tracks, _PLACE, _LAST_BYTES))
    rows = {name: np.concatenate([[], *(block[name] for block in blocks)]) for name in _PLACE}
    is_seen = (rows["coasting"] == 0) & np.isfinite(rows["bearing_deg"])
    numbers = np.unique(rows["track"][is_seen])
    for number in numbers:
        chosen = is_seen & (rows["track"] == number)
        bearings = np.radians(rows["bearing_deg"][chosen])
        ranges = rows["range_m"][chosen]
        (line,) = axes.plot(bearings, ranges, "-o", markevery=[-1], ms=4, color=look.TRACK)
        line.set_path_effects(look.EDGE)
        if len(numbers) <= _MOST_LABELS:
            end = (bearings[-1], ranges[-1])
            label = axes.annotate(f"{number:.0f}", end, (5, 4), textcoords="offset points")
            label.set(color=look.TRACK, weight="bold", path_effects=look.EDGE)

    axes.set_ylim(0, edges[-1] or 1)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, prune="both"))
    axes.yaxis.set_major_formatter(lambda metres, _: f"{units.metres(metres)} m")
    for text in axes.get_yticklabels():
        text.set(color="white", path_effects=look.EDGE)
    axes.set_title("The ranges are assumed." if units.assumed else "", size=10)
    return figure
