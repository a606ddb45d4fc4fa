"""The study that compares detectors by their tracks."""

import csv
import json
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from harness import noise
from streamproc import StreamprocError
from streamproc.chain import documents
from streamproc.cli.study import study
from streamproc.studies.tracking.jobs import Outcome, TrackingJob, run_tracking, stand_ins
from streamproc.studies.tracking.measures import FALSE_TRACKS, TIME, WEAKEST, compare
from streamproc.studies.tracking.study import TrackingStudy

SMALL = {
    "source.seconds": 11,
    "calibration.seconds": 3,
    "tracking.seconds": 2,
    "tracking.n_bins": 24,
    "tracking.seas": 1,
    "tracking.scr_db": 0,
    "tracking.reach_db": 40,
    "tracking.bisections": 5,
}
ROW = [("seconds", float), ("track", int), ("range_m", float)]


def prepared(overrides=None):
    return TrackingStudy(documents.load("tracking", SMALL | (overrides or {})))


@pytest.fixture(scope="module")
def small():
    return prepared()


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_strong_targets_are_held_and_the_files_say_how_the_chains_were_set(tmp_path, capsys):
    chosen = SMALL | {"tracking.scr_db": 20, "tracking.reach_db": 4, "tracking.bisections": 1}
    study("tracking", out=tmp_path, set_=[f"{k}={v}" for k, v in chosen.items()], workers=1)
    said = capsys.readouterr().out
    assert "No detector is assisted" in said and "<18.0" in said

    rows = [row for row in rows_of(tmp_path / "tracking.csv") if row["detector"] == "b-rao-i"]
    steady = {row["measure"]: row for row in rows if row["target"] == "steady, outside"}
    assert float(steady["seconds_to_confirm"]["value"]) < 1
    assert float(steady["held"]["value"]) > 0.7
    assert (steady["weakest_scr_db"]["value"], steady["weakest_scr_db"]["at_most"]) == ("", "18")
    assert len(rows_of(tmp_path / "differences.csv")) == len(rows) == 13
    assert (tmp_path / "tracking.png").read_bytes().startswith(b"\x89PNG")
    chains = json.loads((tmp_path / "study.json").read_text())["cases"][0]["detectors"]
    assert [chain["detector"]["assisted"] for chain in chains.values()] == [False, False]


def test_a_target_has_its_strength_place_and_band(small):
    scene = small.scenes[0]
    laid = scene.with_targets(np.full(len(scene.visits), 10.0))
    echoes = laid.pulses - scene.empty
    assert not echoes[:3000].any()
    for visit, truth in zip(scene.visits, laid.truths, strict=True):
        if visit.kind.rough:
            continue
        place = (truth.range_m[0] - 1000) / 15
        column = round(place)
        first = round(1000 * truth.seconds[0]) + 10
        echo = echoes[first : first + 20, column]
        clutter_power = np.mean(abs(scene.empty[:, column - 1 : column + 2]) ** 2)
        response = 16.0 ** -((place - column) ** 2)
        assert np.mean(abs(echo) ** 2) == pytest.approx(10 * clutter_power * response, rel=0.05)
        hertz = np.angle(np.vdot(echo[:-1], echo[1:])) * 1000 / (2 * np.pi)
        assert (abs(hertz - 40) < 100) == visit.kind.in_band


def test_bisection_finds_the_strength_that_each_visit_needs(small):
    """The chain is a stand-in, which tracks just the targets that are strong enough."""
    scene = small.scenes[0]
    needs_db = np.array([-100, -17.3, 6.1, 100])
    truths = scene.with_targets(np.zeros(4)).truths

    def lay_in(scrs_db):
        return SimpleNamespace(pulses=scrs_db, truths=truths)

    def run(scrs_db, stream):
        rows = [
            (truth.seconds[0] + 0.5, truth.target, truth.range_m[0])
            for truth in truths
            if scrs_db[truth.target] >= needs_db[truth.target]
        ]
        summary = {"tracking": True, "notices": []}
        return SimpleNamespace(tracks=np.array(rows, ROW), summary=summary)

    contender = SimpleNamespace(name="ideal", notes=[], run=run)
    visited = SimpleNamespace(sea=scene.sea, visits=scene.visits, with_targets=lay_in)
    recipe = SimpleNamespace(make=lambda: visited)
    outcome = run_tracking(TrackingJob(contender, recipe, small.settings, False))
    assert outcome.weakest_db == pytest.approx([-np.inf, -17.3, 6.1, np.inf], abs=40 / 64)
    assert outcome.seconds_to_confirm == pytest.approx([0.5, 0.5, np.inf, np.inf])


