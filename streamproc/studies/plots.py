"""A study's results as pictures: a panel for each case, and bands for the 95 % intervals."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import StreamprocError, require
from streamproc.files import replacing
from streamproc.studies.results import CaseResult, Curves

PLOTS = ("pfa.png", "pd.png", "roc.png")
_MARKERS = "osD^vPX*"
_DPI = 90

Styles = dict[str, dict[str, str]]


def missing() -> str | None:
    """How to install Matplotlib, if it is missing."""
    try:
        require("matplotlib", "plots", "Plotting")
    except StreamprocError as error:
        return f"Only tables will be written. {error}"
    return None


def write_plots(folder: Path, name: str, results: Sequence[CaseResult]) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    detectors = dict.fromkeys(d for result in results for d in result.case.labels)
    styles = {
        detector: {"color": f"C{at % 10}", "marker": _MARKERS[at % len(_MARKERS)]}
        for at, detector in enumerate(detectors)
    }
    title = f"{name}: {'; '.join(dict.fromkeys(result.data for result in results))}"
    drawings = (_draw_pfa, _draw_pd, _draw_roc) if any(r.curves for r in results) else (_draw_pfa,)
    # Labels and file names are shown as they are, even with a $ in them.
    with rc_context({"text.parse_math": False, "lines.markersize": 4, "axes.grid": True}):
        for file, draw in zip(PLOTS, drawings, strict=False):
            figure = Figure(layout="constrained")
            draw(figure, results, styles)
            _legend(figure)
            figure.suptitle(title, wrap=True)
            with replacing(folder / file) as scratch:
                figure.savefig(scratch, format="png", dpi=_DPI)


def _legend(figure: Any) -> None:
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
    figure.set_size_inches(1.8 + 4.2 * n_columns, 0.5 + 3.3 * n_rows)
    for at, (result, curves) in enumerate(shown, 1):
        yield figure.add_subplot(n_rows, n_columns, at, ylim=(-0.02, 1.02)), result, curves


def _lines(axes: Any, x: Any, rates: Any, result: CaseResult, styles: Styles) -> None:
    for name, value, low, high in zip(result.case.labels, *rates, strict=True):
        axes.plot(x, value, label=name, markevery=max(len(x) // 15, 1), lw=1.2, **styles[name])
        axes.fill_between(x, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)


def _draw_pd(figure: Any, results: Sequence[CaseResult], styles: Styles) -> None:
    for axes, result, curves in _panels(figure, results):
        _lines(axes, curves.snrs, curves.pd, result, styles)
        ylabel = f"Pd at a design Pfa of {result.case.study.pfa:g}"
        axes.set(title=result.case.label, xlabel="SNR (dB)", ylabel=ylabel)


def _draw_roc(figure: Any, results: Sequence[CaseResult], styles: Styles) -> None:
    for axes, result, curves in _panels(figure, results):
        # Curves differ most where they are steepest.
        step = np.abs(np.median(curves.pd.value, axis=0) - 0.5).argmin()
        rates = [part[:, step] for part in curves.roc]
        _lines(axes, curves.roc_pfas, rates, result, styles)
        ylabel = f"Pd at an SNR of {curves.snrs[step]:g} dB"
        axes.set(title=result.case.label, xlabel="achieved Pfa", ylabel=ylabel, xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
