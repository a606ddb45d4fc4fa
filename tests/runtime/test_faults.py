import os
import resource
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from harness import cli, dataset, detections, settings, summary, until

ENDLESS = {
    "source.seconds": 1e6,
    "source.n_bins": 16,
    "calibration.seconds": 5,
    "detector.pfa": 1e-2,
}

STAGES = ("normalise", "training", "detector", "sink", "recorder")

SABOTEUR = """
import ctypes, pathlib, time, streamproc

class Saboteur(streamproc.Stage):
    takes = gives = streamproc.Snapshots
    def process(self, batch):
        if pathlib.Path("raise").exists():
            raise KeyError("a bug")
        if pathlib.Path("hang").exists():
            pathlib.Path("hanging").touch()
            ctypes.PyDLL(None).sleep(1000)  # holding the interpreter's lock
        if pathlib.Path("wait").exists():
            pathlib.Path("hanging").touch()
            time.sleep(1000)
        yield batch
"""


class Run:
    """An endless chain that has written something, with its sockets in a folder of its own."""

    def __init__(self, start, folder, sockets, overrides):
        self.folder, self.out, self.sockets = folder, folder / "run", sockets
        chosen = settings(ENDLESS | {"source.speed": 20, "saboteur": {}} | overrides)
        self.command = start(
            "run",
            "demo",
            "--out",
            self.out,
            *chosen,
            cwd=folder,
            env=os.environ | {"TMPDIR": sockets},
        )
        self.pids = {name: own["pid"] for name, own in self.command.reaches(self.out, 1).items()}
        self.processes = [psutil.Process(pid) for pid in self.pids.values()]
        self.command.until(lambda: summary(self.out)["frames"])
        self.written = summary(self.out)["frames"]
        assert list(Path(sockets).iterdir())

    def assert_nothing_is_left(self):
        def alive(process):
            try:
                return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        until(lambda: not any(map(alive, self.processes)), 20)
        assert not list(Path(self.sockets).iterdir()) and not list(self.out.glob(".control*"))

    def assert_failed_but_readable(self):
        self.assert_nothing_is_left()
        assert_readable(self.out, self.written)


def assert_readable(out, at_least):
    assert not summary(out)["complete"]
    statistic = dataset(out, "scores/detector/statistic")
    assert len(statistic) >= at_least > 0 and (statistic[1:] > 0).all()
    assert detections(out)[-1]["stage"] == "detector"


@pytest.fixture
def running(start, tmp_path, plugins):
    plugins(SABOTEUR, stages={"saboteur": "Saboteur"})
    with tempfile.TemporaryDirectory() as sockets:
        yield lambda overrides={}: Run(start, tmp_path, sockets, overrides)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_in_order(running, number):
    run = running({"source.speed": 1e6})
    run.command.process.send_signal(number)
    run.command.finish()
    result = summary(run.out)
    assert result["complete"] and result["stopped"] and result["dropped_frames"] == 0
    assert (
        result["frames"]
        == result["stages"]["source"]["frames"]
        == len(dataset(run.out, "picture/frame"))
    )
    assert result["detections"] == len(detections(run.out))
    run.assert_nothing_is_left()


def test_a_second_signal_stops_a_chain_that_cannot_drain(running):
    run = running({"run.hang_timeout": 1000})
    (run.folder / "wait").touch()
    until((run.folder / "hanging").exists)
    run.command.process.send_signal(signal.SIGINT)
    run.command.says("Ctrl-C again")
    run.command.process.send_signal(signal.SIGINT)
    run.command.finish(fails=True)
    run.assert_failed_but_readable()


@pytest.mark.parametrize(
    "trigger, said",
    [
        ("raise", "Stage 'saboteur' failed: KeyError"),
        ("hang", "Stage 'saboteur' hangs"),
        ("wait", "Stage 'saboteur' hangs"),
    ],
)
def test_a_stage_that_raises_or_hangs_ends_the_run(running, trigger, said):
    run = running({"run.hang_timeout": 3})
    (run.folder / trigger).touch()
    assert said in run.command.finish(fails=True) and said in summary(run.out)["error"]
    run.assert_failed_but_readable()


@pytest.mark.parametrize(
    "stage, number",
    [
        ("source", signal.SIGKILL),
        ("training", signal.SIGTERM),
        ("detector", signal.SIGSTOP),
        ("sink", signal.SIGKILL),
    ],
)
def test_a_stage_that_is_killed_ends_the_run(running, stage, number):
    run = running({"run.hang_timeout": 3})
    os.kill(run.pids[stage], number)
    assert f"'{stage}'" in run.command.finish(fails=True).split("Error: Stage ")[1]
    run.assert_failed_but_readable()


