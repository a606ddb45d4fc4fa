"""The pauses between dwells are no losses, and what is lost around them still is."""

import json

import h5py
import numpy as np
import pytest

import streamproc
from harness import dataset, noise, summary
from streamproc.io.storage import runs
from streamproc.pages.reading import Datasets, DetectionFile
from streamproc.pages.timeline import Timeline
from streamproc.runtime.meter import Meter

EPOCH = 1.7e9


def spans(n_dwells):
    """A dwell of 3 frames starts at every tenth. Dwell 50 is lost, and the middle of dwell 60."""
    for dwell in range(n_dwells):
        pieces = {50: [], 60: [(0, 1), (2, 1)]}.get(dwell, [(0, 3)])
        for offset, n_frames in pieces:
            first = 10 * dwell + offset
            yield streamproc.Span(
                first,
                n_frames,
                epoch=EPOCH + 0.001 * (dwell % 3),
                dwell=dwell,
                idle=7 * dwell,
                azimuths=tuple(1.5 * frame % 360 for frame in range(first, first + n_frames)),
            )


class Bursts(streamproc.Source):
    """A live source that knows nothing of resuming."""

    n_dwells = 80
    n_frames = None

    def __init__(self, settings, context):
        super().__init__(settings, context)
        bins = np.arange(1, 33)
        self.stream = streamproc.Stream(
            "bursts", 1000, bins, 15.0 * bins, n_frames=self.n_frames, rpm=25.0, beamwidth=2.0
        )

    def read(self, batch_frames):
        rng = np.random.default_rng(0)
        for span in spans(self.n_dwells):
            yield streamproc.Frames(span, noise(rng, span.n_frames, 10, 32))


class StoredBursts(Bursts):
    n_frames = 793


def config(source=Bursts):
    return {"source": {"type": source}, "calibration": {"seconds": 1}, "detector": {"pfa": 0.05}}


def counts(told):
    return told["frames"], told["dropped_frames"], told["idle_frames"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bursts")
    streamproc.run(config() | {"recorder": {}}, folder)
    return folder


def test_the_summary_and_each_stage_count_only_real_losses(folder):
    told = summary(folder)
    assert counts(told) == (236, 4, 553)
    assert told["gaps"] == [{"first_frame": 493, "frames": 3}, {"first_frame": 601, "frames": 1}]
    assert {counts(stage) for stage in told["stages"].values()} == {(236, 4, 553)}
    assert runs.end_frame(told) == 793


def test_the_timeline_reaches_the_end_and_marks_only_real_losses(folder):
    with Datasets(folder / "run.h5") as data:
        timeline = Timeline(data, DetectionFile(folder / "detections.csv"), summary(folder))
    (lane,) = timeline.lanes.values()
    assert timeline.n_frames == 793
    assert np.flatnonzero(lane.dropped).tolist() == [493, 494, 495, 601]


def test_the_crossing_rate_is_watched_though_its_steps_end_in_pauses(folder):
    """A turn has 72 frames, so a step is two turns, and the run's 240 frames hold one."""
    assert len(dataset(folder, "scores/detector/rate")) == 1


def test_a_run_keeps_each_frames_azimuth(folder):
    frames = dataset(folder, "picture/frame")
    assert dataset(folder, "picture/azimuth").tolist() == (1.5 * frames % 360).tolist()
    assert (dataset(folder, "stream/rpm"), dataset(folder, "stream/beamwidth")) == (25, 2)
    assert summary(folder)["radar"]["rpm"] == 25


def test_a_recording_has_a_new_version_and_plays_back_the_same_spans(folder):
    with h5py.File(folder / "recorder.h5") as file:
        assert file.attrs["version"] == 5
    playback = {"source": {"type": "playback", "file": folder / "recorder.h5"}}
    played = [batch.span for batch in streamproc.iterate(playback, stage="source")]
    assert played == list(spans(80))


def test_a_pause_is_healthy_and_a_loss_is_not():
    meter = Meter()
    for span in spans(50):
        meter.count(span)
    assert not meter.problems()
    meter.count(streamproc.Span(510, 3, dwell=51, idle=357))
    assert meter.problems()


def test_a_split_swath_loses_nothing_more(tmp_path):
    result = streamproc.run(config(), tmp_path, {"run.split": 2, "run.processes": False})
    assert counts(result) == (236, 4, 553)


def test_a_resumed_replay_equals_an_unbroken_one(folder, tmp_path, monkeypatch):
    alone = {"run.processes": False}
    with monkeypatch.context() as shorter:
        shorter.setattr(StoredBursts, "n_dwells", 55)
        streamproc.run(config(StoredBursts), tmp_path, alone)
    result = streamproc.run(config(StoredBursts), tmp_path, alone, resume=True)
    assert counts(result) == (236, 4, 553)
    assert result["gaps"] == summary(folder)["gaps"]


def test_a_resumed_live_run_loses_only_the_dwells_of_its_absence(tmp_path):
    alone = {"run.processes": False}
    streamproc.run(config(), tmp_path, alone)
    checkpoint = json.loads((tmp_path / "checkpoint.json").read_text())
    checkpoint["saved"] -= 100
    (tmp_path / "checkpoint.json").write_text(json.dumps(checkpoint))
    result = streamproc.run(config(), tmp_path, alone, resume=True)
    away = runs.end_frame(summary(tmp_path)) - 2 * 793
    assert away >= 10_000
    assert result["dropped_frames"] == pytest.approx(8 + 0.3 * away, rel=0.02)
