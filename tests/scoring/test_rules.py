"""The scorer's figures, against tables that are worked out by hand."""

import json

import numpy as np
import pytest

from streamproc import StreamprocError
from streamproc.scoring.figures import Score
from streamproc.scoring.gates import Rows
from streamproc.scoring.score import score_tracks
from streamproc.scoring.tally import Rules, Tally
from streamproc.scoring.truth import Truth

COLUMNS = [
    ("seconds", float),
    ("track", int),
    ("range_m", float),
    ("bearing_deg", float),
    ("coasting", int),
    ("extent_bins", int),
]
BUOY = Truth("buoy", [10, 20], [1000, 1000])


def track(number, start, stop, range_m, bearing_deg=np.nan, coasting=0, extent=1, every=0.2):
    """The rows of one track. Its range and bearing may be functions of time."""
    seconds = np.arange(start, stop - 1e-9, every).round(6)
    rows = np.zeros(len(seconds), COLUMNS)
    rows["seconds"] = seconds
    rows["track"] = number
    rows["range_m"] = range_m(seconds) if callable(range_m) else range_m
    rows["bearing_deg"] = bearing_deg(seconds) if callable(bearing_deg) else bearing_deg
    rows["coasting"] = coasting
    rows["extent_bins"] = extent
    return rows


def scored(tracks, truths, **options):
    return score_tracks(np.concatenate(tracks), truths, **options)


def test_a_broken_track_and_a_false_one():
    boat = Truth(7, [10, 20], [100, 200])
    tracks = [
        track(1, 12, 15, lambda seconds: 10 * seconds + 3),
        track(2, 17, 20, lambda seconds: 10 * seconds - 4),
        track(3, 0, 30, 900),
    ]
    score = scored(tracks, [boat])
    assert score.targets.dtype.names == ("target", "seconds_to_confirm", "held", "tracks", "rms_m")
    assert score.targets[0].tolist() == pytest.approx((7, 2, 0.602, 2, np.sqrt(12.5)))
    assert score.false_tracks == 1


def test_a_missed_target_differs_from_one_that_was_never_there():
    beyond = Truth("beyond", [10, 20], [5000, 5000])
    score = scored([track(1, 0, 0, 0)], [BUOY, beyond], swath_m=(0, 2000))
    assert score.targets[0].tolist()[:4] == ("buoy", np.inf, 0, 0)
    assert np.isnan(score.targets[1].tolist()[1:3]).all()
    again = Score.from_dict(json.loads(json.dumps(score.as_dict(), allow_nan=False)))
    assert repr(again) == repr(score)


def test_twin_tracks_hold_a_target_once_and_coasting_holds_it_too():
    tracks = [track(1, 10, 14, 1000), track(1, 14, 20, 1000, coasting=1), track(2, 11, 15, 1000)]
    assert scored(tracks, [BUOY]).targets[0].tolist() == ("buoy", 0, 1, 2, 0)


def test_a_track_that_only_passes_a_target_is_false():
    score = scored([track(1, 10, 20, lambda seconds: 250 + 50 * seconds)], [BUOY])
    assert (score.targets["held"][0], score.false_tracks) == (0, 1)


def test_only_the_time_in_the_run_and_in_the_swath_counts():
    out_and_back = Truth(1, [0, 20, 40], [0, 2000, 0])  # in the swath from 5 to 10 s and 30 to 35 s
    tracks = [track(1, 8, 10, lambda seconds: 100 * seconds)]
    (row,) = scored(tracks, [out_and_back], span=(7, 33), swath_m=(500, 1000)).targets
    assert (row["seconds_to_confirm"], row["held"]) == pytest.approx((1, 2 / 6))


def test_a_track_may_outlast_a_log():
    tracks = [track(1, 0, 100, 1000)]
    assert scored(tracks, [BUOY]).false_tracks == 1
    assert scored(tracks, [BUOY], partial=True).targets[0].tolist() == ("buoy", 0, 1, 1, 0)


@pytest.mark.parametrize(
    "miss, extent, options, held",
    [
        (29, 1, {}, 1),
        (31, 1, {}, 0),
        (49, 5, {}, 1),
        (51, 5, {}, 0),
        (51, 1, {"gate_m": 52}, 1),
        (5, 5, {"gate_m": 4}, 0),
    ],
)
def test_the_gate_in_range(miss, extent, options, held):
    tracks = [track(1, 10, 20, 1000 + miss, extent=extent)]
    assert scored(tracks, [BUOY], range_step=10, **options).targets["held"] == [held]


@pytest.mark.parametrize("bearing, held", [(4, 1), (346, 1), (6, 0), (175, 0), (np.nan, 1)])
def test_the_gate_in_bearing_reaches_across_north(bearing, held):
    truth = Truth(1, [10, 20], [1000, 1000], [355, 355])
    assert scored([track(1, 10, 20, 1000, bearing)], [truth]).targets["held"] == [held]


def test_a_boat_goes_straight_between_points_and_is_held_by_one_row_a_scan():
    boat = Truth(1, [0, 34], np.hypot([-170, 170], 100), np.degrees(np.arctan2([-170, 170], 100)))
    rows = track(
        1,
        3.4,
        34,
        lambda seconds: np.hypot(10 * seconds - 170, 106),
        lambda seconds: np.degrees(np.arctan2(10 * seconds - 170, 106)) % 360,
        every=1.7,
    )
    assert scored([rows], [boat]).targets[0].tolist() == pytest.approx((1, 3.4, 0.9, 1, 6))


def test_one_track_does_not_hold_two_boats_side_by_side():
    other = Truth("other", [10, 20], [1030, 1030])
    assert scored([track(1, 10, 20, 1002)], [BUOY, other]).targets["held"].tolist() == [1, 0]


def test_a_long_stream_in_stretches_gives_the_same_score_from_a_small_state():
    truth = Truth(1, [0, 6000], [1000, 1000])
    tracks = [track(n, 2 * n, 2 * n + 2.4, 1000 + 200 * (n % 3 == 0)) for n in range(2990)]
    rows = np.concatenate(tracks)
    rules = Rules(range_step=15, row_seconds=0.2)
    tally = Tally([1], 0, rules)
    for start in range(0, 6000, 100):
        stretch = rows[(rows["seconds"] >= start) & (rows["seconds"] < start + 100)]
        tally.add(Rows.of(stretch), [truth], start + 100)
        state = json.loads(json.dumps(tally.state()))
        tally = Tally([1], 0, rules)
        tally.restore(state)
    assert len(state["n_seen"]) < 1100
    assert tally.score().as_dict() == score_tracks(rows, [truth]).as_dict()


@pytest.mark.parametrize("gate", [0, -1, np.nan, np.inf, "5"])
def test_a_gate_must_be_a_positive_number(gate):
    with pytest.raises(StreamprocError, match="positive number of metres"):
        scored([track(1, 10, 20, 1000)], [BUOY], gate_m=gate)