def test_killing_the_supervisor_ends_every_stage_even_one_that_hangs(running):
    run = running({"run.hang_timeout": 1000})
    (run.folder / "hang").touch()
    until((run.folder / "hanging").exists)
    run.command.process.kill()
    run.assert_failed_but_readable()


def test_a_recording_cut_short_by_a_kill_replays(running):
    run = running({"recorder": {}})
    run.command.until(lambda: summary(run.out)["frames"] > run.written + 3000)
    os.kill(run.pids["recorder"], signal.SIGKILL)
    run.command.finish(fails=True)
    again = run.folder / "again"
    assert "no end marker" in cli("replay", run.out / "recorder.h5", "--out", again, cwd=run.folder)
    first, second = (
        dataset(out, "scores/detector/statistic")[: run.written] for out in (run.out, again)
    )
    np.testing.assert_array_equal(first, second)


def test_a_file_size_limit_is_a_clear_error_and_loses_nothing_written(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3 << 20,) * 2)

    chosen = settings(ENDLESS | {"detector.pfa": 0.1})
    output = cli("run", "demo", "--out", tmp_path, *chosen, fails=True, preexec_fn=limit)
    assert "Statistics are no longer kept" in output and "run.h5" in output
    assert "Stage 'sink' failed" in output and "detections.csv" in output
    assert_readable(tmp_path, 500)


def test_a_full_disk_is_a_clear_error_and_loses_nothing_written(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        # In one process the recorder cannot run ahead of the sink.
        chosen = ENDLESS | {"recorder": {}, "run.batch_frames": 100, "detector.pfa": 0.1}
        chosen |= {f"{name}.process": "all" for name in STAGES}
        output = cli("run", "demo", "--out", disk, *settings(chosen), fails=True)
        assert "Recording has stopped" in output and "'sink' failed" in output
        assert "No space left" in output
        assert "Statistics are no longer kept" in output
        assert summary(disk)["frames"] > 2 * summary(disk)["statistics_stopped"]
        assert_readable(disk, 100)
        with h5py.File(disk / "recorder.h5") as file:
            assert np.isfinite(file["frames/samples"][()]).all()
    finally:
        subprocess.run(["umount", disk], check=True)


def test_a_slow_detector_that_gets_on_with_its_batch_does_not_hang(tmp_path, plugins):
    source = """
    import os, time, streamproc

    CALIBRATING = os.getpid()

    class Slow(streamproc.Detector):
        def score_all(self, tests):
            if os.getpid() != CALIBRATING:
                time.sleep(1.5e-4 * len(tests))
            return (abs(tests.project(tests.cells)) ** 2).sum(axis=(2, 3))
    """
    plugins(source, detectors={"slow": "Slow"})
    one_batch = {"source.seconds": 10, "run.batch_frames": 1000, "run.hang_timeout": 3}
    chosen = settings(ENDLESS | one_batch | {"detector.name": "slow"})
    cli("run", "demo", "--out", tmp_path / "run", *chosen)
    result = summary(tmp_path / "run")
    assert result["frames"] == 1000 and result["stages"]["detector"]["busy_seconds"] > 3


def test_a_stage_that_hangs_from_the_first_is_named(tmp_path, plugins):
    plugins(
        """
        import time, streamproc
        class Stuck(streamproc.Stage):
            takes = gives = streamproc.Frames  # first in line, so the time runs out in no other
            def start(self, setup):
                if isinstance(setup, streamproc.Setup):
                    time.sleep(1000)
                yield setup
            def process(self, batch):
                yield batch
        """,
        stages={"stuck": "Stuck"},
    )
    chosen = settings(ENDLESS | {"stuck": {}, "run.start_timeout": 1})
    assert "Stage 'stuck' hangs" in cli("run", "demo", *chosen, fails=True, cwd=tmp_path)


def test_a_socket_file_at_a_chosen_address_is_removed_too(running, tmp_path):
    run = running({"training.bind": "ipc://chosen"})
    assert (tmp_path / "chosen").is_socket()
    os.kill(run.pids["training"], signal.SIGKILL)
    run.command.finish(fails=True)
    assert not (tmp_path / "chosen").exists()
