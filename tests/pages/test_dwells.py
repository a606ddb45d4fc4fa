"""The pages of an antenna that turns, and of a radar that sends bursts."""

import base64
import dataclasses
import re

import numpy as np
import pytest

import streamproc
import turning
from streamproc.cli import display
from streamproc.io.sinks.folder import Sink
from streamproc.io.storage import runs
from streamproc.model.messages.batches import Tracks
from streamproc.pages import circle, reading
from streamproc.pages.monitor import Monitor
from streamproc.pages.plan_view import PlanView
from streamproc.pages.report import write_report
from streamproc.pages.timeline import Timeline
from streamproc.pages.waterfall import Waterfall
from streamproc.runtime.messages import End, Span

BRIGHTNESS = """([bearing, share]) => {
    const sheet = document.querySelector(".plan canvas");
    const [radius, angle] = [sheet.width / 2, bearing * Math.PI / 180];
    const at = [radius * (1 + share * Math.sin(angle)), radius * (1 - share * Math.cos(angle))];
    return sheet.getContext("2d").getImageData(...at, 1, 1).data[0];
}"""


@pytest.fixture(scope="module")
def harbour(tmp_path_factory):
    folder = tmp_path_factory.mktemp("harbour")
    streamproc.run(turning.config(site=None, n_bins=32), folder, processes=False)
    return folder


def sweep(scene, first, count, rpm, power):
    """Return scores whose power is a function of the azimuth."""
    azimuths = 6 * rpm * (first + np.arange(count) + 0.5) / 100 % 360
    return scene.scores(first, count, (), power(azimuths)[:, None], azimuths=tuple(azimuths))


def direction_of(page, selector):
    """Return the bearing on the screen from the start of a path to its end, and its pixels."""
    points = np.array(re.findall(r"-?[\d.]+", page.get_attribute(selector, "d")), float)
    east, south = points[-2:] - points[:2]
    return np.degrees(np.arctan2(east, -south)) % 360, np.hypot(east, south)


def test_the_summary_and_the_terminal_give_course_and_ground_speed(harbour):
    summary = runs.read_summary(harbour)
    motions = [(track["course_deg"], track["ground_speed_m_s"]) for track in summary["tracks"]]
    assert motions == [boat[2:4] for boat in turning.BOATS]
    with display.out.capture() as shown:
        display.show_summary(summary, harbour)
    assert re.search(r"^ +1 .* 090 +12\.0 *$", shown.get(), re.MULTILINE)


def test_the_report_opens_with_the_whole_circle(harbour, visit):
    page = visit(write_report(harbour).as_uri())
    page.locator("#plan .planned").nth(2).wait_for()
    assert page.locator("#plan").bounding_box()["y"] < page.locator(".lane").bounding_box()["y"]
    assert page.evaluate(BRIGHTNESS, [90, 0.8]) > 180
    for sea in ([270, 0.8], [0, 0.8], [180, 0.8], [90, 0.5]):
        assert page.evaluate(BRIGHTNESS, sea) < 60

    ring = page.locator("#plan .ring").first
    metre = float(ring.get_attribute("r")) / 200
    seconds = int(re.search(r"goes in (\d+) s", page.inner_text("#plan-note"))[1])
    for number, (*_, course, speed, _) in enumerate(turning.BOATS, 1):
        vector = direction_of(page, f"#plan [data-track='{number}'] .vector")
        assert vector == pytest.approx((course, speed * seconds * metre), abs=0.5)

    page.click("#plan [data-track='3'] circle")
    assert page.inner_text("#track-title") == "Track 3"
    assert page.get_by_label("Its course over time").is_visible()
    assert not page.locator(".spectrogram").count()
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.getElementById('plan').getBoundingClientRect().width < 390")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_notebook_gets_the_plan_and_a_long_run_its_latest_whole_turn(harbour, monkeypatch):
    axes = streamproc.open_run(harbour).plot().axes[0]
    assert (axes.name, axes.get_theta_direction(), len(axes.lines)) == ("polar", -1, 3)
    monkeypatch.setattr(circle, "_MOST_VALUES", 1000)
    with reading.Datasets(harbour / runs.STATISTICS) as data:
        echoes = circle.stored_circle(data, runs.read_summary(harbour)["radar"])
    assert echoes.seconds == 2.5 and np.isfinite(echoes.levels()).all()


