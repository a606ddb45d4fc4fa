"""The quick part of the calibration's scoreboard, through the whole chain."""

import pytest

from scoring import calibration, cases
from scoring.contenders import OURS, track
from scoring.measures import judge

SEA = "Grimsby #105, vv"


@pytest.mark.parametrize("row, least", [("seated.npz", 0.8), ("walker101.npz", 0.5)])
def test_a_real_person_is_held(data, row, least):
    scene = next(case for case in cases.with_targets(data, 1) if case.row == row).scene()
    assert judge(track(scene, [OURS])[OURS], scene).targets[0].share >= least


def test_each_doppler_cell_of_a_real_sea_holds_its_rate(data):
    rates = calibration.by_doppler(data, SEA, 15, backwards=False)
    assert rates.min() > 0.3 and rates.max() < 2.5


def test_a_stored_calibration_holds_when_faint_sidebands_drift():
    assert 0.5 < calibration.with_sidebands(10) < 2


@pytest.mark.parametrize("jammed", [True, False])
def test_a_change_is_learnt_within_six_seconds_and_a_boat_keeps_its_number(data, jammed):
    seconds, n_tracks = calibration.relearning(data, SEA, 15, jammed)
    assert seconds <= 6 and n_tracks == 1


def test_the_claimed_sensitivity_is_that_of_targets_laid_into_the_stream(data):
    assert calibration.claim_errors(data, SEA, 15) == pytest.approx([0, 0], abs=3)
