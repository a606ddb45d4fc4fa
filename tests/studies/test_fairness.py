"""Studies in SCR, with fading, wandering and integrated targets, and on a real target's bins."""

import csv

import numpy as np
import pytest
from scipy import stats

import streamproc
from harness import cli, k_clutter, noise, write_dartmouth
from streamproc.studies.study import Study
from streamproc_detectors.cell_averaging import CellAveraging


class Power(streamproc.Detector):
    """With a known law: the energy of white cells along the signal."""

    needs_covariance, needs_amplitude = False, True

    def score_all(self, tests):
        return (abs(tests.project(tests.cells)) ** 2).sum(axis=(2, 3)) / tests.cells.shape[1]


class Capped(CellAveraging):
    needs_amplitude = False


def measured(inject, **tables):
    config = {
        "study": {"detectors": [Power], "trials": 4000, "null_trials": 40_000},
        "source": {"type": "model", "covariance": "fixed"},
        "model": {"rho": 0.0, "n_cells": 1, "n_training": 1, "dopplers": [100]},
        "inject": inject,
    }
    (result,) = Study(config | tables).run()
    return result


def level(decibels):
    return {"first": decibels, "last": decibels}


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("swerling", range(5))
def test_each_swerling_case_follows_its_law_at_an_scr(swerling):
    result = measured({"scr_db": level(0), "swerling": swerling})
    shape = (swerling + 1) // 2
    powers = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, shape) / shape if shape else np.ones(1)
    want = stats.ncx2.sf(2 * result.thresholds[0], 2, 2 * 10 * powers).mean()
    assert result.curves.pd.value[0, 0] == pytest.approx(want, abs=4 * 0.5 / 4000**0.5)
    assert result.in_both(np.zeros(1)) == pytest.approx(np.array([[10], [0]]))


def test_integration_follows_the_binomial_law_and_slow_fading_gains_less():
    integrate = {"integrate": {"method": "m-of-n", "frames": 4, "m": 2}}
    fast, slow = (measured({"snr_db": level(8), "swerling": case}, **integrate) for case in (2, 1))
    each = np.exp(-fast.thresholds[0] / (1 + 10**0.8))
    assert stats.binom.sf(1, 4, np.exp(-fast.thresholds[0])) == pytest.approx(0.01, rel=0.2)
    assert fast.curves.pd.value[0, 0] == pytest.approx(stats.binom.sf(1, 4, each), abs=0.03)
    assert slow.curves.pd.value[0, 0] < fast.curves.pd.value[0, 0] - 0.1


def test_a_wandering_target_loses_what_the_filter_does_off_its_centre():
    result = measured({"snr_db": level(10), "wander_hz": 60})
    offsets = 0.06 * np.sin(np.pi * (np.arange(500) + 0.5) / 500)
    gains = (np.sinc(10 * offsets) / np.sinc(offsets)) ** 2
    want = stats.ncx2.sf(2 * result.thresholds[0], 2, 20 * gains).mean()
    assert result.curves.pd.value[0, 0] == pytest.approx(want, abs=0.032)


def test_a_crippled_rival_is_marked_and_one_that_asks_for_amplitude_is_not(tmp_path):
    config = {
        "study": {"detectors": ["b-rao-i", "ca-cfar", Capped, "long-look"], "trials": 400},
        "source": {"type": "synthetic", "clutter": "swell", "n_bins": 12, "seconds": 30},
        "inject": {"scr_db": {"first": -10, "last": 30, "step": 20}, "swerling": 1},
        "model": {"n_cells": 1},
    }
    study = Study(config)
    study.write(study.run(), tmp_path)
    notes = {row["detector"]: row["note"] for row in rows_of(tmp_path / "summary.csv")}
    assert "% of targets of 40 dB" in notes["Capped"] and "needs_amplitude" in notes["Capped"]
    assert "misses" not in notes["ca-cfar"] + notes["b-rao-i"] + notes["long-look"]
    assert "separate exceedances" in notes["long-look"]
    curves = rows_of(tmp_path / "pd.csv")
    assert [float(row["scr_db"]) for row in curves[:3]] == [-10, 10, 30]
    assert "Capped †" in (tmp_path / "pd.svg").read_text()
    assert b"/Type3" not in (pdf := (tmp_path / "pd.pdf").read_bytes()) and pdf[:4] == b"%PDF"


