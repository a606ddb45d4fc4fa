"""A run carried on in its own folder, after a stop or a kill."""

import contextlib
import json
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest

import streamproc
from harness import COMMAND, cli, detections, noise, sea, settings, status, summary
from streamproc.io.sinks.folder import Sink
from streamproc.pages.report import write_report

COUNTS = ("frames", "dropped_frames", "tests", "crossings", "detections", "detectors")


def wide_sea(seconds):
    """Wide enough that no window trains on earlier frames."""
    return sea(seconds=seconds, n_bins=48) | {"calibration": {"seconds": 2}}


def run(config, folder, overrides=None, **options):
    return streamproc.run(config, folder, overrides, processes=False, **options)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run(wide_sea(3), folder := tmp_path_factory.mktemp("unbroken"))
    return folder


@pytest.mark.parametrize("commit", [1, 2, 3])
def test_a_replay_resumed_from_any_checkpoint_finds_what_an_unbroken_one_does(
    tmp_path, unbroken, monkeypatch, commit
):
    """An early checkpoint beside later rows is what a kill leaves."""
    stored, handle = {}, Sink.handle

    def handle_and_keep(self, message, sender):
        told = handle(self, message, sender)
        if isinstance(message, streamproc.Scores | streamproc.Tracks):
            self._commit()
            self._state_files.wait()
            stored[len(stored)] = (tmp_path / "checkpoint.json").read_bytes()
        return told

    with monkeypatch.context() as patch:
        patch.setattr(Sink, "handle", handle_and_keep)
        run(wide_sea(1.5), tmp_path, {"run.batch_frames": 37})
    (tmp_path / "checkpoint.json").write_bytes(stored[commit])
    with (tmp_path / "detections.csv").open("a") as file:
        file.write("1970-01-01T00:00:01.5")
    calibration = (tmp_path / "calibration.h5").read_bytes()
    before = streamproc.open_run(tmp_path).tracks

    result = run(wide_sea(3), tmp_path, {"recorder": {}}, resume=True)
    assert detections(tmp_path) == detections(unbroken)
    assert [result[key] for key in COUNTS] == [summary(unbroken)[key] for key in COUNTS]
    assert (tmp_path / "calibration.h5").read_bytes() == calibration
    tracks = streamproc.open_run(tmp_path).tracks
    assert 0 < len(before) < len(tracks)
    assert (tmp_path / "tracks.csv").read_text() == (unbroken / "tracks.csv").read_text()


def test_what_cannot_be_resumed_is_refused_and_left_alone(tmp_path, unbroken):
    folder = shutil.copytree(unbroken, tmp_path / "run")
    (tmp_path / "mine.h5").write_text("mine")

    def files():
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    before = files()
    for change, cause in [
        ({"model.n_pulses": 8}, "model.n_pulses"),
        ({"source.n_bins": 40}, "range bins"),
        ({"source.seed": 5}, "source.seed"),
        ({"tracks.enabled": False}, "The sink took"),
        ({"recorder.file": tmp_path / "mine.h5"}, "cannot carry it on"),
    ]:
        with pytest.raises(streamproc.StreamprocError, match=cause):
            run(wide_sea(4), folder, change, resume=True)
    with pytest.raises(streamproc.StreamprocError, match="pass resume=True"):
        run(wide_sea(4), folder)
    assert run(wide_sea(3), folder, resume=True) == summary(unbroken)
    assert files() == before

    for content, cause in [
        ("{", "damaged"),
        ('{"version": 1}', "damaged"),
        ('{"version": 2}', "Up"),
    ]:
        (folder / "checkpoint.json").write_text(content)
        with pytest.raises(streamproc.StreamprocError, match=cause):
            run(wide_sea(4), folder, resume=True)
    (folder / "checkpoint.json").unlink()
    refused = subprocess.run(
        [*COMMAND, "run", "demo", "--out", folder, "--resume"], capture_output=True
    )
    assert refused.returncode == 2 and b"cannot be resumed" in refused.stderr


def test_a_recording_is_resumed_from_the_command_line(tmp_path):
    np.save(file := tmp_path / "sea.npy", noise(np.random.default_rng(0), 3000, 12))
    source = {"type": "replay", "file": file, "prf": 1000, "stop": 1}
    run({"source": source, "calibration": {"seconds": 1}, "detector": {"pfa": 0.05}}, tmp_path)
    output = cli("replay", file, "--prf", 1000, "--pfa", 0.05, "--out", tmp_path, "--resume")
    assert "Resuming the run from frame 100" in output and "300 frames, 0 dropped" in output


class Counter(streamproc.Source):
    """A live source that knows nothing of resuming."""

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.stream = streamproc.Stream("counter", 1000, np.arange(1, 13), np.arange(12.0))

    def read(self, batch_frames):
        samples = noise(np.random.default_rng(0), 150, 10, 12)
        yield streamproc.Frames(streamproc.Span(0, 150), samples)


