"""Receivers that are dead at first, dead in some bins, or frozen."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from harness import add_target, noise
from streamproc.calibration.repeats import RepeatGuard

QUICK = {"calibration.seconds": 2, "tracks.enabled": False}


def clutter(*shape):
    rng = np.random.default_rng(0)
    return 3 * lfilter([1], [1, -0.9], noise(rng, *shape), axis=0) + noise(rng, *shape)


def detect(pulses, **settings):
    result = streamproc.detect(pulses, prf=1000, overrides=QUICK | settings)
    return result, " ".join(notice["text"] for notice in result.summary["notices"])


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("named", [{}, {"model.dopplers": [300]}], ids=["search", "named"])
def test_a_dead_start_is_passed_over(fill, named):
    pulses = add_target(clutter(6000, 16), 7, 4, 300, 20, when=slice(5200, None))
    pulses[100:3000] = fill
    result, told = detect(pulses, **named)
    assert "dead for 2.9 s" in told and "Gaussian noise" not in told
    assert (result.detections["frame"] >= 520).sum() >= 70


@pytest.mark.parametrize("n_bins", [6, 14, 32])
def test_dead_bins_give_what_leaving_them_out_gives(n_bins):
    pulses = clutter(3000, n_bins)
    pulses[:, : n_bins // 2] = 0
    result, told = detect(pulses)
    chosen, _ = detect(pulses, **{"source.bins": f"{n_bins // 2 + 1}-{n_bins}"})
    assert f"Bins 1-{n_bins // 2} are dead" in told
    assert result.summary["tests"] == chosen.summary["tests"] > 0
    assert result.summary["crossings"] == chosen.summary["crossings"]


def test_a_stored_calibration_still_serves_when_bins_die(tmp_path):
    pulses = clutter(3000, 14)
    source = {"type": "array", "samples": pulses, "prf": 1000}
    streamproc.run({"source": source}, tmp_path, QUICK, processes=False)
    pulses[:, :7] = 0
    result, told = detect(pulses, **{"calibration.file": tmp_path / "calibration.h5"})
    assert "Bins 1-7 are dead" in told and result.summary["tests"] > 0


def test_live_bins_that_stand_alone_are_tested_one_by_one():
    pulses = add_target(clutter(3000, 16), 8, 1, 300, 20, when=slice(2200, None))
    pulses[:, ::2] = 0
    result, _ = detect(pulses, **{"tracks.enabled": True})
    assert (result.detections["bin"] == 8).sum() >= 70
    with pytest.raises(streamproc.StreamprocError, match=r"dead throughout.*n_cells to 1"):
        detect(pulses, **{"model.n_cells": 2})


def test_one_frozen_channel_is_named_and_not_tested():
    pulses = clutter(4000, 2, 8)
    pulses[3000:, 1] = np.resize(pulses[2873:3000, 1], (1000, 8))
    result, told = detect(pulses)
    assert "From frame 300, channel 2 repeats the same 127 pulses" in told
    assert result.detections["frame"].max(initial=0) < 300


def test_a_file_that_loops_is_tested_only_if_that_is_meant():
    pulses = np.tile(clutter(1000, 8), (3, 1))
    once, told = detect(pulses)
    assert told.count("the source repeats the same 1,000 pulses") == 1
    always, told = detect(pulses, **{"source.allow_repeats": True})
    assert "repeats" not in told and always.summary["tests"] > 2.9 * once.summary["tests"]


def is_blanked(pulses):
    samples = pulses.reshape(-1, 10, pulses.shape[1])
    *_, frames = RepeatGuard(1, 1000)(streamproc.Frames(streamproc.Span(0, len(samples)), samples))
    return np.isnan(frames.samples).all(axis=(1, 2))


@pytest.mark.parametrize("period", [2, 4, 10, 100, 1000])
@pytest.mark.parametrize("kind", [np.complex64, np.complex128])
def test_periodic_tones_without_noise_are_no_fault(period, kind):
    turns = np.arange(3000)[:, None] % period / period
    pulses = np.exp(2j * np.pi * turns) * np.arange(8)
    if period > 4:
        pulses += 2 + 0.1 * np.exp(-6j * np.pi * turns)
    assert not is_blanked(pulses.astype(kind)).any()


def test_a_strong_echo_or_dead_bins_do_not_hide_a_buffer_and_zeros_are_none():
    pulses = noise(np.random.default_rng(0), 3000, 64) + 1000
    pulses[:, ::2] = 0
    pulses[505:600] = pulses[705:800] = 0
    pulses[1500:] = np.resize(pulses[1436:1500], (1500, 64))
    assert np.flatnonzero(is_blanked(pulses)).tolist() == list(range(150, 300))
