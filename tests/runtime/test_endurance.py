"""What must neither end a run nor change its results."""

import dataclasses
import os
import resource
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

import streamproc
from harness import cli, dataset, free_address, settings, status, summary, until

SMALL = {
    "source.n_bins": 12,
    "source.targets": [],
    "calibration.seconds": 2,
    "detector.pfa": 0.05,
}

PLUGINS = """
import pathlib, streamproc

class Fickle(streamproc.Detector):
    def statistic(self, cells, scatter, model):
        if pathlib.Path("raise").exists():
            raise RuntimeError("out of order")
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2))
"""


class Thrifty(streamproc.Stage):
    """Yields the same array each time, and spoils it as soon as it may."""

    takes = gives = streamproc.Snapshots
    array = None

    def process(self, batch):
        if self.array is None or self.array.shape != batch.snapshots.shape:
            self.array = np.empty_like(batch.snapshots)
        self.array[:] = batch.snapshots
        yield dataclasses.replace(batch, snapshots=self.array)
        self.array[:] = 1


def test_a_stage_may_yield_the_same_array_again(tmp_path):
    chosen = SMALL | {"source.seconds": 12, "run.batch_frames": 200}
    streamproc.run("demo", tmp_path / "plain", chosen, processes=False)
    streamproc.run("demo", tmp_path / "thrifty", chosen | {"thrifty.type": Thrifty})
    np.testing.assert_array_equal(
        *(dataset(tmp_path / run, "scores/detector/statistic") for run in ("plain", "thrifty"))
    )


def test_swaps_at_once_both_hold_and_one_that_fails_later_is_undone(start, tmp_path, plugins):
    plugins(PLUGINS, detectors={"fickle": "Fickle"})
    out, chosen = tmp_path / "run", SMALL | {"source.seconds": 1e6, "source.speed": 2}
    chain = start("run", "demo", "--out", out, *settings(chosen), cwd=tmp_path)
    chain.reaches(out, 1)

    def in_force():
        own = status(out)["detector"]
        return own["detector"], own["pfa"]

    def settled():
        chain.reaches(out, status(out)["source"]["frames"] + 50)
        return in_force()

    with ThreadPoolExecutor(2) as pool:
        for name, pfa in [("b-glrt-i", 0.04), ("b-rao-i", 0.03)] * 3:
            swaps = (
                pool.submit(streamproc.swap, out, name),
                pool.submit(streamproc.swap, out, pfa=pfa),
            )
            assert all(swap.result() for swap in swaps)
            chain.until(lambda: in_force() == (name, pfa))  # noqa: B023
    settled()
    streamproc.swap(out, "fickle")
    settled()
    streamproc.swap(out, pfa=0.02)
    assert settled() == ("fickle", 0.02)
    (tmp_path / "raise").touch()
    chain.says("out of order), so b-rao-i is back")
    assert settled() == ("b-rao-i", 0.03)
    assert "fickle failed" in str(status(out).problems)  # on a busy machine it is behind, too
    chain.process.terminate()
    chain.finish()
    result = summary(out)
    assert result["complete"] and result["frames"] == result["stages"]["source"]["frames"]


def test_a_recorder_that_cannot_write_stops_alone(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6 << 20,) * 2)

    chosen = SMALL | {"source.seconds": 40, "recorder": {}, "sink.statistics": False}
    cli("run", "demo", "--out", tmp_path, *settings(chosen), preexec_fn=limit)
    result = summary(tmp_path)
    assert result["complete"] and result["frames"] == 4000
    assert any("Recording has stopped" in notice["text"] for notice in result["notices"])
    source = {"type": "playback", "file": tmp_path / "recorder.h5"}
    recorded = sum(b.span.n_frames for b in streamproc.iterate({"source": source}, stage="source"))
    assert 0 < recorded <= 4000 - result["stages"]["recorder"]["unrecorded_frames"] < 4000


def test_an_onlooker_is_sent_messages_and_holds_no_link_back(tmp_path):
    address = f"ipc://{tmp_path}/link"
    chosen = SMALL | {"source.seconds": 30, "run.batch_frames": 20, "normalise.bind": address}
    with zmq.Context() as context, context.socket(zmq.SUB) as onlooker:
        onlooker.rcvhwm, onlooker.reconnect_ivl = 1, 1
        onlooker.subscribe(b"")
        onlooker.connect(address)
        cli("run", "demo", "--out", tmp_path, *settings(chosen))
        assert onlooker.poll(0) and b"~" not in onlooker.recv_multipart()[0]
    assert (summary(tmp_path)["frames"], summary(tmp_path)["dropped_frames"]) == (3000, 0)


def test_a_full_link_outlasts_the_wait_for_a_late_host(start, tmp_path):
    # The allowance for a dead peer is cut from a minute to less than it takes a rate to fall to 0.
    hasty = (
        "from streamproc.runtime import links; links._DEAD_PEER_SECONDS = 0.3; "
        "from streamproc.cli.main import main; main()"
    )
    addresses = {"source.bind": free_address(), "normalise.bind": free_address()}
    chosen = settings(SMALL | addresses | {"source.seconds": 200})

    def host(only):
        command = ("-c", hasty, "run", "demo", "--out", tmp_path, *chosen, "--only", only)
        return start(*command, program=[sys.executable])

    def held_up():
        source = status(tmp_path).get("source", {})
        return source.get("frames") and not source["rate"]

    hosts = [host("source"), host("normalise")]
    hosts[0].until(held_up)
    hosts[0].until(lambda: "'training' is not connected" in str(status(tmp_path).problems))
    hosts[0].process.terminate()
    for each in (host("training,detector,sink"), *hosts):
        each.finish()
    assert summary(tmp_path)["complete"] and summary(tmp_path)["dropped_frames"] == 0


def test_an_ipc_address_in_use_is_refused_and_left_alone(tmp_path):
    address = f"ipc://{tmp_path}/taken"
    with streamproc.Publisher(address):
        with pytest.raises(streamproc.StreamprocError, match="already in use"):
            streamproc.Publisher(address)
        with pytest.raises(streamproc.StreamprocError, match="already in use"):
            streamproc.run("demo", tmp_path, SMALL | {"normalise.bind": address})
        assert (tmp_path / "taken").is_socket()
    assert not (tmp_path / "taken").exists()


def test_a_plain_loop_stops_in_order_when_its_terminal_closes(start, tmp_path):
    ours, terminal = os.openpty()
    chosen = SMALL | {"source.seconds": 1e6, "source.speed": 5, "run.processes": False}
    chain = start(
        *("run", "demo", "--out", tmp_path, *settings(chosen)),
        preexec_fn=lambda: (os.dup2(terminal, 2), signal.signal(signal.SIGHUP, signal.SIG_DFL)),
    )
    os.close(terminal)
    chain.until(lambda: (tmp_path / "summary.json").exists() and summary(tmp_path)["frames"])
    os.close(ours)
    chain.process.send_signal(signal.SIGHUP)
    until(lambda: chain.process.poll() is not None)
    assert summary(tmp_path)["complete"] and summary(tmp_path)["stopped"]
