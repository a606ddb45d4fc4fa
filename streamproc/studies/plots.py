"""A study's results as pictures: a panel for each case, and bands for the 95 % intervals."""

import contextlib
import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import StreamprocError, require
from streamproc.files import replacing
from streamproc.studies.results import CaseResult, Curves

PLOTS = ("pfa", "pd", "roc")
_MARKERS = "osD^vPX*"
_DPI = 90
_FORMATS: dict[str, dict] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # labels and file names are shown as they are, even with a $
    "lines.markersize": 4,
    "axes.grid": True,
    "grid.linewidth": 0.4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "streamproc",
}

Styles = dict[str, dict[str, str]]


def missing() -> str | None:
    """How to install Matplotlib, if it is missing."""
    try:
        require("matplotlib", "plots", "Plotting")
    except StreamprocError as error:
        return f"Only tables will be written. {error}"
    return None


def styles_of(names: Iterable[str]) -> Styles:
    """Markers tell the curves apart in print, where colours may not."""
    return {
        name: {"color": f"C{at % 10}", "marker": _MARKERS[at % len(_MARKERS)]}
        for at, name in enumerate(dict.fromkeys(names))
    }


@contextlib.contextmanager
def drawing(folder: Path, stem: str, title: str) -> Iterator[Any]:
    """A figure, which is then saved in each format. Those for print have no title."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE):
        yield (figure := Figure(layout="constrained"))
        for kind, metadata in _FORMATS.items():
            if kind == "png":
                figure.suptitle(title, wrap=True)
            with replacing(folder / f"{stem}.{kind}") as scratch:
                figure.savefig(scratch, format=kind, dpi=_DPI, metadata=metadata)


def files_of(*stems: str) -> list[str]:
    return [f"{stem}.{kind}" for stem in stems for kind in _FORMATS]


def write_plots(folder: Path, name: str, results: Sequence[CaseResult]) -> None:
    styles = styles_of(label for result in results for label in result.case.labels)
    title = f"{name}: {'; '.join(dict.fromkeys(result.data for result in results))}"
    drawings = (_draw_pfa, _draw_pd, _draw_roc) if any(r.curves for r in results) else (_draw_pfa,)
    for stem, draw in zip(PLOTS, drawings, strict=False):
        with drawing(folder, stem, title) as figure:
            draw(figure, results, styles)
            legend(figure)


def legend(figure: Any) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside right center", frameon=False)


def _draw_pfa(figure: Any, results: Sequence[CaseResult], styles: Styles) -> None:
    figure.set_size_inches(max(7, 2 + 0.8 * len(results)), 4)
    axes, places = figure.subplots(), np.linspace(-0.35, 0.35, len(styles) + 2)[1:-1]
    offsets = dict(zip(styles, places, strict=True))
    for column, result in enumerate(results):
        study = result.case.study
        for name, *rates in zip(result.case.labels, *result.pfa, strict=True):
            value, low, high = np.array(rates) / study.pfa
            bar = [[value - low], [high - value]]
            axes.errorbar(column + offsets[name], value, bar, ls="", label=name, **styles[name])
    axes.axhline(1, color="black", linewidth=0.8)
    labels = [result.case.label for result in results]
    axes.set_xticks(range(len(results)), labels, rotation=25, ha="right")
    axes.set(ylabel="achieved Pfa / design Pfa", ylim=(0, max(axes.get_ylim()[1], 2)))
    axes.xaxis.grid(False)


def _panels(figure: Any, results: Sequence[CaseResult]) -> Iterator[tuple[Any, CaseResult, Curves]]:
    shown = [(result, result.curves) for result in results if result.curves]
    n_columns = len(shown) if len(shown) <= 3 else math.ceil(math.sqrt(len(shown)))
    n_rows = math.ceil(len(shown) / n_columns)
    figure.set_size_inches(1.8 + 4.2 * n_columns, 0.5 + 3.6 * n_rows)
    for at, (result, curves) in enumerate(shown, 1):
        yield figure.add_subplot(n_rows, n_columns, at, ylim=(-0.02, 1.02)), result, curves


def _lines(axes: Any, x: Any, rates: Any, result: CaseResult, styles: Styles) -> None:
    for name, note, value, low, high in zip(result.case.labels, result.notes, *rates, strict=True):
        line = {"label": f"{name} † (see the table)", "ls": ":"} if note else {"label": name}
        axes.plot(x, value, markevery=max(len(x) // 15, 1), lw=1.2, **line, **styles[name])
        axes.fill_between(x, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)


def _draw_pd(figure: Any, results: Sequence[CaseResult], styles: Styles) -> None:
    for axes, result, curves in _panels(figure, results):
        _lines(axes, curves.snrs, curves.pd, result, styles)
        ylabel = f"Pd at a design Pfa of {result.case.study.pfa:g}"
        swept, offset = result.case.inject.measure, curves.scr_offset
        other, shift = ("SNR", -offset) if swept == "SCR" else ("SCR", offset)
        axes.set(title=result.case.label, xlabel=f"{swept} (dB)", ylabel=ylabel)
        scales = (functools.partial(np.add, shift), functools.partial(np.add, -shift))
        axes.secondary_xaxis("top", functions=scales).set_xlabel(f"{other} (dB)")


def _draw_roc(figure: Any, results: Sequence[CaseResult], styles: Styles) -> None:
    for axes, result, curves in _panels(figure, results):
        # Curves differ most where they are steepest.
        step = np.abs(np.median(curves.pd.value, axis=0) - 0.5).argmin()
        rates = [part[:, step] for part in curves.roc]
        _lines(axes, curves.roc_pfas, rates, result, styles)
        ylabel = f"Pd at an {result.case.inject.measure} of {curves.snrs[step]:g} dB"
        axes.set(title=result.case.label, xlabel="achieved Pfa", ylabel=ylabel, xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
