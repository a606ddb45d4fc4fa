"""What a release offered stays. Add to the names and the stored files here; never change them."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import cli, dataset, detections

STORED = Path(__file__).with_name("version-1")
SECOND = Path(__file__).with_name("6e04980")
THIRD = Path(__file__).with_name("1c61772")
NAMES = {
    streamproc: """
        Detector Frames Model Publisher Scores Settings Sizes Snapshots Stage StreamprocError
        Threshold Windows iterate run statistic status swap threshold
        Armed Bins Context Detections End File Notice Result Setup Source Span Stream
        SubspaceDetector Tests Tracks detect open_run
    """,
    streamproc_replay: "Contents Loaded ReadOptions Reader load",
}


@pytest.mark.parametrize("package", NAMES, ids=lambda package: package.__name__)
def test_the_public_names_are_all_there(package):
    assert set(NAMES[package].split()) <= set(package.__all__)
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_a_stored_recording_replays_to_its_crossings(tmp_path):
    cli("replay", STORED / "recorder.h5", "--out", tmp_path)
    for name in ("scores/detector/statistic", "scores/detector/armed/thresholds"):
        np.testing.assert_allclose(dataset(tmp_path, name), dataset(STORED, name), rtol=1e-6)
    now, then = detections(tmp_path), detections(STORED)
    assert {row["frame"] for row in now} == {row["frame"] for row in then}
    assert list(now[0])[: len(then[0])] == list(then[0])


def test_a_stored_run_opens_in_python():
    result = streamproc.open_run(STORED)
    assert result.detections["frame"].tolist() == [int(row["frame"]) for row in detections(STORED)]
    assert result.summary["complete"] and result.plot().axes


def test_a_stored_config_calibration_and_table_still_serve():
    scores = next(
        streamproc.iterate(STORED / "chain.toml", {"calibration.file": STORED / "calibration.h5"})
    )
    np.testing.assert_allclose(
        scores.thresholds, dataset(STORED, "scores/detector/armed/thresholds")[0]
    )
    model = {"normalise.method": "none", "detector.name": "b-glrt-i"}
    stored, fresh = (
        next(streamproc.iterate(STORED / "chain.toml", model | {"detector.table": table}))
        for table in (STORED / "table.csv", "model")
    )
    np.testing.assert_allclose(stored.thresholds, fresh.thresholds)


def test_a_stored_run_has_a_report(tmp_path):
    cli("report", shutil.copytree(STORED, tmp_path / "run"))
    assert "b-rao-i" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_a_program_written_against_the_second_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(SECOND / "program.py"))["logged"]


@pytest.mark.parametrize("name, chosen", [("run", {}), ("rolled", {"run.max_disk_mb": 14})])
def test_a_run_of_the_second_release_opens_whole_and_resumes(tmp_path, name, chosen):
    folder = shutil.copytree(SECOND / name, tmp_path / name)
    then = streamproc.open_run(folder)
    rows, n_detections = then.tracks, len(then.detections)
    assert n_detections == then.summary["detections"] and then.plot().axes
    assert np.unique(rows["track"]).tolist() == [t["track"] for t in then.summary["tracks"]] != []
    cli("report", folder)

    chosen = chosen | {"source.seconds": 6}
    streamproc.run(SECOND / "chain.toml", folder, chosen, resume=True, processes=False)
    now = streamproc.open_run(folder)
    assert (now.summary["frames"], now.summary["dropped_frames"]) == (600, 0)
    assert len(now.detections) == now.summary["detections"] > n_detections
    assert now.tracks[list(rows.dtype.names)][: len(rows)].tolist() == rows.tolist()
    assert now.tracks["frame"][-1] == 599 and round(now.tracks["bin"][-1]) == 3
    cli("report", folder)


def test_a_recording_and_a_calibration_of_the_second_release_serve(tmp_path):
    cli("replay", SECOND / "run/recorder.h5", "--pfa", 0.01, "--out", tmp_path / "played")
    stored = {"calibration.file": SECOND / "run/calibration.h5"}
    streamproc.run(SECOND / "chain.toml", tmp_path / "calibrated", stored, processes=False)
    for name in ("played", "calibrated"):
        summary = streamproc.open_run(tmp_path / name).summary
        assert summary["frames"] == 200 and [round(t["bin"]) for t in summary["tracks"]] == [3]


def has_track_in(rows, range_bin):
    return bool((abs(rows["bin"] - range_bin) < 1).any())


def test_a_program_written_against_the_third_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(THIRD / "program.py"))["track_rows"]


@pytest.mark.parametrize("name, target_bin", [("array", 6), ("plain", 4)])
def test_a_run_of_the_third_release_opens_whole_and_resumes(tmp_path, name, target_bin):
    folder = shutil.copytree(THIRD / name, tmp_path / name)
    then = streamproc.open_run(folder)
    rows = then.tracks
    n_detections = len(then.detections)
    assert n_detections == then.summary["detections"]
    assert np.unique(rows["track"]).tolist() == [t["track"] for t in then.summary["tracks"]] != []
    assert then.plot().axes
    cli("report", folder)

    longer = {"source.seconds": 6}
    streamproc.run(THIRD / f"{name}.toml", folder, longer, resume=True, processes=False)
    now = streamproc.open_run(folder)
    assert (now.summary["frames"], now.summary["dropped_frames"]) == (600, 0)
    assert len(now.detections) == now.summary["detections"] > n_detections
    for column in rows.dtype.names:
        np.testing.assert_array_equal(now.tracks[column][: len(rows)], rows[column])
    assert has_track_in(now.tracks[now.tracks["frame"] == 599], target_bin)
    cli("report", folder)


def test_a_recording_of_channels_and_a_chirp_replays_every_frame(tmp_path):
    cli("replay", THIRD / "array/recorder.h5", "--pfa", 0.01, "--out", tmp_path)
    played = streamproc.open_run(tmp_path)
    assert (played.summary["frames"], played.summary["dropped_frames"]) == (200, 0)
    assert played.summary["radar"]["latitude"] == 44.62
    assert has_track_in(played.tracks, 6)
    assert np.isfinite(played.tracks["bearing_deg"]).all()


@pytest.mark.parametrize("name, target_bin", [("array", 6), ("plain", 4)])
def test_a_calibration_of_the_third_release_serves(tmp_path, name, target_bin):
    stored = {"calibration.file": THIRD / name / "calibration.h5", "source.seconds": 4}
    streamproc.run(THIRD / f"{name}.toml", tmp_path, stored, processes=False)
    assert has_track_in(streamproc.open_run(tmp_path).tracks, target_bin)
