"""The quick part of the scoreboard: one scene of each kind, from its published half."""

import numpy as np
import pytest

from scoring import cases, land, speeds
from scoring.contenders import BASELINE, OURS, PEER, track
from scoring.measures import ROW, judge
from scoring.scenes import Scene, Truth, swell


def ours(chosen, row, index=0):
    scene = [case for case in chosen if case.row == row][index].scene()
    return judge(track(scene, [OURS])[OURS], scene)


@pytest.mark.parametrize(
    "row",
    [
        "sidelobes at 60 dB",
        "20 bins a second",
        "turns back in 2 s",
        "aliased into the clutter",
        "with a mirror image",
        "at rest for 10 s",
        "three, from the first pulse",
        "two boats at a PRF of 200 Hz",
    ],
)
def test_a_clear_target_on_the_swell_keeps_one_track(row):
    outcome = ours(cases.with_targets(None, 1), row)
    assert all(held.n_tracks == 1 and held.share > 0.9 for held in outcome.targets)
    assert outcome.n_false == 0


@pytest.mark.parametrize("row", ["the sphere, live", "the sphere in two bins"])
def test_the_real_sphere_is_confirmed_soon_and_held(data, row):
    (held,), n_false, _ = ours(cases.with_targets(data, 1), row, 2)
    assert held.confirmed < 5 and held.share > 0.9 and (held.n_tracks, n_false) == (1, 0)


def test_the_real_reflector_is_held(data):
    assert ours(cases.with_targets(data, 1), "tank.npz").targets[0].share > 0.8


@pytest.mark.parametrize("index", [0, 1])
def test_a_real_breaker_that_travels_gives_no_track(data, index):
    assert ours(cases.empty(data, 1), "real seas, with travelling waves", index).n_false == 0


def test_the_vehicles_and_the_walker_on_land_are_tracked(data):
    outcomes = [ours(land.land(data, 1), f"{name}, as it is") for name in land.LABELLED]
    paths = [held for outcome in outcomes for held in outcome.targets]
    assert [held.n_tracks for held in paths] == [1] * 6
    assert np.mean([held.share for held in paths]) > 0.7
    assert sum(outcome.n_false for outcome in outcomes) <= 3


@pytest.mark.parametrize("name", land.EMPTY)
def test_an_empty_scene_on_land_gives_no_track(data, name):
    assert ours(land.land(data, 1), f"{name}, as it is").n_false == 0


@pytest.mark.parametrize(
    "crossing",
    [crossing for crossing in speeds.CROSSINGS if crossing.radar.prf <= 200],
    ids=lambda crossing: crossing.row,
)
def test_a_clear_target_is_soon_one_track_at_any_speed(crossing):
    (held,), n_false, _ = ours(speeds.speeds(1), crossing.row)
    assert held.confirmed <= crossing.limit
    assert (held.n_tracks, n_false) == (1, 0)


@pytest.mark.parametrize("shape", ["a steep range law", "a step of gain"])
def test_an_uneven_swell_gives_no_track(shape):
    assert ours(cases.empty(None, 1), f"swell with {shape}").n_false == 0


def test_a_boat_that_brakes_through_a_fold_keeps_its_number_and_its_speed():
    outcome = ours(cases.with_targets(None, 1), "brakes through a fold")
    assert outcome.targets[0].n_tracks == 1
    assert outcome.folds.n_wrong < 0.05 * outcome.folds.n_rows


def test_the_peers_find_a_plain_target():
    target = {"bin": 5, "course": [(0, -200)], "snr_db": 10, "swerling": 0, "start": 6}
    scene = swell(12, 14, 0).with_targets([target], 0)
    for rows in track(scene, [OURS, BASELINE, PEER]).values():
        assert judge(rows, scene).targets[0].share > 0.7


def test_the_measures_are_those_of_a_table_made_by_hand():
    truth = Truth(np.array([10.0, 20.0]), np.array([5.0, 15.0]))
    steps = np.arange(60, 100) / 5
    rows = [(t, 1 + (t >= 17), t - 5, 0) for t in steps if not 15 <= t < 17]
    rows += [(t, 3, 30, 0) for t in steps]
    scene = Scene(np.zeros((30_000, 32)), truths=(truth,))
    (held,), n_false, seconds = judge(np.array(rows, ROW), scene)
    assert (held.confirmed, held.n_tracks, n_false, seconds) == (2, 2, 1, 30)
    assert held.share == pytest.approx(0.6, abs=0.01)
