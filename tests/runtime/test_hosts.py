"""Stages started separately: over loopback, and in two network namespaces."""

import shutil
import signal
import stat
import subprocess
import uuid

import numpy as np
import pytest
import zmq
import zmq.auth

import streamproc
from harness import cli, dataset, detections, free_address, settings, statistics, status, summary

SHORT = {"source.seconds": 3, "source.n_bins": 16, "calibration.seconds": 5, "detector.pfa": 1e-2}
FRONT, BACK = "source,normalise", "training,detector,sink"
ADDRESS = "tcp://10.77.0.1:5601"  # exists only inside the namespaces made below


def assert_equals_one_host(out, tmp_path):
    streamproc.run("demo", tmp_path / "one", SHORT, processes=False)
    assert detections(out) == detections(tmp_path / "one") != [] and summary(out)["complete"]


def test_every_stage_started_by_itself_in_any_order(start, tmp_path):
    addresses = {
        f"{name}.bind": free_address() for name in ("source", "normalise", "training", "detector")
    }
    common = ("run", "demo", "--out", tmp_path / "run", *settings(SHORT | addresses))
    hosts = [
        start(*common, "--only", name)
        for name in ("training", "sink", "source", "detector", "normalise")
    ]
    for host in hosts:
        host.finish()
    assert_equals_one_host(tmp_path / "run", tmp_path)


def test_a_stage_that_never_appears_is_named(tmp_path):
    alone = settings(SHORT | {"normalise.bind": free_address(), "run.start_timeout": 2})
    assert "'training' did not connect" in cli(
        "run", "demo", "--out", tmp_path, *alone, "--only", FRONT, fails=True
    )
    assert "set normalise.bind" in cli("run", "demo", "--out", tmp_path, "--only", BACK, fails=True)


def test_a_host_that_dies_ends_the_other(start, tmp_path):
    chosen = SHORT | {
        "normalise.bind": free_address(),
        "source.seconds": 1e6,
        "source.speed": 5,
        "run.link_timeout": 1,
    }
    front, back = (
        start("run", "demo", "--out", tmp_path, *settings(chosen), "--only", only)
        for only in (FRONT, BACK)
    )
    back.reaches(tmp_path, 1)
    front.process.kill()
    assert "'normalise' at tcp" in back.finish(fails=True) and not summary(tmp_path)["complete"]


def test_knowing_the_public_key_does_not_let_a_stranger_in(tmp_path):
    cli("keys", tmp_path)
    (key_file,) = tmp_path.iterdir()
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    ours = zmq.auth.load_certificate(key_file)
    with (
        streamproc.Publisher("tcp://127.0.0.1:*", keys=tmp_path) as publisher,
        zmq.Context() as context,
    ):
        for pair, outcome in (
            (zmq.curve_keypair(), zmq.EVENT_HANDSHAKE_FAILED_AUTH),
            (ours, zmq.EVENT_HANDSHAKE_SUCCEEDED),
        ):
            with context.socket(zmq.SUB) as client, client.get_monitor_socket(outcome) as events:
                client.curve_publickey, client.curve_secretkey, client.curve_serverkey = (
                    *pair,
                    ours[0],
                )
                client.subscribe(b"")
                client.connect(publisher.address)
                assert events.poll(30_000)
                assert publisher.wait(30 if pair is ours else 0) == (pair is ours)
                client.disable_monitor()


class Hosts:
    """Two network namespaces joined by a veth pair."""

    def __init__(self):
        self.names = [f"streamproc-{uuid.uuid4().hex[:8]}" for _ in range(2)]

    def ip(self, host, *arguments):
        subprocess.run(["ip", "-n", self.names[host], *arguments], check=True)

    def inside(self, host):
        return ("ip", "netns", "exec", self.names[host])


@pytest.fixture
def hosts():
    hosts, made = Hosts(), []
    try:
        for name in hosts.names:
            if (
                not shutil.which("ip")
                or subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode
            ):
                pytest.skip("network namespaces need root and iproute2")
            made.append(name)
        hosts.ip(
            0,
            "link",
            "add",
            "wire",
            "type",
            "veth",
            "peer",
            "name",
            "wire",
            "netns",
            hosts.names[1],
        )
        for host in (0, 1):
            hosts.ip(host, "address", "add", f"10.77.0.{host + 1}/24", "dev", "wire")
            hosts.ip(host, "link", "set", "wire", "up")
        yield hosts
    finally:
        for name in made:
            subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.fixture
def across(hosts, start, tmp_path):
    cli("keys", tmp_path / "keys")

    def begin(host, out, overrides={}):  # noqa: B006
        chosen = settings(
            SHORT | {"normalise.bind": ADDRESS, "run.keys": str(tmp_path / "keys")} | overrides
        )
        return start(
            "run",
            "demo",
            "--out",
            out,
            *chosen,
            "--only",
            (FRONT, BACK)[host],
            prefix=hosts.inside(host),
        )

    return begin


def test_curve_across_namespaces_gives_the_same_result_and_a_wrong_key_nothing(across, tmp_path):
    cli("keys", tmp_path / "wrong")
    front = across(0, tmp_path / "front")
    front.until(lambda: status(tmp_path / "front"))
    stranger = across(
        1, tmp_path / "stranger", {"run.keys": str(tmp_path / "wrong"), "run.start_timeout": 2}
    )
    assert "same config and keys" in stranger.finish(fails=True)
    assert (
        summary(tmp_path / "stranger")["frames"] == 0
        and summary(tmp_path / "stranger")["source"] is None
    )
    across(1, tmp_path / "back").finish()
    front.finish()
    assert_equals_one_host(tmp_path / "back", tmp_path)


def test_a_cut_link_is_reported_and_its_loss_counted_exactly(hosts, across, tmp_path):
    paced = {"source.seconds": 1e6, "source.speed": 2, "source.n_bins": 24, "run.link_timeout": 60}
    out = tmp_path / "back"
    front, back = across(0, tmp_path / "front", paced), across(1, out, paced)
    back.reaches(out, 50)
    hosts.ip(1, "link", "set", "wire", "down")
    back.says("is cut")
    before = streamproc.status(out)["sink"]["frames"]
    hosts.ip(1, "link", "set", "wire", "up")
    back.reaches(out, before + 50)
    front.process.send_signal(signal.SIGINT)
    front.finish()
    assert "is back" in back.finish() and "lost" in back.output

    result, scored = summary(out), dataset(out, "scores/detector/frame")
    sent = scored[-1] + 1
    missing = np.setdiff1d(np.arange(sent), scored)
    assert (
        result["complete"]
        and result["dropped_frames"] == len(missing) == sent - result["frames"] > 0
    )
    assert result["gaps"] == [{"first_frame": missing[0], "frames": len(missing)}]
    whole = statistics("demo", SHORT | {"source.seconds": sent / 100, "source.n_bins": 24})
    # With no gap, a window whose neighbours look like targets may train on the two frames before.
    ours, same = dataset(out, "scores/detector/statistic"), ~np.isin(scored - missing[-1], (1, 2))
    np.testing.assert_array_equal(ours[same], whole[scored[same]].astype(np.float32))
    assert np.isfinite(ours).all()
