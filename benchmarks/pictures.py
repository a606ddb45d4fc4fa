"""The manual's pictures that no command draws: python benchmarks/pictures.py FOLDER

FOLDER holds the recording of the sphere that seas.py names.
"""

import logging
import re
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

import streamproc
import streamproc_replay
from seas import PRF, SPHERE
from streamproc.pages import look

DOCS = Path(__file__).parents[1] / "docs"


def spectra(series: np.ndarray, length: int, hop: int, n_dopplers: int = 2048) -> np.ndarray:
    """Powers (looks, Dopplers from −PRF / 2), scaled so that a tone keeps its own."""
    taper = np.hanning(length + 2)[1:-1]
    looks = sliding_window_view(series, length)[::hop] * taper / taper.sum()
    return np.fft.fftshift(abs(np.fft.fft(looks, n_dopplers)) ** 2, axes=1)


def sphere(samples: np.ndarray) -> Figure:
    tracks, seconds = streamproc.detect(samples, PRF).tracks, len(samples) / PRF
    decibels = 10 * np.log10(spectra(samples[:, 0], 256, 64).T)
    figure = Figure((9, 4.4))
    above, below = figure.subplots(2, sharex=True, sharey=True)
    limits = dict(zip(("vmin", "vmax"), np.quantile(decibels, [0.75, 0.999]), strict=True))
    for axes in (above, below):
        extent = (0, seconds, -PRF / 2, PRF / 2)
        axes.imshow(decibels, look.SEA, origin="lower", aspect="auto", extent=extent, **limits)
        axes.set(ylim=(-130, 130), ylabel="Doppler (Hz)")
        axes.grid(False)
    for number in np.unique(tracks["track"]):
        own = tracks[tracks["track"] == number]
        below.plot(own["seconds"], own["doppler_hz"], color=look.TRACK, linewidth=1.2)
    above.set_title("A 1 m sphere afloat off Dartmouth, as the IPIX radar saw it", loc="left")
    below.set_title("The track that streamproc gives, told nothing", loc="left")
    below.set_xlabel("seconds")
    return figure


def long_look(samples: np.ndarray) -> Figure:
    figure, hertz = Figure((9, 3)), np.fft.fftshift(np.fft.fftfreq(2048, 1 / PRF))
    panels = figure.subplots(1, 2, sharey=True)
    titles = {10: "Frames of 10 ms, averaged over 0.5 s", 512: "One look at the same 0.5 s"}
    for axes, (length, title) in zip(panels, titles.items(), strict=True):
        power = spectra(samples[72_000:72_512, 0], length, length).mean(axis=0)
        axes.plot(hertz, 10 * np.log10(power), color=look.BLUE, linewidth=1)
        axes.set(xlim=(-250, 250), ylim=(-50, 0), xlabel="Doppler (Hz)")
        axes.set_title(title, loc="left")
    panels[1].text(-25, -11, "the sphere", ha="right")
    panels[1].text(70, -15, "the sea", ha="center")
    panels[0].set_ylabel("power (dB)")
    return figure


def window() -> Figure:
    figure = Figure((9, 1.3))
    axes = figure.subplots()
    runs = [("", 2), ("training cells", 6), ("guard", 1), ("window", 4)]
    colours = {"": "white", "training cells": look.BLUE, "guard": look.NO_DATA}
    first = 0
    for name, count in (*runs, *runs[-2::-1]):
        colour = colours.get(name, look.DETECTION)
        axes.bar(np.arange(first, first + count), 1, 0.9, color=colour, edgecolor=look.GREY)
        axes.text(first + (count - 1) / 2, 1.15, name, ha="center")
        first += count
    axes.text((first - 1) / 2, -0.15, "one frame's cells, by range →", ha="center", va="top")
    axes.set(xlim=(-0.6, first - 0.4), ylim=(-0.5, 1.6))
    axes.axis("off")
    return figure


def calibration() -> Figure:
    """Of the example on that page."""
    example: dict = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / "calibration.md").read_text(), re.S)[1], example)
    rows = example["result"].detections
    false = rows[abs(rows["bin"] - 12) > 1]
    figure = Figure((9, 2.6))
    axes = figure.subplots()
    axes.hist(false["seconds"], np.arange(41), color=look.BLUE, log=True)
    look.label_decades(axes.yaxis)
    for frame in re.findall(r"From frame (\d+): The sea", " ".join(example["result"].notices)):
        line = axes.axvline(int(frame) / 100, color=look.DETECTION)
    axes.legend([line], ["a new calibration"], loc="upper right")
    axes.set(xlim=(0, 40), xlabel="seconds", ylabel="false reports a second")
    return figure


if __name__ == "__main__":
    logging.disable()
    pulses = streamproc_replay.load(Path(sys.argv[1], SPHERE)).samples
    with look.house_style():
        figures = {"sphere": sphere(pulses), "long-look": long_look(pulses)}
        figures |= {"window": window(), "calibration": calibration()}
        for name, figure in figures.items():
            figure.savefig(DOCS / "images" / f"{name}.png", dpi=110, metadata={"Software": None})
