"""Both pages in a real browser, as a watch operator would use them."""

import csv
import re
import select
import signal
import socket
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

import streamproc
from harness import k_clutter, settings
from streamproc.model.messages.batches import Tracks
from streamproc.pages.monitor import Monitor
from streamproc.pages.report import write_report
from streamproc.runtime.messages import Span

SITE = {"latitude": 44.6, "longitude": -63.4, "bearing": 130}


def row(track, frame, speed=None, coasting=0, range_m=150.0):
    when = {
        "time": f"2026-03-01T12:00:{frame / 100:09.6f}Z",
        "seconds": frame / 100,
        "frame": frame,
    }
    where = {
        "track": track,
        "bin": range_m / 15,
        "range_m": range_m,
        "doppler_hz": 60 * (speed or 0),
    }
    return (
        when
        | where
        | {"speed_m_s": speed, "strength_db": 9.0, "confidence": 0.9, "coasting": coasting}
    )


def tracks(first, rows, present):
    return Tracks(Span(first, 100), rows, np.empty((len(rows), 0), complex), present=present)


def cells(page, table):
    return [own.split("\t") for own in page.locator(f"{table} tr").all_inner_texts()[1:]]


@pytest.fixture
def watched(tmp_path, script):
    scene = script()
    monitor = scene.make(Monitor, tmp_path)
    monitor.open()
    scene.tell(monitor, scene.setup, scene.arm(), scene.scores(0, 100))
    yield scene, monitor
    monitor.close()


def test_the_live_page_shows_the_present_and_sets_ended_tracks_apart(watched, visit):
    scene, monitor = watched
    early = [row(1, 19, 3.2), *(row(n, 19) for n in range(2, 13))]
    scene.tell(monitor, tracks(0, early, list(range(1, 13))))
    scene.tell(
        monitor, tracks(100, [row(1, 1219, -2.0, range_m=180), row(2, 1219, None, 1)], [1, 2])
    )
    page = visit(monitor.status()["url"])
    page.get_by_text("2 tracks now.").wait_for()
    first, second = cells(page, "#tracks")
    assert first == ["1", "180", "-2.0 leaving", "9", "0.90", "12 s", "12:00:12"]
    assert second[-1] == "12:00:00 (not seen)" and "needs the carrier" in page.inner_text("#chance")
    assert sorted(int(own[0]) for own in cells(page, "#ended")) == list(range(3, 13))

    page.evaluate(
        """() => {
            getSelection().selectAllChildren(document.querySelector("#tracks tr:nth-child(2) td"));
            window.changes = 0;
            const all = { subtree: true, childList: true, attributes: true, characterData: true };
            new MutationObserver(() => window.changes++).observe(byId("state"), all);
        }"""
    )
    scene.tell(monitor, tracks(200, [row(1, 1239, -2.0, range_m=195)], [1]))
    page.get_by_text("1 track now.").wait_for()
    assert page.evaluate("[getSelection().toString().trim(), window.changes]") == ["1", 0]
    page.get_by_text(re.compile("No frames for")).wait_for()


class Relay:
    """Passes a page's connections on, until it is told to hang or to cut them."""

    def __init__(self, url):
        self.hung, self._pairs, self._port = False, {}, urlsplit(url).port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url, self._orders = f"http://127.0.0.1:{self._listener.getsockname()[1]}/", []
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def cut(self, stop=False):
        self._orders.append(stop)
        if stop:
            self._thread.join()

    def _close(self, ends):
        for end in ends:
            self._pairs.pop(end).close()

    def _run(self):
        with self._listener:
            while True:
                if self._orders:
                    self._close(list(self._pairs))
                    if self._orders.pop():
                        return
                watched = [self._listener, *([] if self.hung else self._pairs)]
                for end in select.select(watched, [], [], 0.05)[0][:1]:
                    self._pass_on(end)

    def _pass_on(self, end):
        if end is self._listener:
            near, far = end.accept()[0], socket.create_connection(("127.0.0.1", self._port))
            self._pairs |= {near: far, far: near}
            return
        try:
            self._pairs[end].sendall(piece := end.recv(1 << 16))
        except OSError:
            piece = b""
        if not piece:
            self._close([end, self._pairs[end]])


def test_a_hung_and_a_cut_connection_show_and_mend_themselves(watched, browser):
    scene, monitor = watched
    relay, page = Relay(monitor.status()["url"]), browser.new_page()
    page.set_default_timeout(60_000)
    page.clock.install()
    page.goto(relay.url)
    page.locator("#state.running").wait_for()
    relay.hung = True
    page.locator("#state.unfinished").wait_for()
    assert "Updates stopped at" in page.inner_text("#warning")
    relay.hung = False
    page.locator("#state.running").wait_for()

    # By the page's own clock, so that a busy machine does not count.
    page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 1)
    relay.hung = True
    for _ in range(3):  # an update may still have been on its way
        page.clock.run_for(2900)
        if "unfinished" in page.get_attribute("#state", "class"):
            break
    else:
        pytest.fail("the page took over 3 s to show that updates had stopped")
    page.clock.resume()
    relay.hung = False
    page.locator("#state.running").wait_for()

    relay.cut()
    scene.tell(monitor, tracks(0, [row(7, 19)], [7]))
    page.get_by_text("1 track now.").wait_for()
    page.locator("#state.running").wait_for()
    page.close()
    relay.cut(stop=True)


