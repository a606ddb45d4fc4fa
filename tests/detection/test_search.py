"""The default chain, told nothing, on targets that are there while it calibrates."""

import re

import numpy as np
import pytest

import streamproc
from harness import add_target, cli, detections, k_clutter, reports_of
from streamproc.settings import parse_bins

FRAMES = 1600
QUICK = {"tracks.enabled": False, "calibration.seconds": 8}


def found(pulses, **options):
    return streamproc.detect(
        pulses, 1000, overrides=QUICK | options.pop("overrides", {}), **options
    )


def pd(rows, *target, **within):
    return len(np.unique(reports_of(rows, *target, **within)["frame"])) / FRAMES


@pytest.mark.parametrize(
    "targets",
    [
        [(3, 1, 350), (9, 2, 43), (17, 4, -163), (29, 8, 487)],
        [(4, 1, 51), (14, 8, 18), (30, 4, 151)],
        [(17, 16, 350)],
        [(33, 16, 62)],
    ],
)
def test_a_strong_target_gives_one_report_a_frame_that_measures_it(targets):
    pulses = k_clutter()
    for target in targets:
        add_target(pulses, *target, 40)
    rows = found(pulses, overrides={"source.carrier": 9.39e9}).detections
    for first, extent, hertz in targets:
        own = reports_of(rows, first, extent, hertz, within=1)
        assert pd(own, first, extent, hertz) > 0.99
        assert len(reports_of(rows, first, extent, hertz, within=501)) < 1.01 * FRAMES
        assert (
            np.mean((own["extent_bins"] == extent) & (own["bin"] == first + (extent - 1) / 2))
            > 0.97
        )
        assert np.median(own["strength_db"]) == pytest.approx(40, abs=1.5)
        assert np.median(own["speed_m_s"]) == pytest.approx(hertz * 0.031927 / 2, abs=0.02)


@pytest.mark.parametrize("extent, hertz", [(1, 349), (4, 56), (12, -251)])
def test_a_stronger_target_is_never_harder_to_see(extent, hertz):
    curve = [
        pd(found(add_target(k_clutter(), 20, extent, hertz, level)).detections, 20, extent, hertz)
        for level in (-24, -10, 12, 80)
    ]
    assert np.diff(curve).min() > -0.02 and curve[-1] == 1
    assert extent == 1 or curve[2] > 0.9


def test_targets_that_differ_in_range_or_in_doppler_give_a_report_each():
    targets = {
        (6, 1, 330): 20,  # a weak one three bins from a strong one
        (9, 1, -215): 0,
        (20, 2, 280): 20,  # two in the same bins
        (20, 2, -340): 10,
        (34, 1, -160): 10,  # two at the same Doppler
        (37, 1, -160): 10,
    }
    pulses = k_clutter()
    for target, level in targets.items():
        add_target(pulses, *target, level)
    rows = found(pulses).detections
    for first, extent, hertz in targets:
        own = reports_of(rows, first, extent, hertz, within=20)
        assert pd(own[own["extent_bins"] <= extent + 1], first, extent, hertz) > 0.95


def test_only_the_doppler_of_a_named_interference_is_blind():
    pulses = add_target(add_target(k_clutter(), 10, 1, -272, 20), 30, 1, -300, 20)
    rows = found(pulses, overrides={"model.interference": [-300]}).detections
    assert pd(rows, 10, 1, -272, within=20) > 0.98 and pd(rows, 30, 1, -300) < 0.02


def test_targets_leave_the_false_alarm_rate_of_their_neighbours_alone():
    pulses = add_target(add_target(k_clutter(), 12, 4, 247, 10), 34, 4, -330, 0)
    source = {"type": "array", "prf": 1000, "correction": "raw"}
    chosen = QUICK | {"source.samples": pulses, "detector.pfa": 1e-2}
    scores = list(streamproc.iterate({"source": source}, chosen))
    crossed = np.concatenate([batch.statistic > batch.thresholds for batch in scores])
    beside = np.r_[2:8, 15:21, 24:30, 37:43]  # the windows that those bins would train
    assert 0.8e-2 < crossed[800:, beside].mean() < 1.2e-2


