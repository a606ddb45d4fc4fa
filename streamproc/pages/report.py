"""A run's report: one page that needs no other file."""

import base64
import hashlib
import json
from datetime import UTC, datetime
from importlib import resources
from pathlib import Path
from typing import Any

from streamproc.errors import StreamprocError, describe, require
from streamproc.files import replacing
from streamproc.io.sinks.false_alarms import SUBJECT
from streamproc.io.sinks.track_list import strongest
from streamproc.io.storage import runs
from streamproc.pages.answer import answer
from streamproc.pages.circle import stored_circle
from streamproc.pages.clutter import measure_clutter
from streamproc.pages.reading import Datasets, DetectionFile
from streamproc.pages.timeline import Timeline
from streamproc.runtime.control import is_running

_PAGE_INCHES = 12.5
_SCRIPTS = ("drawing.js", "plan.js", "report.js")
_MOST_TRACKS = 1000


def write_report(folder: Path) -> Path:
    """Write report.html in the folder of a run, which need not have ended, or ended well."""
    require("matplotlib", "plots", "The report")
    jinja2 = require("jinja2", "plots", "The report")
    # In this order, so that a run that ends meanwhile is not taken for one that was killed.
    running = is_running(folder)
    summary = runs.read_summary(folder)
    page: dict[str, Any] = {"summary": summary, "state": _state(summary, running)}
    page |= {"answer": answer(summary, _MOST_TRACKS)}
    try:
        with Datasets(folder / runs.STATISTICS) as data:
            page["config"] = config = json.loads(data.read("config"))
            if data.length("model/first_bins"):
                page |= _findings(data, folder, summary, config)
    except (StreamprocError, OSError) as error:
        if summary["complete"] and summary.get("statistics_stopped") is None:
            raise StreamprocError(f"No report can be made. {describe(error)}") from None
        page["unreadable"] = describe(error)  # the tracks and the notices are still worth a page

    files = resources.files("streamproc.pages")
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files / name).read_text(encoding="utf-8")),
        autoescape=True,
        trim_blocks=True,
    )
    templates.filters["utc"] = lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}"
    templates.filters["setting"] = lambda value: json.dumps(value, ensure_ascii=False)
    page["script"] = script = "".join(
        (files / name).read_text(encoding="utf-8") for name in _SCRIPTS
    )
    page["digest"] = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    html = templates.get_template("report.html").render(page)
    with replacing(folder / runs.REPORT) as scratch:
        scratch.write_text(html, encoding="utf-8", errors="backslashreplace")
    return folder / runs.REPORT


def _state(summary: dict[str, Any], running: bool) -> str:
    if summary.get("error"):
        return "failed"
    if summary["complete"]:
        return "stopped" if summary["stopped"] else "complete"
    return "running" if running else "unfinished"


def _findings(
    data: Datasets, folder: Path, summary: dict[str, Any], config: dict[str, Any]
) -> dict[str, Any]:
    """The figures, and what the page says about them."""
    from streamproc.pages import array, charts, look
    from streamproc.pages.explorer import explorer
    from streamproc.pages.plan_figure import draw_plan
    from streamproc.pages.range_time import draw_lane
    from streamproc.pages.tracks import read_courses

    timeline = Timeline(data, DetectionFile(folder / runs.DETECTIONS), summary)
    courses = read_courses(folder / runs.TRACKS, timeline.step)
    listed = [track["track"] for track in strongest(summary.get("tracks", []))]
    prf, units = float(data.read("stream/prf")), timeline.units
    radar = summary.get("radar") or {}
    circle = stored_circle(data, radar)
    facts = {"radar": radar, "strongest": next(iter(listed), None)}
    facts["echoes"] = circle.packed() if circle else None
    facts |= {"digits": units.digits, "rangeHeading": units.range_heading}
    sampled = data.sampled
    clutter = measure_clutter(data, timeline, split=config["run"]["split"] > 1)
    dopplers = data.read("model/dopplers")
    tallies = [tally for tally in summary["detectors"] if tally["tests"]]
    has_truth = any("truth" in tally for tally in summary["detectors"])
    width = _PAGE_INCHES / (2 if len(timeline.lanes) > 1 else 1)

    with look.house_style():
        lanes = {
            stage: look.data_url(draw_lane(timeline, lane, width, courses))
            for stage, lane in timeline.lanes.items()
            if timeline.n_frames > timeline.first
        }
        figures = {}
        if circle:
            figures["plan"] = look.data_url(draw_plan(circle, folder / runs.TRACKS, units))
        if any(len(lane.rates) > 1 for lane in timeline.lanes.values()):
            figures["watch"] = look.data_url(charts.draw_rate_in_time(timeline, _PAGE_INCHES))
        if data.length("array/outputs"):
            figures["bearings"] = look.data_url(array.draw_bearings(folder, data))
            figures["adaptation"] = look.data_url(array.draw_adaptation(data))
        if clutter:
            figures["spectrum"] = look.data_url(charts.draw_spectrum(clutter, dopplers))
            figures["amplitudes"] = look.data_url(charts.draw_amplitudes(clutter))
        if tallies:
            figures["rates"] = look.data_url(charts.draw_rates(tallies, has_truth))
            figures["crossings"] = look.data_url(charts.draw_crossings(tallies, dopplers))
    return {
        "timeline": timeline,
        "turning": bool(radar.get("rpm")),
        "circle": circle,
        "lanes": lanes,
        "explorer": explorer(folder, timeline, set(listed), prf, radar) | facts if lanes else None,
        "figures": figures,
        "clutter": clutter,
        "has_truth": has_truth,
        "has_picture": data.length("picture/power") > 0,
        "sampled": sampled,
        "left_out": data.unreadable,
        "rate_notices": [told for told in summary["notices"] if SUBJECT in told["text"]],
        "events": _events(timeline, summary),
    }


def _events(timeline: Timeline, summary: dict[str, Any]) -> list[tuple[int, str]]:
    """Swaps, calibrations, drops, restarts and resumptions, each with its frame."""
    events = [(frame, "The producer restarted") for frame in timeline.restarts]
    events += [(frame, "The run was resumed") for frame in summary.get("resumes", ())]
    events += [(frame, "A new calibration") for frame in timeline.recalibrations]
    events += [(gap["first_frame"], f"{gap['frames']:,} dropped") for gap in summary["gaps"]]
    for stage, lane in timeline.lanes.items():
        events += [
            (swap.frame, f"[{stage}] swapped to {swap.detector} at Pfa {swap.pfa:g}")
            for swap in lane.armings[1:]
        ]
    return sorted(events)