def test_a_job_carries_no_samples_and_makes_the_same_scene():
    two_seas = prepared({"tracking.seas": 2})
    sent = pickle.dumps(two_seas.jobs()[-1])
    assert len(sent) < 50_000
    made = pickle.loads(sent).recipe.make()
    np.testing.assert_array_equal(made.empty, two_seas.scenes[1].empty)
    assert made.visits == two_seas.scenes[1].visits


def test_a_recording_that_a_worker_finds_changed_is_refused(tmp_path):
    np.save(tmp_path / "sea.npy", noise(np.random.default_rng(0), 20_000, 16))
    job = prepared({"source": {"file": tmp_path / "sea.npy", "correction": "raw"}}).jobs()[0]
    job.recipe.make()
    np.save(tmp_path / "sea.npy", noise(np.random.default_rng(1), 20_000, 16))
    with pytest.raises(StreamprocError, match="other samples"):
        job.recipe.make()


def test_a_detector_that_finds_nothing_has_bounds_and_no_false_tracks_has_poissons_limit(small):
    sound = Outcome(np.ones(4), np.ones(4), np.zeros(4), np.zeros(10, int), [])
    blind = sound._replace(seconds_to_confirm=np.full(4, np.inf), weakest_db=np.full(4, np.inf))
    comparison = compare(small.settings, small.scenes, {"sound": [sound], "blind": [blind]})
    apart = {pair.measure: pair.figure for pair in comparison.differences}
    assert apart[TIME][:2] == pytest.approx((3.2 - 1, np.inf))
    assert apart[WEAKEST][:2] == (38.75, np.inf)
    limit = stats.chi2.ppf(0.975, 2) / 2 * 3600 / 11
    assert comparison.findings[-1].figure == pytest.approx((0, 0, 0, limit), rel=1e-3)
    assert apart[FALSE_TRACKS] == pytest.approx((0, 0, -limit, limit), rel=1e-3)


def test_a_stand_in_is_known_by_the_tracks_columns():
    rows = [("frames", "mine"), ("looks", "b-rao-i"), ("power", "")]
    tracks = np.array(rows, [("evidence", "U8"), ("detector", "U8")])
    assert stand_ins(tracks, "mine") == ["b-rao-i"]
    assert stand_ins(tracks[::2], "mine") == stand_ins(np.zeros(3, ROW), "mine") == []


def test_one_setting_assists_every_detector_and_a_list_is_swept():
    chosen = {"tracking.detectors": ["ace", "os-cfar"], "detector.rank": [6, 9]}
    contenders = prepared(chosen | {"tracking.assisted": True}).contenders
    detectors = [contender.resolved["detector"] for contender in contenders]
    assert [detector.get("rank") for detector in detectors] == [None, 6, 9]
    assert all(detector["assisted"] for detector in detectors)


@pytest.mark.parametrize("excluded, n_bins", [("3", 13), ("8-9", 24)])
def test_a_recordings_excluded_bins_are_in_no_swath(tmp_path, excluded, n_bins):
    pulses = noise(np.random.default_rng(0), 20_000, 16)
    pulses[:, int(excluded[0]) - 1] *= 1000
    np.save(tmp_path / "sea.npy", pulses)
    source = {"file": tmp_path / "sea.npy", "exclude_bins": excluded, "correction": "raw"}
    (scene,) = prepared({"source": source}).scenes
    assert scene.empty.shape == (20_000, n_bins)
    assert abs(scene.empty).max() < 10


@pytest.mark.parametrize(
    "overrides, cause",
    [
        ({"detector.assisted": True}, "tracking.assisted"),
        ({"detector.rank": 3}, "not a setting of these detectors"),
        ({"tracking.detectors": ["b-roa-i"]}, "Did you mean b-rao-i"),
        ({"source.seconds": 5}, "longer sea"),
        ({"source.seconds": 8}, "room for 2"),
        ({"source.n_channels": 2}, "takes one"),
        ({"source.targets": [{"bin": 3}]}, "its own targets"),
        ({"tracks.false_per_day": 1}, "false_per_hour"),
        ({"model": 3}, "must be a table"),
    ],
)
def test_the_impossible_is_refused_before_any_run(overrides, cause):
    with pytest.raises(StreamprocError, match=cause):
        prepared(overrides)