def test_the_calibration_says_which_bins_it_left_out_and_only_then():
    pulses = add_target(k_clutter(), 10, 3, 120, -3)
    add_target(pulses, 30, 1, -400, -10, bins_per_second=1)
    (notice,) = (text for text in found(pulses).notices if "found targets" in text)
    named = set(parse_bins(re.search(r"bins ([\d,-]+\d)", notice)[1]))
    assert {10, 11, 12, 31, 32, 33} <= named <= {*range(9, 14), *range(29, 42)}, notice
    assert not any("found targets" in text for text in found(k_clutter()).notices)


def test_scattered_targets_in_a_third_of_the_swath_still_leave_a_calibration():
    pulses = k_clutter(24)
    for first in range(2, 24, 3):
        add_target(pulses, first, 1, 37 * first - 450, 25)
    rows = found(pulses).detections
    assert all(pd(rows, first, 1, 37 * first - 450) > 0.98 for first in range(2, 24, 3))


def test_a_narrow_swath_says_what_may_hide_in_it_and_sees_what_comes_later():
    pulses = add_target(k_clutter(1, 40), 1, 1, 230, 20, slice(24_000, None))
    result = found(pulses)
    assert any("for sea" in text and "calibration.file" in text for text in result.notices)
    assert pd(result.detections, 1, 1, 230) > 0.98


def test_a_replay_with_no_flags_measures_strength_and_reports_what_clips(tmp_path):
    pulses = add_target(k_clutter(24), 5, 2, -130, 18)
    add_target(pulses, 16, 2, 45, 50, slice(10_000, 12_000))
    counts = (8 * pulses).view(float).round().clip(-127, 127).view(complex)
    np.save(tmp_path / "sea.npy", counts)
    cli("replay", tmp_path / "sea.npy", "--out", tmp_path / "run")
    rows = streamproc.open_run(tmp_path / "run").detections
    assert np.median(reports_of(rows, 5, 2, -130)["strength_db"]) == pytest.approx(18, abs=2)
    loud = rows[rows["clipped"] == 1]
    assert loud["frame"].tolist() == list(range(1000, 1200))
    assert set(loud["bin"]) == {16.5} and abs(loud["doppler_hz"] - 45).max() < 10
    assert {row["test"] for row in detections(tmp_path / "run")} >= {
        "amplitude bin",
        "b-rao-i window",
    }


def test_named_tests_keep_the_papers_statistic_and_its_blind_spots():
    pulses = add_target(k_clutter(), 20, 4, 350, 40, slice(8000, None))
    named = found(pulses, pfa=1e-4, overrides={"model.n_cells": 4}).detections
    assert pd(named, 20, 4, 350) < 0.1 and set(named["test"]) == {"b-rao-i"}
    assert pd(found(pulses, pfa=1e-4).detections, 20, 4, 350) == pytest.approx(0.5, abs=0.01)


def test_model_search_says_outright_which_tests_are_made_and_turning_it_off_is_told():
    pulses = add_target(k_clutter(), 20, 4, 350, 40, slice(8000, None))
    for chosen, cause in [
        ({"model.n_cells": 4}, "model.n_cells turns the search off"),
        ({"model.search": False}, "model.search = false turns the search off"),
    ]:
        result = found(pulses, overrides=chosen)
        assert cause in str(result.notices) and set(result.detections["test"]) == {"b-rao-i"}
    result = found(pulses, pfa=1e-4, overrides={"model.n_cells": 4, "model.search": True})
    assert pd(result.detections, 20, 4, 350) > 0.49 and "search off" not in str(result.notices)


def test_a_sea_that_is_brighter_at_short_range_is_not_taken_for_a_target():
    longer = {"calibration.seconds": 13, "calibration.max_cells": 65_536}
    fading = k_clutter() * np.logspace(0.75, 0, 48) ** np.linspace(1, 0, 48)
    assert not any("found targets" in text for text in found(fading, overrides=longer).notices)


def test_a_faint_target_outside_the_band_does_not_raise_its_own_threshold():
    pulses = add_target(k_clutter(shape=0.3), 20, 4, -330, -26)
    notices = found(
        pulses, overrides={"calibration.seconds": 13, "calibration.max_cells": 65_536}
    ).notices
    assert any("found targets in bins 20-23" in text for text in notices)
