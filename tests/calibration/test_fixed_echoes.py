"""Fixed echoes are found by the calibration and taken out, and nothing else is."""

import functools

import h5py
import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import built, k_clutter, noise, statistics
from streamproc.io.storage.calibrations import load_calibration

LAND = [6, 7, 8, 20]  # bin numbers
COLUMNS = np.array(LAND) - 1
SECONDS = np.arange(16_000)[:, None] / 1000


def array(pulses, prf=1000, **source):
    source = {"type": "array", "prf": prf, "correction": "raw", "samples": pulses, **source}
    return {"source": source}


@functools.cache
def sea():
    pulses = k_clutter(24, 16)
    return pulses / pulses.std()


def coast(decibels=40, phases=0.0):
    """The sea, with echoes of that strength in the bins of LAND."""
    pulses = sea().copy()
    pulses[:, COLUMNS] += 10 ** (decibels / 20) * np.exp(1j * (np.arange(4) + phases))
    return pulses


def run(config, folder, overrides=None):
    streamproc.run(config, folder, overrides, processes=False)
    return streamproc.open_run(folder), load_calibration(folder / "calibration.h5")


def echoes(config, overrides=None):
    """Return the detector's echoes as (pulses, bins)."""
    cells = np.concatenate([batch.echoes for batch in streamproc.iterate(config, overrides)])
    return cells.swapaxes(1, 2).reshape(-1, cells.shape[1])


def frames_with_plots(result, bins, hertz=0, within=50):
    rows = result.detections
    near = (rows["first_bin"][:, None] <= bins) & (rows["last_bin"][:, None] >= bins)
    return np.unique(rows["frame"][near.any(axis=1) & (abs(rows["doppler_hz"] - hertz) < within)])


def version_of(path):
    with h5py.File(path) as file:
        return file.attrs["version"]


@pytest.mark.parametrize("decibels", [0, 60, 140])
def test_they_are_measured_and_taken_out(tmp_path, decibels):
    result, calibration = run(array(coast(decibels)), tmp_path)
    powers = calibration.fixed_powers(calibration.clutter.stream)
    assert (np.flatnonzero(powers) + 1).tolist() == LAND
    assert 10 * np.log10(powers[COLUMNS]) == pytest.approx(decibels, abs=0.5)
    assert len(frames_with_plots(result, LAND)) < 25  # of 1,600

    left = echoes(array(coast(decibels))) - sea()
    assert np.mean(abs(left[1000:, COLUMNS]) ** 2) < 0.02
    assert abs(np.delete(left, COLUMNS, axis=1)).max() < 1e-4
    kept = np.concatenate([batch.samples for batch in calibration.clutter.batches()])
    assert np.nanmean(abs(kept[:, :, COLUMNS]) ** 2) < 2


@pytest.mark.parametrize(
    "phases",
    [0.3 * SECONDS, 0.5 * np.sin(SECONDS), 2.0 * (SECONDS > 4.005) + 0.1 * (SECONDS > 13.002)],
    ids=["drift", "sway", "steps"],
)
def test_a_changing_phase_is_followed(tmp_path, phases):
    result, _ = run(array(coast(40, phases)), tmp_path)
    assert len(frames_with_plots(result, LAND)) < 50


def test_a_target_is_seen_past_them_and_has_no_harmonics(tmp_path):
    pulses = coast(60)
    pulses[11_000:, 6:7] += 30 * np.exp(2j * np.pi * 230 * SECONDS[11_000:])
    result, _ = run(array(pulses), tmp_path)
    assert len(frames_with_plots(result, [7], 230)) > 475

    left = (echoes(array(pulses)) - echoes(array(coast(60))))[12_000:, 6]
    spectrum = abs(np.fft.fft(left)) ** 2
    assert spectrum[4 * 230] / spectrum.sum() > 0.9999


@pytest.mark.parametrize("first", [5_000, 11_000])
def test_a_target_that_comes_to_rest_is_no_fixed_echo(tmp_path, first):
    pulses = coast()
    pulses[first:, 13] += 30
    result, _ = run(array(pulses), tmp_path)
    assert len(frames_with_plots(result, [14])) > 0.9 * (len(pulses) - first) / 10


def test_results_depend_neither_on_batches_nor_on_splitting():
    pulses = coast(40, 0.3 * SECONDS)
    pulses[11_000:] += 3 * sea()[:5000] * np.exp(2j * np.pi * -200 * SECONDS[11_000:])
    pulses[3000:3020, 6] = np.nan
    whole = statistics(array(pulses))
    np.testing.assert_array_equal(statistics(array(pulses), {"run.batch_frames": 37}), whole)
    np.testing.assert_array_equal(statistics(array(pulses), {"run.split": 2}, "join"), whole)


def test_a_new_sea_is_calibrated_without_them(tmp_path):
    pulses = coast(60) - sea()
    pulses += sea() * np.exp(2j * np.pi * -200 * SECONDS * (SECONDS > 10))
    result, calibration = run(array(pulses), tmp_path)
    assert any("calibrated anew" in notice for notice in result.notices)
    assert calibration.fixed.bins.tolist() == LAND
    assert np.nanmean(abs(calibration.clutter.samples[:, :, COLUMNS]) ** 2) < 3


def test_a_stored_calibration_serves_other_phases_and_bins(tmp_path):
    run(array(coast(60)), tmp_path / "first")
    stored = tmp_path / "first" / "calibration.h5"
    assert version_of(stored) == 3
    for later in (coast(60, 2.0), sea()):
        left = echoes(array(later, bins="5-22"), {"calibration.file": stored}) - sea()[:, 4:22]
        assert np.mean(abs(left) ** 2) < 0.01


def test_a_recording_keeps_them_and_plays_back_the_same(tmp_path):
    pulses = coast()[:4000]
    recorder = {"recorder": {"type": "recorder", "input": "source"}}
    first, _ = run(array(pulses) | recorder, tmp_path / "first")
    recording = tmp_path / "first" / "recorder.h5"
    assert version_of(recording) == 4
    with h5py.File(recording) as file:
        np.testing.assert_array_equal(file["frames/samples"], pulses.reshape(400, 10, -1))
    again, _ = run({"source": {"type": "playback", "file": recording}}, tmp_path / "again")
    np.testing.assert_array_equal(again.detections["frame"], first.detections["frame"])

    run(array(sea()[:4000]) | recorder, tmp_path / "sea")
    assert version_of(tmp_path / "sea" / "recorder.h5") == 3
    assert version_of(tmp_path / "sea" / "calibration.h5") == 1


def test_named_tests_see_the_samples_as_they_are():
    pulses = coast()[:4000]
    np.testing.assert_allclose(echoes(array(pulses), {"model.dopplers": [0]}), pulses, rtol=1e-5)


def test_an_echo_in_one_channel_is_found(tmp_path):
    pulses = noise(np.random.default_rng(0), 4000, 2, 16)
    pulses[:, 1, 4] += 100
    _, calibration = run(array(pulses, axes="pulse,channel,bin"), tmp_path)
    assert calibration.fixed.bins.tolist() == [5]
    assert calibration.fixed.powers == pytest.approx([100**2 / 2], rel=0.01)


def test_the_floating_sphere_and_its_sea_hold_none(data, tmp_path):
    file = data / "dartmouth40_two_bins.cdf"
    sphere = np.asarray(streamproc_replay.load(file).samples)[:, 0]
    swath = array(built(sphere, 24)[:10_000])
    replay = {"source": {"type": "replay", "file": file, "stop": 20}}
    for name, config in {"swath": swath, "replay": replay}.items():
        assert run(config, tmp_path / name)[1].fixed is None
