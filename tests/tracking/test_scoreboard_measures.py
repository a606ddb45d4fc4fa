"""The scoreboard's count of folds, and its peer on land."""

import numpy as np

from scoring import land, speeds
from scoring.contenders import CANCELLER, track
from scoring.folds import count_folds
from scoring.measures import ROW, judge
from scoring.scenes import Scene, Truth


def test_only_seen_rows_on_a_target_are_counted_for_folds():
    truth = Truth(np.array([0.0, 10.0]), np.full(2, 5.0), speeds=np.full(2, 6.0))
    scene = Scene(np.zeros((10_000, 16)), truths=(truth,))  # A fold is 16 m/s.
    right = [(1, 1, 5, 0, 6.0), (2, 1, 5, 0, 13.0)]
    wrong = [(3, 1, 5, 0, -10.0)]
    unknown = [(4, 1, 5, 0, np.nan)]
    left_out = [(5, 1, 5, 1, 22.0), (6, 2, 12, 0, 22.0), (11, 1, 5, 0, 22.0)]
    rows = np.array(right + wrong + unknown + left_out, [*ROW.descr, ("speed_m_s", "f8")])
    assert count_folds(rows, scene) == (4, 1, 1)
    assert count_folds(rows, scene.told(source__carrier=None)) == (0, 0, 0)


def test_the_canceller_tracks_a_clear_target():
    (case,) = [case for case in speeds.speeds(1) if case.row == "2 bins a frame at 25 Hz"]
    scene = case.scene()
    (held,) = judge(track(scene, [CANCELLER])[CANCELLER], scene).targets
    assert held.n_tracks == 1
    assert held.share > 0.8


def test_the_canceller_tracks_the_real_trucks(data):
    scene = land.recording(data, "trucks")
    outcome = judge(track(scene, [CANCELLER])[CANCELLER], scene)
    assert [held.share > 0.5 for held in outcome.targets] == [True] * 3
