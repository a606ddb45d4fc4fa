"""Whatever ended a run, it is resumed without a person, and a replay as if it had never stopped."""

import numpy as np
import pytest

import streamproc
from harness import add_target, dataset, k_clutter, sea, settings, status, summary

FICKLE = """
import os, pathlib, time, streamproc

class Fickle(streamproc.Detector):
    def statistic(self, cells, scatter, model):
        if pathlib.Path(f"raise-{os.getpid()}").exists():
            raise RuntimeError("out of order")
        if pathlib.Path("abort").exists():
            os.abort()
        while pathlib.Path("hang").exists():
            time.sleep(0.1)
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2))
"""
ENDLESS = {
    "source.seconds": 1e5,
    "source.speed": 5,
    "source.n_bins": 24,
    "source.targets": [{"bin": 4, "doppler_hz": 230, "snr_db": 10}],
    "detector.pfa": 1e-2,
    "calibration.seconds": 3,
}


def run(config, folder, overrides=None, **options):
    return streamproc.run(config, folder, overrides, processes=False, **options)


def test_a_replay_through_a_changing_sea_is_the_same_however_often_it_stops(tmp_path):
    pulses = add_target(k_clutter(24, 30), 9, 1, 260, 0)
    pulses[12_000:] *= np.exp(2j * np.pi * 0.12 * np.arange(18_000))[:, None]
    np.save(tmp_path / "sea.npy", pulses)
    source = {"type": "replay", "file": tmp_path / "sea.npy", "prf": 1000, "correction": "raw"}
    config = {"source": source, "calibration": {"seconds": 8}, "recorder": {}}
    whole = run(config, tmp_path / "whole")
    for stop in (9.13, 13.5, 17, 22.22, 30):
        pieces = run(config, tmp_path / "pieces", {"source.stop": stop}, resume=True)
    assert whole["recalibrations"] > 1 and len(pieces["resumes"]) == 4
    for key in ("recalibrations", "frames", "tests", "detections", "tracks"):
        assert pieces[key] == whole[key]
    playback = {"source": {"type": "playback", "file": tmp_path / "pieces" / "recorder.h5"}}
    run(playback, tmp_path / "played")
    for name in ("detections.csv", "tracks.csv"):
        texts = {(tmp_path / own / name).read_text() for own in ("whole", "pieces", "played")}
        assert len(texts) == 1


@pytest.mark.parametrize("damage", [b"", b"junk", None])
def test_a_calibration_that_cannot_come_back_gives_way_to_the_configured_one(tmp_path, damage):
    run(sea(seconds=2), tmp_path)
    stored = tmp_path / "calibration.h5"
    stored.unlink() if damage is None else stored.write_bytes(damage)
    result = run(sea(seconds=3), tmp_path, {"detector.pfa": 0.02}, resume=True)
    assert result["frames"] == 300 and "calibration cannot be used" in str(result["notices"])
    again = run(sea(seconds=4), tmp_path, {"detector.pfa": 0.02}, resume=True)
    assert "with the calibration that it had" in str(again["notices"])
    assert [track["track"] for track in again["tracks"]] == [1]


@pytest.mark.parametrize("fault", ["hang", "abort", "gone"])
def test_a_swapped_in_detector_that_cannot_come_back_gives_way(start, tmp_path, fault):
    (loose := tmp_path / "fickle.py").write_text(FICKLE)
    out, chosen = tmp_path / "run", ENDLESS | {"run.hang_timeout": 8 if fault == "hang" else 60}
    command = ["run", "demo", "--out", out, "--resume", *settings(chosen)]
    chain = start(*command, "--plugin", loose, cwd=tmp_path)
    chain.reaches(out, 1)
    chain.reaches(out, streamproc.swap(out, "Fickle")["frame"] + 1)
    (tmp_path / fault).touch()
    if fault == "gone":
        chain.process.terminate()
    chain.finish(fails=fault != "gone")

    chain = start(*command, *(() if fault == "gone" else ("--plugin", loose)), cwd=tmp_path)
    assert chain.reaches(out, 100)["detector"]["detector"] == "b-rao-i"
    chain.process.terminate()
    assert "cannot come back, so b-rao-i is in force" in chain.finish()


def test_when_a_detector_fails_in_one_part_all_fall_back_at_one_frame(start, tmp_path, plugins):
    plugins(FICKLE, detectors={"fickle": "Fickle"})
    out, chosen = tmp_path / "run", settings(ENDLESS | {"run.split": 2})
    chain = start("run", "demo", "--out", out, "--resume", *chosen, cwd=tmp_path)
    chain.reaches(out, 1)
    swapped = streamproc.swap(out, "fickle")["frame"]
    (tmp_path / f"raise-{chain.reaches(out, swapped + 20)['detector-2']['pid']}").touch()
    chain.says("so b-rao-i is back")
    chain.until(lambda: status(out)["detector-1"]["detector"] == "b-rao-i")
    chain.reaches(out, status(out)["source"]["frames"] + 20)
    chain.process.terminate()
    chain.finish()

    changes = dataset(out, "scores/join/armed/renewed") == 0
    _, first, back = dataset(out, "scores/join/armed/first_frame")[changes]
    rows, n_frames = streamproc.open_run(out).detections, summary(out)["frames"]
    assert first == swapped and not summary(out)["dropped_frames"]
    by_fickle = (rows["frame"] >= first) & (rows["frame"] < back)
    assert by_fickle.any() and (by_fickle == (rows["detector"] == "fickle")).all()
    plain = streamproc.iterate(
        "demo", ENDLESS | {"source.seconds": n_frames / 100}, stage="detector"
    )
    expected = np.concatenate([batch.statistic for batch in plain])
    np.testing.assert_array_equal(dataset(out, "scores/join/statistic")[back:], expected[back:])

    chain = start("run", "demo", "--out", out, "--resume", *chosen, cwd=tmp_path)
    chain.reaches(out, 20)
    chain.process.terminate()
    chain.finish()
    assert summary(out)["frames"] > n_frames