def test_an_open_page_follows_a_resumed_run_and_keeps_its_tracks(tmp_path, start, browser):
    target = {"bin": 9, "doppler_hz": 250, "snr_db": 10, "swerling": 0, "stop": 2}
    source = {"type": "synthetic", "n_bins": 16, "seconds": 3600, "speed": 5, "targets": [target]}
    (tmp_path / "sea.toml").write_text("[calibration]\nseconds = 4\n")
    flags = settings({f"source.{key}": value for key, value in (source | SITE).items()})
    command = [
        "run",
        tmp_path / "sea.toml",
        *flags,
        "--monitor",
        "--resume",
        "--out",
        tmp_path / "run",
    ]
    first = start(*command)
    url = first.until(lambda: re.search(r"live page is at (\S+)", first.output))[1]
    page = browser.new_page()
    page.set_default_timeout(60_000)
    page.goto(url)
    page.locator("#ended td").first.wait_for()
    page.locator("#plan circle").first.wait_for()
    first.process.send_signal(signal.SIGINT)
    first.finish()
    page.locator("#state.ended").wait_for()
    start(*command)
    page.locator("#state.running").wait_for()
    page.get_by_text("No track now.").wait_for()
    assert [own[0] for own in cells(page, "#ended")] == ["1"]
    page.close()


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowded")
    targets = [
        {"bin": 4 + 5 * n, "doppler_hz": 170 + n * 137 % 660, "snr_db": 5, "swerling": 0}
        for n in range(300)
    ]
    source = {
        "type": "synthetic",
        "n_bins": 1510,
        "seconds": 4,
        "carrier": 9.4e9,
        "targets": targets,
    }
    config = {"source": source | SITE, "model": {"n_cells": 1}, "calibration": {"seconds": 0.4}}
    streamproc.run(config, folder, processes=False)
    return folder


def test_a_report_of_300_tracks_is_small_and_shows_any_of_them(crowded, visit):
    report = write_report(crowded)
    assert report.stat().st_size < 10e6
    page = visit(report.as_uri())
    page.locator("#track-title", has_text="Track").wait_for()
    assert page.locator("tr[data-track]").count() >= 300
    page.get_by_label("Show track 217", exact=True).press("Enter")
    assert page.inner_text("#track-title") == "Track 217"
    assert page.locator("#track .series").count() == 6 and page.locator("#track image").count() == 1
    with page.expect_download() as download:
        page.click("#csv")
    everything = csv.DictReader((crowded / "tracks.csv").read_text().splitlines())
    theirs = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert theirs == [own for own in everything if own["track"] == "217"] != []

    numbered = page.locator(".lane text.course")
    assert numbered.count() > 50 and page.locator("#plan .planned").count() >= 300
    for _ in range(5):
        page.locator(".lane svg[tabindex]").press("+")
    assert 5 < numbered.count() < 15
    number = numbered.nth(3).text_content()
    numbered.nth(3).click()
    assert page.inner_text("#track-title") == f"Track {number}"
    page.click("text=Show all")
    assert numbered.count() > 50


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_both_pages_fit_a_phone(demo, watched, visit, scheme):
    scene, monitor = watched
    scene.tell(monitor, tracks(0, [row(1, 19, -3.2, range_m=12_345)], [1]))
    for url, picture in (
        (write_report(demo).as_uri(), ".lane .field"),
        (monitor.status()["url"], "canvas"),
    ):
        page = visit(url)
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": 390, "height": 800})
        page.locator("#answer td").first.wait_for()
        page.wait_for_function(
            "(own) => document.querySelector(own)?.getBoundingClientRect().width < 390", arg=picture
        )
        assert page.locator(picture).first.bounding_box()["width"] > 250
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert (
            page.eval_on_selector("#answer .scroll", "own => own.scrollWidth - own.clientWidth")
            == 0
        )
        shade = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(re.search(r"\d+", shade)[0]) < 100) == (scheme == "dark")


def test_blindness_assumed_ranges_and_fine_bins_are_said_at_the_top(tmp_path, visit):
    pulses = k_clutter(14, 12) + 3 * np.outer(np.exp(1.5j * np.arange(12_000)), np.arange(14) == 6)
    pulses[8000:] = 0
    source = {"type": "array", "samples": pulses, "prf": 1000, "range_step": 0.01}
    streamproc.run({"source": source}, tmp_path, processes=False)
    page = visit(write_report(tmp_path).as_uri())
    assert "blind for 33 %" in page.inner_text("#answer .warning")
    assert page.locator("#answer .warning").bounding_box()["y"] < 200
    assert page.locator("#answer th").all_inner_texts()[2] == "Assumed range (m)"
    assert cells(page, "#answer")[0][2] == "0.06" and "--carrier" in page.inner_text("#answer")
