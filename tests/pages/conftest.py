import dataclasses
import functools
import shutil
from pathlib import Path

import numpy as np
import pytest

import streamproc
from streamproc.arrays import complex_normal
from streamproc.chain import documents
from streamproc.chain.config import chain_config
from streamproc.chain.plan import Plan
from streamproc.detection.plots.extraction import extract
from streamproc.model.messages.batches import Picture, Scores
from streamproc.model.messages.events import Armed
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    streamproc.run("demo", folder, processes=False)
    return folder


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens an address at laptop size. A console error or an outside request fails the test."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(60_000)

    def open_page(url):
        page, own = context.new_page(), (url, "data:")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: line.type != "error" or faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert not faults


@functools.cache
def _small_plan():
    overrides = {"model.dopplers": [-100, 100], "calibration.max_cells": 1000}
    plan = Plan(chain_config(documents.load("demo", overrides)), Path())
    plan.calibrate()
    return plan


class Script:
    """Messages for a stage, written by hand: frames of 10 ms, K = 4, and bin b at 15 b metres."""

    def __init__(self, bins=range(1, 17), name="by hand"):
        bins, plan = np.array(bins), _small_plan()
        stream = Stream(name, 1000.0, bins, 15.0 * bins)
        self.setup = dataclasses.replace(plan.head.calibrate.setup, stream=stream)
        self.context = dataclasses.replace(
            plan.stages["sink"].context, inputs=("detector",), through={}
        )
        self._rng = np.random.default_rng(0)

    def arm(self, detector="first", threshold=2.0, pfa=1e-3):
        self._armed = Armed(detector, pfa, np.full(2, threshold), np.zeros(2), "given")
        return self._armed

    def scores(self, first, count, hits=(), power=1.0, **span):
        """Tests at half the threshold, but for `hits`, (frame, first bin), at thrice it."""
        thresholds, bins = self._armed.thresholds, self.setup.stream.bins
        firsts = bins[self.setup.layout.firsts].tolist()
        statistic = np.tile(thresholds / 2, (count, len(firsts), 1))
        for frame, first_bin in hits:
            statistic[frame - first, firsts.index(first_bin), 0] *= 6
        cells = complex_normal(self._rng, count, 10).astype(np.complex64)
        power = np.full((count, len(bins)), power, np.float32)
        picture = Picture(power, cells, cells[:, 1:], np.empty((0, 5)))
        span = Span(first, count, **span)
        scores = Scores(span, picture, self._armed.detector, statistic, thresholds)
        return extract(scores.completed(None), self.setup)

    def make(self, stage, folder, **settings):
        return stage(stage.Settings(**settings), dataclasses.replace(self.context, folder=folder))

    @staticmethod
    def tell(stage, *messages):
        return [said for message in messages for said in stage.handle(message, "detector")]


@pytest.fixture
def script():
    return Script
