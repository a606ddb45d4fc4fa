"""The chain's single-precision kernels against the double-precision function."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamproc
import streamproc_replay
from harness import built, noise
from streamproc.detection.plots.extraction import exceeds
from streamproc.io.storage.calibrations import load_calibration
from streamproc.kernels.swath import Tones, WhitenedSwath

FORMS = {"b-rao-i": "rao", "b-glrt-i": "determinant-ratio", "b-2s-glrt-i": "energy"}


@settings(max_examples=25)
@given(
    name=st.sampled_from(list(FORMS)),
    size=st.integers(2, 13),
    n_cells=st.integers(1, 5),
    n_training=st.integers(0, 9),
    n_tests=st.integers(1, 60),
    seed=st.integers(0, 99),
)
def test_any_tests_in_any_order_with_tones_of_their_own(
    name, size, n_cells, n_training, n_tests, seed
):
    rng = np.random.default_rng(seed)
    cells, tones, root = noise(rng, 90, size), noise(rng, 21, size), noise(rng, size, 2 * size)
    prior, training = root @ root.conj().T, rng.integers(90, size=(n_tests, n_training))
    cells = cells @ np.linalg.cholesky(prior).T
    firsts, choices = (
        rng.integers(90 - n_cells + 1, size=n_tests),
        rng.integers(21, size=(n_tests, 3)),
    )
    firsts = np.sort(firsts) if seed % 2 else firsts
    ours = WhitenedSwath(cells, training).score(
        FORMS[name], Tones(tones, prior, 14), np.arange(n_tests), firsts, n_cells, choices
    )
    under_test = cells[firsts[:, None] + np.arange(n_cells)].swapaxes(1, 2)
    scatter = cells[training].swapaxes(1, 2) @ cells[training].conj()
    every = [streamproc.statistic(name, under_test, scatter, t, prior=prior, eta=14) for t in tones]
    want = np.take_along_axis(np.array(every).T, choices, axis=1)
    np.testing.assert_allclose(ours, want, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("file", ["hi.zip", "dartmouth17_two_bins.cdf"])
def test_the_chain_is_within_1e_4_on_real_clutter(data, tmp_path, file):
    pulses = built(streamproc_replay.load(data / file).samples[:, 0], 20)[:8000]
    source = {"type": "array", "prf": 1000, "correction": "raw", "samples": pulses}
    config = {"source": source, "model": {"n_cells": 4}, "tracks": {"enabled": False}}
    streamproc.run(config, tmp_path, processes=False)
    prior = load_calibration(tmp_path / "calibration.h5").prior
    (windows,), (scores,) = (
        streamproc.iterate(config, {"run.batch_frames": 800}, stage=stage)
        for stage in ("training", "detector")
    )
    assert scores.statistic.dtype == np.float32
    cells = np.lib.stride_tricks.sliding_window_view(windows.snapshots, 4, axis=1)
    for column, frequency in enumerate(np.arange(-5, 5) / 10):
        tone = np.exp(2j * np.pi * frequency * np.arange(10))
        want = streamproc.statistic("b-rao-i", cells, windows.scatter(), tone, prior=prior, eta=14)
        np.testing.assert_allclose(scores.statistic[:, :, column], want, rtol=1e-4)


@settings(max_examples=50)
@given(
    limit=st.floats(1e-3, 1e3) | st.floats(0.5, 1e3, width=32), kind=st.sampled_from(["f4", "f8"])
)
def test_crossings_are_those_of_a_plain_comparison(limit, kind):
    near = np.float32(limit)
    values = [np.nextafter(near, -np.inf), near, np.nextafter(near, np.inf), limit, np.nan]
    statistic, limits = np.tile(np.array(values, kind)[:, None], (2, 1, 2)), np.array([limit, 1.0])
    np.testing.assert_array_equal(exceeds(statistic, limits), statistic > limits)
