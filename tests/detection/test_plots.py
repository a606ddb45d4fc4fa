"""Plot extraction by itself, on cells that hold known tones."""

import numpy as np
import pytest

import streamproc
from harness import add_target, k_clutter, noise
from streamproc.detection.plots import extraction
from streamproc.kernels.matching import metric_of
from streamproc.kernels.merging import Crossings, merge
from streamproc.model.steering import Steering

N_PULSES, N_BINS = 10, 20


def plots(tones, crossings, fitted=True):
    """Tones are (bins, cycles a pulse, amplitude), and crossings (first, last, cycles, margin)."""
    cells = 0.05 * noise(np.random.default_rng(0), 1, N_BINS, N_PULSES)
    for bins, frequency, amplitude in tones:
        cells[0, bins] += amplitude * np.exp(2j * np.pi * frequency * np.arange(N_PULSES))
    columns = map(np.array, zip(*sorted(crossings), strict=True))
    crossed = Crossings(np.zeros(len(crossings), int), *columns)
    white = metric_of(np.eye(N_PULSES), None, Steering(N_PULSES).lags)
    return merge(crossed, np.arange(1, N_BINS + 1), white, cells if fitted else None, None)


def everywhere(firsts):
    """A strong tone's sidelobes cross in every Doppler cell of every window that holds it."""
    return [(first, first + 3, cell / 10, 2.0) for first in firsts for cell in range(-5, 5)]


def test_all_the_crossings_of_one_tone_are_one_plot_that_measures_it():
    found = plots([([8, 9, 10], 0.237, 3)], everywhere(range(5, 11)))
    assert (found.firsts.tolist(), found.lasts.tolist()) == ([8], [10])
    assert found.frequencies == pytest.approx([0.237], abs=0.002)
    assert found.powers == pytest.approx([9], rel=0.05)
    assert found.centres == pytest.approx([9], abs=0.05)


def test_a_weak_tone_beside_a_strong_one_has_a_plot_of_its_own():
    found = plots([([8], 0.237, 30), ([10], -0.31, 1)], everywhere(range(5, 11)))
    assert found.firsts.tolist() == found.lasts.tolist() == [8, 10]
    assert found.frequencies == pytest.approx([0.237, -0.31], abs=0.005)


def test_with_no_tone_to_fit_crossings_that_touch_are_their_strongest():
    crossings = [(2, 5, 0.1, 1.5), (4, 7, 0.2, 4.0), (6, 9, 0.1, 2.0), (14, 17, -0.3, 1.1)]
    found = plots([], crossings, fitted=False)
    assert found.firsts.tolist() == [4, 14] and found.frequencies.tolist() == [0.2, -0.3]


def test_a_crowd_of_crossings_gives_the_same_plots_in_halves(monkeypatch):
    pulses = add_target(add_target(k_clutter(seconds=4), 9, 2, 230, 20), 30, 1, -170, 10)
    rows = []
    for crowd in (1, np.inf):
        monkeypatch.setattr(extraction, "_CROWD", crowd)
        rows.append(streamproc.detect(pulses, 1000).detections)
    assert len(rows[0]) > 800 and rows[0].tobytes() == rows[1].tobytes()
