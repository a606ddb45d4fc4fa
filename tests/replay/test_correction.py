"""The default correction takes out the receiver's faults, and leaves the scene's own."""

import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import add_target, k_clutter, noise

TIMES = np.arange(30_000)[:, None] / 1000


def replayed(pulses, folder):
    np.save(folder / "sea.npy", pulses)
    source = {"type": "replay", "file": folder / "sea.npy", "prf": 1000, "carrier": 9.39e9}
    return streamproc.run({"source": source}, folder / "run", processes=False)["tracks"]


def test_it_undoes_an_offset_and_an_imbalance_and_keeps_the_relative_power(tmp_path):
    true = noise(np.random.default_rng(0), 30_000, 16) * np.linspace(1, 4, 16)
    np.save(tmp_path / "sea.npy", true + (0.1 - 0.05j) * true.conj() + (3 - 2j))
    samples = streamproc_replay.load(tmp_path / "sea.npy", correction="robust").samples
    gain = np.vdot(true, samples) / np.vdot(true, true)
    assert np.linalg.norm(samples - gain * true) < 0.02 * np.linalg.norm(samples)


def test_a_target_at_rest_has_no_ghost_before_it_comes(tmp_path):
    pulses = add_target(k_clutter(32, 30), 16, 1, 0, 25, slice(15_000, 25_000))
    (track,) = replayed(pulses, tmp_path)
    assert track["start_seconds"] >= 15 and abs(track["doppler_hz"]) < 5


@pytest.mark.parametrize("gain", [1 + (TIMES > 17), np.exp(0.006j * TIMES)], ids=["step", "drift"])
def test_land_gives_no_track_when_the_gain_changes(tmp_path, gain):
    pulses = k_clutter(48, 30)
    pulses[:, 30:] += 25 * noise(np.random.default_rng(0), 18)
    assert replayed(gain * pulses, tmp_path) == []


def test_opposite_dopplers_in_one_bin_are_not_taken_for_an_imbalance(tmp_path):
    pulses = k_clutter(32, 30)
    pulses[:, 10:11] += 10 * np.cos(2 * np.pi * 210 * TIMES)
    np.save(tmp_path / "sea.npy", pulses)
    samples = streamproc_replay.load(tmp_path / "sea.npy", correction="robust").samples
    likeness = abs(np.vdot(pulses, samples)) / np.linalg.norm(pulses) / np.linalg.norm(samples)
    assert likeness > 0.999
