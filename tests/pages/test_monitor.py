"""The live page: what it shows, whom it serves, and that it never holds the chain up."""

import contextlib
import http.client
import json
import re
import signal
import socket
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

import streamproc
from streamproc.errors import StreamprocError
from streamproc.io.storage import runs
from streamproc.pages.monitor import Monitor
from streamproc.pages.report import write_report
from streamproc.pages.server import Server
from streamproc.pages.waterfall import N_COLUMNS, Waterfall
from streamproc.runtime.messages import End, Notice

PATIENCE = 120  # seconds after which a test has hung


@pytest.fixture
def monitor(tmp_path, script):
    stage = script().make(Monitor, tmp_path)
    stage.open()
    yield stage
    stage.close()


@contextlib.contextmanager
def request(url, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    with contextlib.closing(connection):
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            yield response


def updates(response):
    return (json.loads(line.removeprefix(b"data:")) for line in response if line.strip())


def deaf_client(url):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.connect(("127.0.0.1", urlsplit(url).port))
    client.sendall(b"GET /updates HTTP/1.1\r\nHost: localhost\r\n\r\n")
    return client


@contextlib.contextmanager
def chain(folder, config, *assignments):
    """A run with --monitor, and the address that it announces."""
    command = [sys.executable, "-m", "streamproc", "run", config, "--monitor", "--out", folder]
    command += [f"--set={assignment}" for assignment in assignments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            found = (re.search(r"live page is at (\S+)", line) for line in run.stderr)
            yield run, next(filter(None, found))[1]
        finally:
            run.kill()


def test_the_waterfall_holds_the_latest_columns_however_it_is_fed(script):
    scene = script(range(1, 2049))
    scene.arm()
    waterfall = Waterfall(scene.setup)
    waterfall.add(scene.scores(0, 8, [(2, 9)], power=7.0), swapped=True)
    waterfall.add(scene.scores(3000, 2, power=50.0), swapped=False)
    waterfall.add(scene.scores(3002, 8, [(3007, 1001)], power=0.0, stretch=1), swapped=True)
    view = waterfall.since(0)
    assert view["columns"] == [600, 601]
    assert view["levels"] == [[13.0] * 256, [None] * 256]  # 2 frames of 50 among 5 make 20
    assert view["hits"] == [[], [pytest.approx(1001.5, abs=4)]]
    assert view["marks"] == [("drop", 1.6, 600), ("restart", 600.4, 600.4), ("swap", 600.4, 600.4)]
    assert waterfall.since(601)["columns"] == [601]


def test_a_batch_longer_than_the_waterfall(script):
    scene = script()
    scene.arm()
    waterfall = Waterfall(scene.setup)
    waterfall.add(scene.scores(0, 10_000, [(5, 1), (9000, 2)]), swapped=False)
    view = waterfall.since(0)
    assert sorted(view["columns"]) == list(range(2000 - N_COLUMNS, 2000))
    assert [at for at, hits in zip(view["columns"], view["hits"], strict=True) if hits] == [1800]


def test_it_serves_only_reads_and_only_under_loopback_names(monitor):
    url = monitor.status()["url"]
    assert urlsplit(url).hostname == "127.0.0.1"
    for path, method, host, status in [
        ("/", "GET", "localhost:9000", 200),
        ("/", "GET", "radar.example", 403),
        ("/updates", "GET", "localhost.radar.example", 403),
        ("/", "POST", "127.0.0.1", 405),
        ("/monitor.py", "GET", "127.0.0.1", 404),
    ]:
        with request(url, path, method, Host=host) as response:
            assert response.status == status


def test_a_taken_port_and_a_missing_extra_are_explained(monitor, script, tmp_path, monkeypatch):
    second = script().make(Monitor, tmp_path, port=urlsplit(monitor.status()["url"]).port)
    with pytest.raises(StreamprocError, match=r"in use.*\.port"):
        second.open()
    second.close()
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(StreamprocError, match=r"pip install.*\[monitor\]"):
        streamproc.run("demo", tmp_path / "run", {"monitor.port": 0})
    assert not (tmp_path / "run").exists()


def test_nothing_queues_for_a_client_that_never_reads():
    stuck, made = threading.Event(), []

    def update(previous):
        if stuck.is_set() and "padding" not in previous:
            return {}
        made.append(previous)
        stuck.set()
        return {"padding": "x" * (32 << 20)}  # more than the system will buffer

    server = Server(0, update)
    with deaf_client(server.url):
        assert stuck.wait(PATIENCE)
        with request(server.url, "/updates") as response:
            stream = updates(response)
            assert [next(stream) for _ in range(3)] == [{}] * 3
            assert len(made) == 1
            server.stop()
            list(stream)  # which ends


def test_a_chain_ends_with_every_frame_while_a_client_never_reads(tmp_path):
    wide = ("source.n_bins=256", "source.prf=200", "source.speed=100", "source.seconds=100000")
    with (
        chain(tmp_path, "demo", *wide, "calibration.follow=false") as (run, url),
        deaf_client(url),
        request(url, "/updates") as response,
    ):
        # By then the deaf client is owed several megabytes.
        next(view for view in updates(response) if view.get("latest", 0) > 3000)
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 0
    summary = runs.read_summary(tmp_path)
    assert summary["complete"]
    assert not summary["dropped_frames"]
    assert summary["stages"]["monitor"]["frames"] == summary["frames"] > 3000


def test_the_page_from_warm_up_to_the_end(monitor, script, visit):
    scene, odd = script(), "<b id=odd>Warming up</b>"
    [announcement] = scene.tell(monitor, Notice(odd))
    page = visit(announcement.text.split()[-1])
    page.locator("#notices").get_by_text(odd).wait_for()
    assert page.inner_text("#state") == "Warming up"

    bright = np.where(np.arange(1, 17) > 12, 100, 1)
    scene.tell(monitor, scene.setup, scene.arm(), scene.scores(0, 2000, [(1502, 3)], bright))
    scene.tell(monitor, End(2000))
    monitor.close()
    page.get_by_text("The run has ended", exact=True).wait_for()
    assert (page.inner_text("#detector"), page.inner_text("#detections")) == ("first", "1")

    def colour(seconds, bin_):
        """Where the axes put it: they span 30 s and 16 bins, inside the canvas's margins."""
        return page.evaluate(
            """async ([x, y]) => {
                await new Promise(requestAnimationFrame);
                const canvas = document.querySelector("canvas");
                const at = [72 + x * (canvas.width - 222), 8 + y * (canvas.height - 50)];
                return [...canvas.getContext("2d").getImageData(...at, 1, 1).data].slice(0, 3);
            }""",
            [seconds / 30, 1 - (bin_ - 0.5) / 16],
        )

    red, green, blue = colour(15.02, 4.5)
    assert red > 140 and red > green > blue  # orange, with the sea showing through
    assert max(colour(5, 4)) < 50
    assert min(colour(5, 14)) > 220
    assert colour(25, 4) == colour(25, 14)


def test_the_page_opens_with_the_tracks(tmp_path, visit):
    with chain(tmp_path, "demo", "source.speed=4", "source.seconds=3600") as (_, url):
        page = visit(url)
        page.locator("#tracks tr").nth(2).wait_for()
        assert "track" in page.inner_text("#headline")
        assert page.locator("#tracks").bounding_box()["y"] < 250


def test_a_run_that_fails_says_so(monitor):
    with request(monitor.status()["url"], "/updates") as response:
        monitor.close()
        assert list(updates(response))[-1]["state"] == "failed"


def test_both_pages_of_a_live_chain(tmp_path, visit):
    brisk = {"seconds": 3600, "late": "false", "skip_at": 3}
    pace = [f"source.simulate.{key}={value}" for key, value in brisk.items()]
    with chain(tmp_path, "live", *pace, "calibration.seconds=2") as (run, url):
        page = visit(url)
        page.locator("#stages tr", has_text="sink").locator(".bad").wait_for()  # skipped pulses
        streamproc.swap(tmp_path, "b-glrt-i")
        page.locator("#detector", has_text="b-glrt-i").wait_for()
        assert page.locator("#stages tr").count() == len(streamproc.status(tmp_path)) == 12
        picture = page.locator("canvas").bounding_box()
        assert picture["y"] + picture["height"] <= 768  # the stages may lie below the fold
        report = write_report(tmp_path).read_text(encoding="utf-8")
        assert "still going" in report
        assert "There are no figures" not in report
        run.send_signal(signal.SIGINT)
        page.get_by_text("The run has ended", exact=True).wait_for()
        assert run.wait(PATIENCE) == 0
    assert page.inner_text("#detections") == f"{runs.read_summary(tmp_path)['detections']:,}"
