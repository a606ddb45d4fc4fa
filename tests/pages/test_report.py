"""The report as a page, for runs of every kind."""

import csv
import shutil
import sys

import h5py
import numpy as np
import pytest

import streamproc
from streamproc.errors import StreamprocError
from streamproc.files import write_json
from streamproc.io.sinks.folder import Sink
from streamproc.io.storage import runs
from streamproc.pages import reading
from streamproc.pages.report import write_report
from streamproc.runtime.messages import End, Notice

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def text_of(folder):
    return " ".join(write_report(folder).read_text(encoding="utf-8").split())


def amend(folder, **facts):
    write_json(folder / runs.SUMMARY, runs.read_summary(folder) | facts)


@pytest.fixture
def copy(demo, tmp_path):
    return shutil.copytree(demo, tmp_path / "copy")


def test_the_demo_in_a_browser(demo, visit):
    page = visit(write_report(demo).as_uri())
    with (demo / runs.DETECTIONS).open() as file:
        assert page.inner_text("#detections") == f"{len(list(csv.DictReader(file))):,}"
    assert page.inner_text("#state") == "complete"
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 6
    page.locator("#track .spectrogram image").wait_for()
    assert page.locator(".tracks tr").count() == 1 + 3
    assert "Achieved Pfa" in page.inner_text("#rates")
    assert "inr_db = 30.0" in page.inner_text("#config")
    box = page.locator(".lane").bounding_box()
    assert box["y"] + 0.7 * box["height"] <= 768  # the answer and the picture, on one screen
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_detectors_stand_side_by_side(tmp_path, visit):
    more = {"glrt.type": "detector", "glrt.name": "b-glrt-i", "integrate.pfa": 0.01}
    streamproc.run("demo", tmp_path, more | {"source.seconds": 1}, processes=False)
    left, right = visit(write_report(tmp_path).as_uri()).locator(".lane").all()
    assert left.locator("h2").inner_text() == "[glrt] b-glrt-i"
    assert right.locator("h2").inner_text() == "[integrate] b-rao-i (mean log of 10)"
    assert left.bounding_box()["y"] == right.bounding_box()["y"]


def test_text_stays_text(tmp_path, script, visit):
    odd = r"<b id=odd>$\nope{$ 海 {{ 1 }}"
    scene = script(name=odd)
    sink = scene.make(Sink, tmp_path)
    sink.open()
    scene.tell(sink, scene.setup, scene.arm(odd), scene.scores(0, 20), Notice(odd))
    scene.tell(sink, scene.arm(), scene.scores(20, 20), End(40))
    sink.close()
    amend(tmp_path, complete=False, error=odd)
    page = visit(write_report(tmp_path).as_uri())
    assert not page.locator("#odd").count()
    for place in ("h1", ".banner", ".lane h2", "#detectors", "#told"):
        assert odd in page.inner_text(place)
    assert "upper bound" in page.inner_text("#rates")


@pytest.mark.parametrize(
    ("overrides", "images"),
    [
        ({"source.n_bins": 1, "calibration.seconds": 30}, 5),
        ({"source.n_bins": 2, "model.signal": "signal.npy", "calibration.seconds": 30}, 5),
        ({"sink.statistics": False}, 3),
        ({"source.seconds": 0.01, "run.split": 2}, 3),
    ],
    ids=["one bin", "two bins and a matrix", "no statistics", "one frame, split"],
)
def test_unusual_runs(tmp_path, monkeypatch, overrides, images):
    monkeypatch.chdir(tmp_path)
    np.save("signal.npy", np.exp(1j * np.arange(10))[:, None])
    quiet = {"source.targets": [], "source.seconds": 0.5, "detector.pfa": 1e-3}
    streamproc.run("demo", "run", quiet | overrides, processes=False)
    assert text_of(tmp_path / "run").count("<img") == images


@pytest.mark.parametrize("described", [True, False])
def test_a_run_with_no_frames(tmp_path, script, described):
    scene = script()
    sink = scene.make(Sink, tmp_path)
    sink.open()
    scene.tell(sink, *[scene.setup, scene.arm()] * described)
    sink.close()
    assert "No frames" in text_of(tmp_path)


def test_a_killed_run(copy):
    amend(copy, complete=False)
    with h5py.File(copy / runs.STATISTICS, "r+") as file:
        lengths = {"picture/frame": 900, "picture/power": 800, "picture/after": 0}
        lengths |= {"scores/detector/frame": 700, "scores/detector/statistic": 750}
        for name, length in lengths.items():
            file[name].resize(length, axis=0)
    with (copy / runs.DETECTIONS).open("a") as file:
        file.write("1970-01-01T00:00:20.000000Z,20.0,20")
    assert "did not end in order" in text_of(copy)
    found = reading.DetectionFile(copy / runs.DETECTIONS)
    assert found.n_frames == 2000
    assert sum(len(part.frame) for part in found.blocks()) == runs.read_summary(copy)["detections"]


@pytest.mark.parametrize("name", [runs.STATISTICS, runs.DETECTIONS])
def test_a_damaged_file_is_named_and_a_failure_still_told(copy, name):
    (copy / name).write_text("time;seconds\n1;2\n")
    with pytest.raises(StreamprocError, match=name):
        write_report(copy)
    amend(copy, complete=False, error="The disk is full.")
    assert "The disk is full." in text_of(copy)


def test_no_run_and_no_extra_are_explained(tmp_path, monkeypatch):
    with pytest.raises(StreamprocError, match="holds no run"):
        write_report(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(StreamprocError, match=r"pip install.*\[plots\]"):
        write_report(tmp_path)
