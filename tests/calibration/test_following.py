"""A calibration that follows the sea in time and in range, and a chain that watches its rate."""

import functools
import re

import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import add_target, built, dataset, k_clutter, noise, reports_of
from streamproc.pages.report import write_report

CHANGE = 1200  # the frame


def array(pulses):
    return {"source": {"type": "array", "prf": 1000, "correction": "raw", "samples": pulses}}


def run(pulses, folder, overrides=None):
    streamproc.run(array(pulses), folder, overrides, processes=False)
    return streamproc.open_run(folder)


def crossings(pulses, overrides=None):
    batches = streamproc.iterate(array(pulses), overrides)
    return np.concatenate([batch.statistic > batch.thresholds for batch in batches])


@functools.cache
def changing():
    """The clutter's band moves from 40 Hz to −160 Hz."""
    pulses = k_clutter(24, 56)
    later = np.arange(10 * CHANGE, len(pulses))
    pulses[later] *= np.exp(-2j * np.pi * 0.2 * later)[:, None]
    return pulses


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("followed")
    return folder, run(changing(), folder, {"calibration.seconds": 10, "recorder": {}})


def test_the_rate_comes_back_after_a_change_which_confirms_no_track(followed):
    folder, result = followed
    armed = {
        key: dataset(folder, f"scores/detector/armed/{key}")
        for key in ("first_frame", "thresholds")
    }
    statistic = dataset(folder, "scores/detector/statistic")
    in_force = np.searchsorted(armed["first_frame"], np.arange(len(statistic)), "right") - 1
    crossed = statistic > armed["thresholds"][in_force][:, None]
    assert crossed.sum() == result.summary["crossings"]
    assert crossed[CHANGE : CHANGE + 500].mean() > 1e-2
    assert 0.6e-3 < crossed[CHANGE + 3000 :].mean() < 1.6e-3
    assert result.summary["tracks"] == [] and result.summary["skipped_tests"] == 0

    zones = dataset(folder, "calibration/zones")
    assert zones[:, 0].tolist() == armed["first_frame"].tolist()
    assert len(zones) == result.summary["recalibrations"] + 1 > 1
    lags = dataset(folder, "calibration/shape")[[0, -1], 1, 0]
    np.testing.assert_allclose(np.angle(lags) / (2 * np.pi) * 1000, [40, -160], atol=5)


def test_the_chain_says_when_its_rate_leaves_the_design_and_comes_back(followed):
    folder, result = followed
    left, back = [text for text in result.notices if "crossing rate" in text]
    assert CHANGE < int(re.search(r"\d+", left)[0]) <= CHANGE + 500 and "may be false" in left
    assert "is back" in back and not result.summary["stages"]["sink"]["problems"]
    page = write_report(folder).read_text()
    assert "Crossing rate over time" in page and "A new calibration" in page
    assert "swapped" not in page


@pytest.mark.parametrize("chosen", [{"run.batch_frames": 77}, {"run.split": 2}])
def test_following_depends_on_neither_batches_nor_splitting(followed, tmp_path, chosen):
    other = run(changing(), tmp_path, {"calibration.seconds": 10, **chosen})
    columns = [name for name in other.detections.dtype.names if name != "stage"]
    for name in columns:
        np.testing.assert_array_equal(other.detections[name], followed[1].detections[name])


def test_a_recording_replays_with_its_calibrations(followed, tmp_path):
    folder, result = followed
    source = {"type": "playback", "file": folder / "recorder.h5"}
    streamproc.run({"source": source}, tmp_path)
    assert streamproc.open_run(tmp_path).detections.tobytes() == result.detections.tobytes()


def test_a_stored_calibration_stays_unless_asked_and_the_chain_is_then_unhealthy(
    followed, tmp_path
):
    stored, first_sea = (
        {"calibration.file": followed[0] / "calibration.h5"},
        k_clutter(24, 56)[:16_000],
    )
    kept = run(first_sea, tmp_path / "kept", stored).summary
    assert kept["recalibrations"] == 0
    assert "times the design rate" in kept["stages"]["sink"]["problems"][0]
    assert crossings(first_sea, stored | {"calibration.follow": True})[1200:].mean() < 2e-3


def test_a_rate_that_falls_is_told_too(followed):
    pulses = changing()[-12_000:].copy()
    pulses += (
        30
        * np.repeat(noise(np.random.default_rng(0), 1200, 24), 10, axis=0)
        * (np.exp(2j * np.pi * 0.25 * np.arange(12_000))[:, None])
    )
    named = {"model.n_cells": 4, "model.dopplers": [-400, 0], "detector.pfa": 1e-2}
    stored = {"calibration.file": followed[0] / "calibration.h5"}
    notices = streamproc.detect(pulses, 1000, overrides=named | stored).notices
    assert any("Targets may be missed" in text for text in notices)


def test_a_steady_sea_with_a_moving_target_keeps_its_calibration():
    pulses = add_target(k_clutter(24, 56), 3, 2, 230, 10, slice(15_000, None), 0.3)
    result = streamproc.detect(pulses, 1000)
    assert result.summary["recalibrations"] == 0 and len(result.summary["tracks"]) == 1
    assert not any("crossing rate" in text for text in result.notices)


