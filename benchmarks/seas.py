"""The seas on which detection and tracking are measured."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamproc_replay

SPHERE, TWO_CLUTTER_BINS = "dartmouth40_two_bins.cdf", "dartmouth17_two_bins.cdf"
PRF = 1000.0


class Series(NamedTuple):
    file: str
    bin: int = 1
    pol: str = "hh"

    def read(self, folder: Path) -> np.ndarray:
        return streamproc_replay.load(folder / self.file, self.pol).samples[:, self.bin - 1]


SERIES = {
    "Dartmouth #269, high sea": Series("hi.zip"),
    "Dartmouth #17, first bin": Series(TWO_CLUTTER_BINS),
    "Dartmouth #17, second bin": Series(TWO_CLUTTER_BINS, 2),
    "Dartmouth #40, bin 14": Series(SPHERE, 2),
    "Grimsby #105, hh": Series("grimsby105_one_bin.CDF"),
    "Grimsby #105, vv": Series("grimsby105_one_bin.CDF", pol="vv"),
}


def built(series: np.ndarray, n_bins: int) -> np.ndarray:
    """A swath from one bin: each half of it, turned by another time in each bin."""
    half = len(series) // 20 * 10
    turns = (np.arange(n_bins) * 0.381966 + np.random.default_rng(0).random()) % 1 * half
    halves = series[:half], series[half : 2 * half]
    return np.vstack([np.column_stack([np.roll(h, int(turn)) for turn in turns]) for h in halves])
