"""The report's charts."""

import itertools
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamproc.arrays import Array
from streamproc.pages import look
from streamproc.pages.clutter import ClutterFigures
from streamproc.pages.timeline import Timeline

Tallies = list[dict[str, Any]]  # the `detectors` of a summary

_SPECTRUM_DEPTH_DB = 80
_MOST_KEYS = 8


def _chart(x: str, y: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6, 3.3))
    return figure, figure.add_subplot(xlabel=x, ylabel=y)


def draw_spectrum(clutter: ClutterFigures, dopplers: Array) -> Figure:
    figure, axes = _chart("Doppler frequency (Hz)", "Power (dB)")
    for (label, levels), colour in zip(clutter.spectra.items(), look.SERIES, strict=False):
        axes.plot(clutter.frequencies, levels, color=colour, label=label)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, high - _SPECTRUM_DEPTH_DB), high)
    nyquist = -clutter.frequencies[0]
    if np.isfinite(dopplers).all():
        folded = (dopplers + nyquist) % (2 * nyquist) - nyquist
        marks: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(folded, 0 * folded + 0.02, "^", color=look.GREY, label="hypotheses", **marks)
    axes.set_xlim(-nyquist, nyquist)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def draw_amplitudes(clutter: ClutterFigures) -> Figure:
    figure, axes = _chart("Amplitude ÷ RMS amplitude", "Share of samples above it")
    for (label, values), colour in zip(clutter.amplitudes.items(), look.SERIES, strict=False):
        above = np.unique(np.geomspace(1, len(values), 300).round().astype(int))
        axes.plot(values[-above], above / len(values), color=colour, label=label)
    rarest = 1 / max(map(len, clutter.amplitudes.values()))
    amplitudes = np.linspace(0, np.sqrt(-np.log(rarest)), 100)
    axes.plot(amplitudes, np.exp(-(amplitudes**2)), "--", color=look.INK, lw=1, label="Rayleigh")
    axes.set(yscale="log", ylim=(rarest, 1.3), xlim=(0, None))
    look.label_decades(axes.yaxis, "{x:.0e}")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _by_detector(tallies: Tallies) -> list[tuple[str, str, Tallies]]:
    """A label, a colour and the tallies, one for each Pfa, of each detector of each stage."""
    several = len({tally["stage"] for tally in tallies}) > 1
    groups: dict[str, Tallies] = {}
    for tally in tallies:
        label = f"{tally['detector']} [{tally['stage']}]" if several else tally["detector"]
        groups.setdefault(label, []).append(tally)
    return list(zip(groups, itertools.cycle(look.SERIES), groups.values(), strict=False))


def _legend(figure: Figure, axes: Axes) -> None:
    if len(axes.get_legend_handles_labels()[1]) <= _MOST_KEYS:
        figure.legend(loc="outside upper center", ncols=2)


def draw_rates(tallies: Tallies, has_truth: bool) -> Figure:
    """Achieved against design Pfa. A rate of zero is drawn as an arrow down from one event."""
    figure, axes = _chart("Design Pfa", "Achieved Pfa" if has_truth else "Crossing rate")
    drawn = []
    for label, colour, own in _by_detector(tallies):
        designs = np.array([tally["pfa"] for tally in own])
        rates = np.array(
            [t["truth"]["achieved_pfa"] if has_truth else t["crossing_rate"] for t in own], float
        )
        floors = np.where(rates == 0, [1 / tally["tests"] for tally in own], np.nan)
        axes.plot(designs, np.where(rates > 0, rates, np.nan), "o", color=colour, label=label)
        axes.plot(designs, floors, "v", color=colour, mfc="white")
        drawn += [*designs, *rates[rates > 0], *floors]
    ends = 10 ** np.floor(np.log10([np.nanmin(drawn) / 2, np.nanmax(drawn) * 20])).clip(max=0)
    axes.plot(ends, ends, "--", color=look.INK, lw=1, label="as designed", zorder=1)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    for axis in (axes.xaxis, axes.yaxis):
        look.label_decades(axis, "{x:.0e}")
    _legend(figure, axes)
    return figure


def draw_rate_in_time(timeline: Timeline, width: float) -> Figure:
    """The crossing rate over the design rate. No crossing at all is drawn on the lower edge."""
    figure = Figure(figsize=(width, 2.6))
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Rate ÷ design rate", yscale="log")
    several, low, high = len(timeline.lanes) > 1, 0.05, 20.0
    for (stage, lane), colour in zip(timeline.lanes.items(), itertools.cycle(look.SERIES)):
        times, name = timeline.seconds(lane.rates[:, 0]), f" [{stage}]" * several
        every, quiet = lane.rates[:, 1:].clip(low * 1.05).T
        axes.plot(times, every, color=colour, lw=1, alpha=0.4, label=f"all crossings{name}")
        axes.plot(times, quiet, ".-", color=colour, ms=3, label=f"without targets{name}")
        high = np.nanmax([high, *2 * every])
    axes.axhline(1, color=look.INK, lw=1, ls="--", label="as designed")
    if timeline.recalibrations:
        times = timeline.seconds(np.array(timeline.recalibrations))
        across = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, look.GREY, lw=0.8, transform=across, label="new calibration")
    axes.set(xlim=timeline.seconds(np.array([timeline.first, timeline.n_frames])), ylim=(low, high))
    look.label_decades(axes.yaxis)
    figure.legend(loc="outside upper center", ncols=6)
    return figure


def draw_crossings(tallies: Tallies, dopplers: Array) -> Figure:
    known = np.isfinite(dopplers).all()
    figure, axes = _chart("Doppler hypothesis (Hz)" if known else "Hypothesis", "Crossings")
    places = dopplers if known else np.arange(1, len(dopplers) + 1)
    groups = _by_detector(tallies)
    spacing = min(np.diff(np.unique(places)), default=1)
    width = 0.8 * spacing / len(groups)
    for index, (label, colour, own) in enumerate(groups):
        counts = np.sum([tally["crossings_by_doppler"] for tally in own], axis=0)
        shift = (index - (len(groups) - 1) / 2) * width
        axes.bar(places + shift, counts, width, color=colour, label=label)
    if len(places) <= 11:
        axes.set_xticks(places, [f"{place:.0f}" for place in places])
    axes.set_xlim(places.min() - spacing, places.max() + spacing)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    _legend(figure, axes)
    return figure
