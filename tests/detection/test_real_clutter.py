import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import add_target, built, cli, detections, reports_of, summary, write_dartmouth
from streamproc.io.storage.calibrations import load_calibration

SERIES = [
    ("hi.zip", {}, 131.072),
    ("dartmouth17_two_bins.cdf", {"bins": 1}, 131.072),
    ("dartmouth17_two_bins.cdf", {"bins": 2}, 131.072),
    ("dartmouth40_two_bins.cdf", {"bins": 2}, 131.072),
    ("grimsby105_one_bin.CDF", {"pol": "hh"}, 60),
    ("grimsby105_one_bin.CDF", {"pol": "vv"}, 60),
    ("19980205_185421_IPIX.mat", {}, 60),
]


def second_half(source, seconds, stage="detector", **tables):
    """Which tests cross in the second half, calibrated on the first; and which were made."""
    config = {
        "source": {"type": "replay", **source},
        "calibration": {"seconds": seconds / 2, "max_cells": 262_144},
    }
    batches = list(streamproc.iterate(config | tables, stage=stage))
    statistic = np.concatenate([batch.statistic for batch in batches])[round(50 * seconds) :]
    return statistic > batches[0].thresholds, ~np.isnan(statistic)


@pytest.mark.parametrize("name, source, seconds", SERIES)
def test_the_false_alarm_rate_holds(data, name, source, seconds):
    # A rate from n crossings, under thresholds set on as many, has a relative error of √(2/n).
    # The default tests at 1e-3 get three of those, since n is only 30 to 65 in one bin.
    chance = np.exp(3 * np.sqrt(2 / (1e-3 * 1000 * seconds / 2)))
    for model, pfa, low, high, worst in (
        ({}, 1e-2, 0.8, 1.25, 2),
        ({}, 1e-3, 0.6, chance, np.inf),
        ({"n_cells": 1}, 1e-3, 0.6, 1.5, np.inf),
    ):
        crossed, tested = second_half(
            {"file": data / name, **source}, seconds, detector={"pfa": pfa}, model=model
        )
        by_doppler = crossed.sum(axis=(0, 1)) / tested.sum(axis=(0, 1)) / pfa
        assert low <= by_doppler.mean() <= high and by_doppler.max() <= worst


@pytest.mark.parametrize("name, source, seconds", SERIES[:6])
def test_a_built_swath_holds_the_rate_and_shows_targets_that_were_there_from_the_start(
    data, name, source, seconds
):
    series = streamproc_replay.load(data / name, source.get("pol", "hh")).samples
    swath = built(series[:, source.get("bins", 1) - 1], 24)
    array = {"type": "array", "prf": 1000, "correction": "raw", "samples": swath}
    scores = streamproc.iterate({"source": array}, {"detector.pfa": 1e-3})
    crossed = np.concatenate([batch.statistic > batch.thresholds for batch in scores])
    assert 0.6 <= crossed[len(crossed) // 2 :].mean() / 1e-3 <= 1.5

    swath = swath[:60_000]
    targets = {(3, 1, 47): 40, (9, 4, -18): 12, (18, 2, 352): 40}
    for target, level in targets.items():
        add_target(swath, *target, level)
    rows = streamproc.detect(swath, 1000, overrides={"tracks.enabled": False}).detections
    for target, level in targets.items():
        pd = len(np.unique(reports_of(rows, *target)["frame"])) / 6000
        assert pd >= (0.98 if level == 40 else 0.9)


@pytest.mark.parametrize("stage, least", [("detector", 0.5), ("integrate", 0.85)])
def test_the_real_sphere_is_found(data, stage, least):
    source = {"file": data / "dartmouth40_two_bins.cdf", "exclude_bins": 1}
    tables = {
        "model": {"dopplers": [0], "eta": "likelihood"},
        "detector": {"name": "b-glrt-i", "pfa": 1e-2},
        "integrate": {"frames": 100},
    }
    crossed, _ = second_half(source, 131.072, stage, **tables)
    assert crossed[:, 0].mean() >= least and crossed[:, 1].mean() <= 1.25e-2


@pytest.mark.parametrize(
    "name, frames, day",
    [
        ("19980205_185421_IPIX.mat", 6000, ""),
        ("dartmouth17_two_bins.cdf", 13107, "1993-11-07T13:5"),
        ("grimsby105_one_bin.CDF", 6000, "1998-02-23T19:"),
    ],
)
def test_replay_sends_every_frame(data, tmp_path, name, frames, day):
    output = cli("replay", data / name, "--out", tmp_path)
    result, rows = summary(tmp_path), detections(tmp_path)
    assert (result["complete"], result["frames"], result["dropped_frames"]) == (True, frames, 0)
    assert result["detections"] == len(rows) > 0 and rows[0]["time"].startswith(day)
    assert "first quarter" in str(result["notices"]) and f"{frames}/{frames} frames" in output


def test_a_whole_dartmouth_files_target_bins_are_kept_out_with_a_notice(tmp_path):
    write_dartmouth(tmp_path / "whole.cdf")
    assert "Bins 5-8 hold" in cli("replay", tmp_path / "whole.cdf", "--out", tmp_path / "run")
    assert load_calibration(tmp_path / "run/calibration.h5").clutter.stream.excluded == (5, 6, 7, 8)
    cli("replay", tmp_path / "whole.cdf", "--out", tmp_path / "all", "--exclude-bins", "none")
    assert load_calibration(tmp_path / "all/calibration.h5").clutter.stream.excluded == ()


def test_the_calibration_finds_a_target_inside_the_band_of_a_tone_like_sea(data):
    swath = built(streamproc_replay.load(data / "hi.zip").samples[:, 0], 48)[:14_000]
    add_target(swath, 20, 4, 51, 4)
    result = streamproc.detect(swath, 1000, overrides={"calibration.seconds": 13})
    assert any("found targets in bins 20-23" in text for text in result.notices)
