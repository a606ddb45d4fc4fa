import json
import re

import h5py
import numpy as np
import pytest

import streamproc
from harness import cli, dataset, detections, sea, summary
from streamproc import StreamprocError
from streamproc.io.storage.calibrations import load_calibration


@pytest.mark.parametrize("method", ["likelihood", "cross-validation"])
@pytest.mark.parametrize("eta, interference", [(16, []), (60, [100, 300])])
def test_eta_is_recovered_from_the_papers_model(tmp_path, method, eta, interference):
    model = {"prior": "exponential", "eta": eta, "interference": interference}
    config = sea(clutter="paper", n_bins=20, seconds=30, targets=[]) | {"model": model}
    pulses = np.concatenate([batch.samples for batch in streamproc.iterate(config, stage="source")])
    np.save(tmp_path / "sea.npy", pulses.reshape(-1, 20))
    config = {
        "source": {"type": "replay", "file": tmp_path / "sea.npy", "correction": "raw"},
        "model": model | {"eta": method},
        "normalise": {"method": "none"},
        "calibration": {"seconds": 30},
    }
    assert streamproc.run(config, tmp_path / "run", processes=False)["eta"] == pytest.approx(
        eta, rel=0.12
    )


@pytest.mark.parametrize("estimator", ["scm", "nscm", "fixed-point"])
@pytest.mark.parametrize("prior", ["scm", "tyler", "exponential"])
def test_every_estimator_and_prior_holds_the_pfa_with_fewer_cells_than_pulses(
    tmp_path, estimator, prior
):
    config = sea(targets=[], seconds=15, texture_seconds=0.01) | {"calibration": {"seconds": 15}}
    chosen = {"training.estimator": estimator, "model.prior": prior, "model.n_training": 6}
    result = streamproc.run(config, tmp_path, chosen, processes=False)
    assert 0.8e-2 < result["crossings"] / result["tests"] < 1.25e-2


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pulses = next(
        streamproc.iterate(sea(targets=[], seconds=8), {"run.batch_frames": 800}, stage="source")
    )
    np.save(folder / "sea.npy", pulses.samples.reshape(-1, 14))
    arguments = ("--stop", 4, "--out", "site.h5", "--table", "table.csv")
    (folder / "said.txt").write_text(cli("calibrate", "sea.npy", *arguments, cwd=folder))
    return folder


def replay(site, **overrides):
    config = {
        "source": {"type": "replay", "file": site / "sea.npy"},
        "calibration": {"file": site / "site.h5"},
    }
    return next(
        streamproc.iterate(config, {key.replace("__", "."): v for key, v in overrides.items()})
    )


def test_calibrate_says_what_is_extrapolated_and_what_is_out_of_reach(site):
    said = " ".join((site / "said.txt").read_text().split())
    assert re.search(r"0\.01 quantile.*0\.001 extrapolated.*%.*1e-05 more than this clutter", said)
    assert "exists already" in cli("calibrate", "sea.npy", "--out", "site.h5", cwd=site, fails=True)


def test_a_calibration_serves_other_detectors_pfas_and_dopplers(site):
    assert replay(site, detector__name="ace", detector__pfa=0.02).detector == "ace"
    assert replay(site, model__dopplers=[100]).thresholds == pytest.approx(
        replay(site, model__n_cells=4).thresholds[6]
    )


def test_its_table_is_the_same_in_the_file_the_csv_and_the_chain(site):
    named = replay(site, model__n_cells=4).thresholds
    np.testing.assert_array_equal(
        replay(site, detector__table=str(site / "table.csv")).thresholds, named
    )
    with h5py.File(site / "site.h5") as file:
        np.testing.assert_array_equal(file["table/threshold"][10:20], named)
        assert json.loads(file["header"][()])["eta"] == 14
    with pytest.raises(StreamprocError, match="only with the calibration that it was made from"):
        replay(site, detector__table=str(site / "table.csv"), calibration__file=None)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"model__n_cells": 2}, r"made for model.n_cells=4 \(this run has 2\)"),
        ({"normalise__method": "none"}, "normalise.method=whitened"),
        ({"model__interference": [300]}, "another model.interference"),
        ({"model__prior": "exponential"}, "another model.prior"),
        ({"source__prf": 2000}, "PRF of 1000"),
    ],
)
def test_a_calibration_for_other_settings_is_refused(site, change, cause):
    with pytest.raises(StreamprocError, match=cause):
        replay(site, **change)


def test_a_damaged_or_newer_calibration_is_refused(site, tmp_path):
    whole = (site / "site.h5").read_bytes()
    (tmp_path / "site.h5").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(StreamprocError, match="not a readable streamproc calibration"):
        load_calibration(tmp_path / "site.h5")
    (tmp_path / "site.h5").write_bytes(whole)
    with h5py.File(tmp_path / "site.h5", "r+") as file:
        file.attrs["version"] = 4
    with pytest.raises(StreamprocError, match="version 4"):
        load_calibration(tmp_path / "site.h5")


def test_excluded_bins_are_tested_but_touch_no_threshold_and_no_other_window(site, tmp_path):
    pulses = np.load(site / "sea.npy")
    pulses[:, 5:7] += 10 * np.exp(0.4j * np.pi * np.arange(len(pulses)))[:, None]
    np.save(tmp_path / "target.npy", pulses)
    for name, path in (("sea", site / "sea.npy"), ("target", tmp_path / "target.npy")):
        source = {"type": "replay", "file": path, "exclude_bins": "6-7", "correction": "auto"}
        streamproc.run({"source": source}, tmp_path / name, processes=False)
    for name, part in (("armed/thresholds", ...), ("statistic", np.s_[:, [0, 1, 7, 8, 9, 10]])):
        one, other = (
            dataset(tmp_path / run, f"scores/detector/{name}")[part] for run in ("sea", "target")
        )
        np.testing.assert_array_equal(one, other)
    assert len(detections(tmp_path / "target")) > 0.9 * summary(tmp_path / "target")["frames"]