@pytest.mark.parametrize("rpm", [48.0, -6.0])
def test_each_turn_replaces_the_last_and_only_what_is_new_is_sent(script, rpm):
    scene = script(range(1, 1025))
    scene.arm()
    view = PlanView(turning.turned(scene.setup, rpm))
    turn = round(6000 / abs(rpm))
    view.add_scores(sweep(scene, 0, turn, rpm, lambda azimuths: 100 + 0 * azimuths).scores)
    view.add_scores(sweep(scene, turn, turn + 9, rpm, np.ones_like).scores)
    whole = view.since({})
    levels = np.frombuffer(base64.b64decode(whole["echoes"]["levels"]), "<i2")
    assert len(levels) == 256 * whole["echoes"]["n_sectors"] <= 256 * 720 and not levels.any()
    assert view.since(whole)["echoes"]["sectors"] == []
    view.add_scores(sweep(scene, 2 * turn + 9, 5, rpm, np.ones_like).scores)
    assert 3 <= len(view.since(whole)["echoes"]["sectors"]) <= 5


def test_the_live_page_shows_the_circle_with_trails_and_courses(tmp_path, script, visit):
    scene = script()
    monitor = scene.make(Monitor, tmp_path)
    monitor.open()
    scene.tell(monitor, turning.turned(scene.setup, 24.0), scene.arm())
    coast = sweep(scene, 0, 250, 24, lambda azimuths: np.where(abs(azimuths - 90) < 30, 100, 1))
    scene.tell(monitor, coast)
    still = {"track": 4, "bin": 10, "range_m": 150.0, "speed_m_s": None, "strength_db": 9.0}
    still |= {"coasting": 0, "course_deg": 90.0, "ground_speed_m_s": 5.0}
    rows = [
        still
        | {
            "time": f"2026-03-01T12:00:0{at}Z",
            "seconds": at,
            "frame": 100 * at,
            "bearing_deg": bearing,
        }
        for at, bearing in enumerate([356, 358, 0, 2, 4])
    ]
    scene.tell(monitor, Tracks(Span(0, 500), rows, np.empty((5, 0), complex), present=[4]))
    page = visit(monitor.status()["url"])
    page.locator("#plan .planned text").wait_for()
    assert page.locator("#tracks td").all_inner_texts()[3:6] == ["4.0", "090", "5.0"]
    for path in (".trail", ".vector"):
        assert direction_of(page, f"#plan {path}")[0] == pytest.approx(90, abs=0.5)
    assert page.evaluate(BRIGHTNESS, [90, 0.8]) > 180 > 60 > page.evaluate(BRIGHTNESS, [270, 0.8])
    plan = page.locator("#plan").bounding_box()
    assert plan["y"] + plan["height"] < 768 and plan["width"] > 500

    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.getElementById('plan').getBoundingClientRect().width < 390")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.eval_on_selector("#answer .scroll", "box => box.scrollWidth - box.clientWidth") == 0
    page.close()
    monitor.close()


def bursts(scene):
    """Return bursts of 10 frames in every 50, of which the fourth is lost."""
    scores = []
    for dwell in (0, 1, 2, 4, 5):
        idle = 40 * dwell
        scores.append(scene.scores(50 * dwell, 10, power=10.0**dwell, dwell=dwell, idle=idle))
    return scores


def test_a_pause_leaves_no_stripe_in_the_waterfall_and_a_loss_does(script):
    scene = script()
    scene.arm()
    waterfall = Waterfall(scene.setup)
    for scores in bursts(scene):
        waterfall.add(scores, swapped=False)
    view = waterfall.since(0)
    levels = dict(zip(view["columns"], (column[0] for column in view["levels"]), strict=True))
    wanted = [0] * 10 + [10] * 10 + [20] * 2 + [None] * 18 + [40] * 10 + [50] * 2
    assert [levels.get(column) for column in range(52)] == wanted
    assert [kind for kind, *_ in view["marks"]] == ["drop"] and view["has_pauses"]


def test_a_pause_leaves_no_stripe_in_the_report_and_a_loss_does(script, tmp_path):
    scene = script()
    stream = dataclasses.replace(scene.setup.stream, dwell_pulses=100, dwell_seconds=0.5)
    sink = scene.make(Sink, tmp_path)
    sink.open()
    setup = dataclasses.replace(scene.setup, stream=stream)
    scene.tell(sink, setup, scene.arm(), *bursts(scene), End(260))
    sink.close()
    with reading.Datasets(tmp_path / runs.STATISTICS) as data:
        found = reading.DetectionFile(tmp_path / runs.DETECTIONS)
        timeline = Timeline(data, found, runs.read_summary(tmp_path))
    levels = timeline.intensity[:, 0]
    np.testing.assert_allclose(levels[:110], [0] * 50 + [10] * 50 + [20] * 10, atol=1e-6)
    assert np.isnan(levels).sum() >= 10 and np.isfinite(levels[200:]).all()
    assert "sends bursts" in write_report(tmp_path).read_text(encoding="utf-8")