def test_a_jammer_is_named_and_suppressed_and_a_lasting_target_is_not_learnt():
    pulses, rng = add_target(k_clutter(24, 56)[:46_000], 12, 1, -340, 3), np.random.default_rng(0)
    times = np.arange(10 * CHANGE, len(pulses))[:, None]
    pulses[10 * CHANGE :] += 10**1.5 * np.exp(2j * np.pi * (0.237 * times + rng.random(24)))
    result = streamproc.detect(pulses, 1000, overrides={"calibration.seconds": 10})
    assert any("tone at 237 Hz has come on" in text for text in result.notices)
    late = reports_of(result.detections[result.detections["frame"] >= CHANGE + 3000], 12, 1, -340)
    assert len(np.unique(late["frame"])) > 0.9 * 400
    assert abs(np.median(late["strength_db"]) - 3) < 1.5
    assert all(abs(track["doppler_hz"] + 340) < 20 for track in result.summary["tracks"])


def test_clutter_that_fades_with_range_gets_zones_and_an_even_one_none(tmp_path):
    sea = k_clutter(128, 14)
    pulses = sea * 10 ** (np.linspace(18, -10, 128) / 20) + noise(
        np.random.default_rng(1), *sea.shape
    )
    chosen = {"calibration.seconds": 8, "detector.pfa": 1e-2}
    result = run(add_target(pulses, 63, 4, 300, 15), tmp_path, chosen)
    zones = dataset(tmp_path, "calibration/zones")
    assert len(zones) > 2 and (zones[1:, 1] == zones[:-1, 2] + 1).all()
    thresholds = dataset(tmp_path, "scores/detector/armed/thresholds")[0]
    crossed = dataset(tmp_path, "scores/detector/statistic")[800:] > thresholds
    for quarter in np.array_split(np.delete(crossed, range(56, 70), axis=1), 4, axis=1):
        assert 0.6e-2 < quarter.mean() < 1.6e-2 and quarter.mean(axis=(0, 1)).max() < 2.5e-2
    assert [round(track["extent_bins"]) for track in result.summary["tracks"]] == [4]

    stored = {"calibration.file": tmp_path / "calibration.h5", "detector.pfa": 1e-2, "run.split": 3}
    parts = streamproc.iterate(array(pulses[:2000]), stored, stage="join")
    whole = dataset(tmp_path, "scores/detector/statistic")[:200]
    np.testing.assert_array_equal(np.concatenate([batch.statistic for batch in parts]), whole)
    even = streamproc.detect(add_target(sea[:8000], 40, 16, 300, 30), 1000, overrides=chosen)
    assert not any("zones" in text for text in even.notices)


def test_following_is_refused_where_it_cannot_work():
    long_frames = {"model.n_pulses": 64, "calibration.follow": True}
    with pytest.raises(streamproc.StreamprocError, match=r"calibration\.follow cannot be true"):
        streamproc.detect(changing(), 1000, detector="os-cfar", overrides=long_frames)


def test_one_real_sea_after_another(data):
    high = streamproc_replay.load(data / "hi.zip").samples[:, 0]
    low = streamproc_replay.load(data / "dartmouth17_two_bins.cdf").samples[:, 0]
    pulses = np.vstack([built(low, 24)[:20_000], built(high, 24)[:65_000]])
    result = streamproc.detect(pulses, 1000, overrides={"calibration.seconds": 15})
    assert result.summary["tracks"] == []
    assert 0.6e-3 < crossings(pulses, {"calibration.seconds": 15})[5000:].mean() < 1.6e-3


def test_a_detector_that_cannot_use_a_new_calibration_goes_on_and_says_so():
    class Fussy(streamproc.SubspaceDetector):
        form, bayesian = "rao", True

        def learn(self, clutter):
            if np.angle(next(iter(clutter)).prior[1, 0]) < 0:
                raise ValueError("not this sea")

    chosen = {"calibration.seconds": 10}
    result = streamproc.detect(changing()[:26_000], 1000, detector=Fussy, overrides=chosen)
    assert result.summary["frames"] == 2600 and result.summary["complete"]
    assert "not this sea" in result.summary["stages"]["detector"]["problems"][0]


def test_named_tests_follow_too_and_a_resumed_run_has_the_latest_calibration(tmp_path):
    np.save(file := tmp_path / "sea.npy", changing())
    source = {"type": "replay", "file": file, "correction": "raw", "stop": 30}
    config = {"source": source, "model": {"n_cells": 4}, "calibration": {"seconds": 10}}
    before = streamproc.run(config, tmp_path / "run", processes=False)
    after = streamproc.run(config, tmp_path / "run", {"source.stop": 40}, resume=True)
    unbroken = streamproc.run(config, tmp_path / "whole", {"source.stop": 40}, processes=False)
    assert 0 < before["recalibrations"] <= after["recalibrations"] == unbroken["recalibrations"]
    assert after["crossings"] == unbroken["crossings"]
    assert 0.6e-3 < (after["crossings"] - before["crossings"]) / (1000 * 21 * 10) < 1.6e-3