def test_a_plugins_live_source_is_numbered_on(tmp_path):
    config = {"source": {"type": Counter}, "calibration": {"seconds": 1}, "detector": {"pfa": 0.05}}
    run(config, tmp_path, resume=True)
    result = run(config, tmp_path, resume=True)
    assert result["frames"] == 300 and result["gaps"][0]["first_frame"] == 150
    frames = streamproc.open_run(tmp_path).detections["frame"]
    assert (np.diff(frames) >= 0).all() and frames[-1] >= 150 + result["dropped_frames"]


class Undelivered(Exception):
    """Ends a producer without an end marker."""


def test_a_live_run_outlasts_a_kill_and_a_stop_and_equals_its_replay(start, tmp_path):
    out, address, rng = tmp_path / "run", f"ipc://{tmp_path}/radar", np.random.default_rng(0)
    source = {"type": "live", "address": address, "n_bins": 12, "correction": "running"}
    chosen = {"source": source, "calibration.seconds": 2, "detector.pfa": 0.01, "recorder": {}}
    (tmp_path / "radar.toml").write_text("")

    def begin():
        chain = start("run", tmp_path / "radar.toml", "--out", out, "--resume", *settings(chosen))
        chain.until(lambda: status(out).get("source", {}).get("connected"))
        publisher.wait()
        return chain

    def send(n_pulses, level=3, **options):
        pulses = noise(rng, n_pulses, 12)
        pulses[:, 5] += level * np.exp(0.4j * np.pi * np.arange(n_pulses))
        publisher.send(pulses.astype(np.complex64), **options)

    def recorded():
        source = {"type": "playback", "file": out / "recorder.h5"}
        try:
            return sum(
                b.span.n_frames for b in streamproc.iterate({"source": source}, stage="source")
            )
        except streamproc.StreamprocError:
            return 0

    with contextlib.suppress(Undelivered), streamproc.Publisher(address) as publisher:
        chain = begin()
        send(2000, level=0, time=1e9)
        send(2000)
        chain.until(lambda: (out / "summary.json").exists() and summary(out)["frames"] == 400)
        chain.until(lambda: recorded() == 400)
        streamproc.swap(out, "os-cfar", pfa=0.02, settings={"rank": 9})
        os.kill(status(out)["sink"]["pid"], signal.SIGKILL)
        assert chain.process.wait(120) == 1
        publisher.skip(1234)

        chain = begin()
        send(2006)
        own = chain.reaches(out, 200)["detector"]
        assert (own["detector"], own["pfa"], own["settings"]["rank"]) == ("os-cfar", 0.02, 9)
        assert "warming up" not in chain.output
        chain.process.terminate()
        chain.finish()
        assert summary(out)["gaps"] == [{"first_frame": 400, "frames": 124}]
        raise Undelivered

    with streamproc.Publisher(address) as publisher:
        chosen["detector.pfa"] = 0.03  # a config that has changed has the last word
        chain = begin()
        send(2000, time=1e9 + 10)
    chain.finish()

    result = summary(out)
    assert (result["frames"], result["dropped_frames"], result["resumes"]) == (800, 400, [400, 724])
    assert [(own["detector"], own["pfa"], own["frames"]) for own in result["detectors"]] == [
        ("b-rao-i", 0.01, 400),
        ("b-rao-i", 0.03, 200),
        ("os-cfar", 0.02, 200),
    ]
    live = streamproc.open_run(out)
    assert len(live.detections) == result["detections"]
    lives = np.searchsorted([400, 724], live.tracks["frame"], side="right")
    numbers = [set(live.tracks["track"][lives == life]) for life in range(3)]
    assert numbers == [{1}] * 3
    assert write_report(out).read_text().count("The run was resumed") == 2

    playback = {"source": {"type": "playback", "file": out / "recorder.h5"}}
    again = run(playback, tmp_path / "again", {"detector.pfa": 0.03})
    assert (again["frames"], again["gaps"]) == (800, result["gaps"])
    replayed = streamproc.open_run(tmp_path / "again")
    for name, columns in [
        ("detections", ["time", "statistic"]),
        ("tracks", ["time", "track", "bin"]),
    ]:
        first, second = (getattr(each, name) for each in (live, replayed))
        last_life = first[first["frame"] >= 724][columns].tolist()
        assert last_life and last_life == second[second["frame"] >= 724][columns].tolist()
    assert json.loads((out / "recorder.h5.pieces.json").read_text())["numbers"] == [0, 1, 2]


def test_a_run_that_is_going_is_not_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr("streamproc.runtime.occupancy._WAIT_SECONDS", 0)
    close, tried = Sink.close, []

    def intrude(self):
        with pytest.raises(streamproc.StreamprocError, match="is running") as refusal:
            run(wide_sea(0.2), tmp_path, resume=True)
        tried.append(refusal)
        close(self)

    monkeypatch.setattr(Sink, "close", intrude)
    assert run(wide_sea(0.2), tmp_path)["complete"] and tried
