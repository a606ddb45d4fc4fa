"""One clear point target in noise, from slow to fast for its PRF."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scoring.cases import Case
from scoring.scenes import N_PULSES, Scene


class Radar(NamedTuple):
    prf: float
    carrier: float
    range_step: float


class Crossing(NamedTuple):
    """One row of the table: a target that crosses a radar's swath."""

    radar: Radar
    bins_a_frame: float

    @property
    def row(self) -> str:
        return f"{self.bins_a_frame:g} bins a frame at {self.radar.prf:,g} Hz"

    @property
    def bins_a_second(self) -> float:
        return self.bins_a_frame * self.radar.prf / N_PULSES

    @property
    def limit(self) -> float:
        """The seconds within which it should be confirmed."""
        return max(1.5, 30 / self.radar.prf)

    @property
    def seconds_in_view(self) -> float:
        """Three times the limit, unless that would need too wide a swath."""
        return min(3 * self.limit, _MOST_BINS_CROSSED / self.bins_a_second)


# On each of these, 0.1 to 6 bins a frame are 0.5 to 30 m/s.
_RADARS = (
    Radar(10, 1.3e9, 5.0),
    Radar(25, 2.4e9, 2.0),
    Radar(200, 24e9, 0.25),
    Radar(1000, 60e9, 0.05),
    Radar(5000, 140e9, 0.01),
)
CROSSINGS = [Crossing(*pair) for pair in itertools.product(_RADARS, (0.1, 0.5, 2, 6))]
_MOST_BINS_CROSSED = 1600
_MARGIN = 12  # bins at each end of the swath, which the target does not reach


def _scene(crossing: Crossing, seed: int) -> Scene:
    """The target comes after some noise alone, and stays to the end. It closes if `seed` is odd."""
    rng = np.random.default_rng(seed)
    radar = crossing.radar
    start = max(1.0, 200 / radar.prf)
    n_frames = round((start + crossing.seconds_in_view) * radar.prf / N_PULSES)
    n_bins = math.ceil(crossing.bins_a_second * crossing.seconds_in_view) + 2 * _MARGIN
    parts = rng.standard_normal((n_frames * N_PULSES, 2 * n_bins), np.float32)
    parts *= math.sqrt(0.5)
    noise = Scene(parts.view(np.complex64), *radar, may_be_refused=True)

    # A speed just off the round figure keeps the Doppler from always folding to the same place.
    hertz = noise.hertz(crossing.bins_a_second * rng.uniform(0.95, 1))
    closes = seed % 2 == 1
    target = {
        "bin": n_bins - _MARGIN if closes else _MARGIN,
        "course": [(0, hertz if closes else -hertz)],
        "snr_db": rng.uniform(25, 30),
        "swerling": 0,
        "start": start,
    }
    scene = noise.with_targets([target], seed)
    (truth,) = scene.truths
    # A row may give the target's place at any moment of its frame.
    return replace(scene, truths=(truth._replace(reach=truth.reach + crossing.bins_a_frame),))


def speeds(half: int) -> Iterator[Case]:
    """Give one run of each crossing. A target that closes in one half recedes in the other."""
    for index, crossing in enumerate(CROSSINGS):
        seed = 2000 + 101 * half + index + index // 4
        yield Case(crossing.row, partial(_scene, crossing, seed))
