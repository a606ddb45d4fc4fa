"""What the report's figures share: colours, type, and the way into a page."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib import patheffects, style, ticker
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

INK, GREY, BLUE = "#1c2733", "#8793a0", "#2166ac"
DETECTION, TRUTH, SWAP, DROP, RESTART = "#ff8c1a", "#2fd68f", "#9b51e0", "#e5383b", "#00a0b0"
TRACK = "#ffe14d"
SERIES = (BLUE, "#e8710a", "#1a9868", SWAP, DROP, RESTART, "#8c6d31", "#d6459b")
SEA = LinearSegmentedColormap.from_list("sea", ["#071426", "#2b5c8f", "#e3f0fa"])
NO_DATA = "#d5d9de"
EDGE: list[Any] = [patheffects.withStroke(linewidth=3.2, foreground="#071426")]  # against the sea

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a detector's name may hold dollar signs
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Ours, whatever the user's own matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def label_decades(axis: Axis, form: str = "{x:g}") -> None:
    """A logarithmic axis's own labels are mathtext, which is switched off."""
    axis.set_major_formatter(ticker.StrMethodFormatter(form))
    axis.set_minor_formatter(ticker.NullFormatter())


def data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