def test_a_recording_takes_the_place_of_a_synthetic_sea(tmp_path):
    np.save(tmp_path / "sea.npy", k_clutter(16, 8))
    few = ["--set=study.trials=40", "--set=inject.snr_db.step=18", "--workers=1"]
    said = cli("study", "spiky-sea", "--recording", tmp_path / "sea.npy", *few, "--out", tmp_path)
    assert "(sea.npy)" in said


def sphere(folder, *arguments, **options):
    quick = ["--set=sphere.detectors=long-look", "--set=sphere.seconds=0.128", "--workers=1"]
    said = cli("study", "ipix-sphere", *quick, *arguments, "--out", folder, **options)
    return said if options else (said, rows_of(folder / "sphere.csv"))


def test_the_sphere_study_counts_the_named_bins_and_averages_files(tmp_path):
    rng, tone = np.random.default_rng(0), np.exp(0.3j * np.arange(30_000))
    for name, amplitude in (("clear", 5), ("empty", 0)):
        pulses = noise(rng, 30_000, 8) + 5
        pulses[:, 2:5] += np.outer(
            tone, [9, amplitude, 9]
        )  # the secondary bins would set the threshold
        np.save(tmp_path / f"{name}.npy", pulses)
    bins = [
        "--set=sphere.primary_bin=4",
        "--set=sphere.secondary_bins=3-5",
        "--set=source.prf=1000",
    ]
    said, rows = sphere(tmp_path / "out", "--recording", *sorted(tmp_path.glob("*.npy")), *bins)
    clear, empty, mean = (row for row in rows if row["design_pfa"] == "0.01")
    assert float(clear["pd"]) == 1 and float(empty["pd_low"]) < 0.01 < float(empty["pd_high"])
    assert mean["file"] == "mean" and float(mean["pd"]) == pytest.approx(0.5, abs=0.02)
    assert float(clear["pfa_low"]) < 0.01 < float(clear["pfa_high"])
    # 230 separate looks that are all found bound Pd no higher than this.
    assert 0.97 < float(clear["pd_low"]) <= 0.025 ** (1 / 231)
    assert "under 10" in clear["note"] and "†" in said and (tmp_path / "out/sphere.pdf").exists()
    assert "sphere.primary_bin" in sphere(
        tmp_path / "no", "--recording", tmp_path / "clear.npy", fails=True
    )


def test_a_dartmouth_file_needs_no_bins_and_gives_each_polarisation(tmp_path):
    write_dartmouth(tmp_path / "sea.cdf")
    _, rows = sphere(tmp_path, "--recording", tmp_path / "sea.cdf", "--set=sphere.pfas=0.05")
    assert [row["pol"] for row in rows] == ["hh", "hv", "vh", "vv"]
    # Ten clutter bins of 1,000 frames, in looks of 13.
    assert all(
        float(row["exceedances"]) == pytest.approx(0.05 * 10 * 1000 / 13, rel=0.02) for row in rows
    )


def test_the_real_sphere_is_found_told_nothing(data, tmp_path):
    flags = [
        "--set=sphere.primary_bin=1",
        "--set=sphere.seconds=[0.256,1.024]",
        "--set=sphere.pfas=0.01",
    ]
    _, rows = sphere(tmp_path, "--recording", data / "dartmouth40_two_bins.cdf", *flags)
    assert [float(row["pd"]) > least for row, least in zip(rows, (0.65, 0.84), strict=True)] == [
        True
    ] * 2
