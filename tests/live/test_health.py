"""A chain that sees nothing says so, and says why."""

import json
import os
import signal
import urllib.request

import numpy as np
import pytest
import zmq

import streamproc
from harness import cli, free_address, noise, settings, status, summary, until
from streamproc.io.live.handshake import mismatch
from streamproc.runtime.security import make_keys


def test_the_verdict_names_silence_blindness_and_a_stuck_stage_and_a_hangup_stops_in_order(
    start, tmp_path
):
    rng, out = np.random.default_rng(0), tmp_path / "run"
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")
    source = {"type": "live", "address": publisher.address, "n_bins": 1, "stall_seconds": 0.5}
    chosen = {
        "source": source,
        "calibration.seconds": 1,
        "detector.pfa": 0.05,
        "run.hang_timeout": 1e3,
    }
    chain = start("run", "live", "--out", out, "--monitor", *settings(chosen))

    def problems(after=None):
        if after is not None:
            publisher.send(after)
        return " ".join(getattr(status(out), "problems", ["not started"]))

    def on_the_page():
        with urllib.request.urlopen(status(out)["monitor"]["url"] + "updates") as updates:
            return json.loads(updates.readline().removeprefix(b"data: "))["verdict"]

    assert publisher.wait(90)
    publisher.send(noise(rng, 1000, 1))
    chain.reaches(out, 100)
    chain.until(lambda: not problems(after=noise(rng, 10, 1)))
    chain.until(lambda: "is blind" in problems(after=np.zeros((100, 1), complex)))
    chain.until(lambda: "source: No pulses for" in problems())
    assert not streamproc.status(out).healthy and status(out)["source"]["blind_frames"] >= 25
    until(lambda: "is blind" in " ".join(on_the_page()["problems"]))

    check = start("status", out, "--check", "--json")
    assert check.process.wait(60) == 3 and json.loads(check.output)["healthy"] is False
    assert "Not healthy" in cli("status", out)
    chain.until(lambda: not problems(after=noise(rng, 100, 1)))

    os.kill(pid := status(out)["training"]["pid"], signal.SIGSTOP)
    try:
        chain.until(lambda: "training: It has not answered" in problems())
    finally:
        os.kill(pid, signal.SIGCONT)

    chain.process.send_signal(signal.SIGHUP)
    output = chain.finish()
    publisher.close()
    assert "is blind from frame" in output and "usable again" in output
    assert summary(out)["complete"] and summary(out)["stopped"]


def test_a_run_to_which_no_pulse_came_fails_with_the_cause(listen, tmp_path):
    with pytest.raises(streamproc.StreamprocError, match="No producer answers"):
        listen(free_address(), lambda: None, idle_timeout=0.2)
    assert not summary(tmp_path / "run")["complete"]

    publisher = streamproc.Publisher("tcp://127.0.0.1:*")

    def feed():
        with publisher:
            assert publisher.wait(60)
            publisher.send(np.ones((10, 2), complex))

    with pytest.raises(streamproc.StreamprocError, match=r"No pulses came.*source.n_bins is 1"):
        listen(publisher.address, feed)


def test_a_new_connection_does_not_hide_why_messages_were_refused(listen):
    address = free_address()

    def feed():
        with zmq.Context() as context, context.socket(zmq.XPUB) as first:
            first.bind(address)
            assert first.poll(60_000)
            first.recv()
            first.send(b"not pulses")
        with streamproc.Publisher(address) as second:
            assert second.wait(60)

    with pytest.raises(streamproc.StreamprocError, match=r"No pulses came\. Messages are refused"):
        listen(address, feed)


def test_a_wrong_socket_is_named(listen, stop_when, tmp_path):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.bind(address := f"ipc://{tmp_path}/radio")
        result = listen(
            address,
            lambda: stop_when(lambda stages: "socket = 'pull'" in str(stages.problems)),
            protocol="gnuradio",
        )
    assert "binds as PUSH" in str(result["notices"]) and "MiB" not in str(result["notices"])


def test_wrong_keys_are_named(listen, stop_when, tmp_path):
    ours, theirs = (make_keys(tmp_path / name) for name in ("ours", "theirs"))
    with streamproc.Publisher("tcp://127.0.0.1:*", keys=theirs) as publisher:
        result = listen(
            publisher.address,
            lambda: stop_when(lambda stages: stages["source"].get("failed_handshakes")),
            keys=ours,
        )
        assert "refuses these keys" in str(result["notices"])
        assert "wants keys" in mismatch(publisher.address, False, "sub")
    with streamproc.Publisher("tcp://127.0.0.1:*") as publisher:
        assert "has no keys" in mismatch(publisher.address, True, "sub")
        assert "socket = 'sub'" in mismatch(publisher.address, False, "pull")
        assert mismatch(publisher.address, False, "sub") is None
