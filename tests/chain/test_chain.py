import itertools
from datetime import datetime

import h5py
import numpy as np
import pytest
from stonesoup.reader.generic import CSVDetectionReader

import literal
import streamproc
from harness import cli, dataset, detections, noise, sea, statistics, summary
from streamproc.io.storage.calibrations import load_calibration

COUNTS = (
    "complete",
    "frames",
    "dropped_frames",
    "tests",
    "skipped_tests",
    "crossings",
    "detections",
    "detectors",
)


def assert_same_run(one, other, stage="detector"):
    assert detections(one) == detections(other) != []
    assert [summary(one)[key] for key in COUNTS] == [summary(other)[key] for key in COUNTS]
    for name in (f"scores/{stage}/statistic", f"scores/{stage}/frame", "picture/power"):
        np.testing.assert_array_equal(dataset(one, name), dataset(other, name))


@pytest.mark.parametrize("n_bins", [1, 14])
@pytest.mark.parametrize("batch_frames", [1, 7, 1000])
def test_zeromq_equals_the_plain_loop_for_any_batch_size(tmp_path, n_bins, batch_frames):
    config = sea(n_bins=n_bins)
    streamproc.run(config, tmp_path / "loop", processes=False)
    result = streamproc.run(config, tmp_path / "links", {"run.batch_frames": batch_frames})
    assert len({stage["pid"] for stage in result["stages"].values()}) == 5
    assert result["complete"] and result["frames"] == 200
    assert_same_run(tmp_path / "links", tmp_path / "loop")


def test_placement_changes_no_result(tmp_path):
    streamproc.run(sea(), tmp_path / "loop", processes=False)
    together = {
        "normalise.process": "source",
        "training.process": "back",
        "detector.process": "back",
    }
    result = streamproc.run(sea(), tmp_path / "placed", together)
    assert len({stage["pid"] for stage in result["stages"].values()}) == 3
    assert_same_run(tmp_path / "placed", tmp_path / "loop")


@pytest.mark.parametrize("name", literal.PAPER)
@pytest.mark.parametrize("method, signal", [("whitened", None), ("power", [0, 40]), ("none", None)])
def test_the_chain_computes_the_literal_formulas_from_raw_pulses(tmp_path, name, method, signal):
    config = sea(seconds=0.05, inr_db=20)
    config["model"] = {"interference": [-330, 420]} | (
        {"signal": signal, "dopplers": [0, 100]} if signal else {"n_cells": 4}
    )
    config |= {"normalise": {"method": method}, "detector": {"name": name, "pfa": 1e-2}}
    streamproc.run(config, tmp_path, processes=False)
    site = load_calibration(tmp_path / "calibration.h5")
    samples = next(streamproc.iterate(config, stage="source")).samples.transpose(0, 2, 1)

    def tones(hertz):
        return np.exp(2j * np.pi * np.outer(range(10), hertz) / 1000)

    jammer, blind = tones([-330, 420]), site.basis
    if method != "none":
        form = blind @ np.linalg.inv(site.shape) @ blind.conj().T
        samples = (
            samples
            / np.sqrt(np.einsum("fbi,ij,fbj->fb", samples.conj(), form, samples).real / 8)[
                ..., None
            ]
        )
    prior = blind @ site.prior @ blind.conj().T + jammer @ jammer.conj().T
    ours = statistics(config)
    for window in (0, 5, 10):
        rule = literal.training_cells(range(14), (), window, 4, 1, 3)
        training = np.array([samples[cell] for cell in itertools.islice(rule, 12)])
        subspace = tones([100, 140]) if signal else tones([-400])
        arrays = (samples[3, window : window + 4].T, training.T @ training.conj(), subspace, jammer)
        assert ours[3, window, 1] == pytest.approx(
            literal.statistic(name, *arrays, prior, 14), rel=1e-4 if ours.itemsize == 4 else 1e-8
        )


@pytest.mark.parametrize("method", ["whitened", "power", "none"])
@pytest.mark.parametrize("inr_db, tolerance", [(60, 1e-9), (160, 1e-4)])
def test_interference_of_any_strength_changes_nothing_through_the_normaliser(
    method, inr_db, tolerance
):
    """At 160 dB the samples themselves keep only eight digits of the clutter."""
    model = {"model.interference": [-330, 420], "normalise.method": method}
    named = model | {"model.n_cells": 4}
    quiet, jammed = statistics(sea(), named), statistics(sea(inr_db=inr_db), named)
    rounding = 1e-5 if quiet.itemsize == 4 else 0  # where the detector runs in single precision
    np.testing.assert_allclose(jammed, quiet, rtol=max(tolerance, rounding))
    # A search weighs its evidence in single precision, and picks among filters.
    quiet, jammed = statistics(sea(), model), statistics(sea(inr_db=inr_db), model)
    assert np.isclose(jammed, quiet, rtol=1e-2, equal_nan=True).mean() > 0.99


def test_the_demo_finds_its_targets_once_each_and_says_how_well(tmp_path):
    output = cli("run", "demo", "--out", tmp_path)
    truth, rows = dataset(tmp_path, "picture/truth"), detections(tmp_path)
    reports = np.array(
        [[float(row[k]) for k in ("frame", "first_bin", "last_bin", "doppler_hz")] for row in rows]
    )
    frame, first, last, doppler = reports.T
    hits = (truth[:, [0]] == frame) & (truth[:, [2]] <= last) & (truth[:, [3]] >= first)
    measured = summary(tmp_path)["detectors"][0]["truth"]
    assert measured["pd"] == pytest.approx(hits.any(axis=1).mean()) and measured["pd"] > 0.9
    assert measured["false_detections"] == (~hits.any(axis=0)).sum()
    assert 0.3e-4 < measured["achieved_pfa"] < 1.2e-4
    assert (hits.sum(axis=1) > 1).mean() < 0.01
    assert (hits & (abs(truth[:, [4]] - doppler) < 20)).sum() > 0.98 * hits.sum()
    assert f"Pd {measured['pd']:.3f}" in output and "2000/2000 frames" in output


def test_two_detectors_side_by_side_each_give_their_own_results_in_time_order(tmp_path):
    second = {"type": "detector", "name": "b-glrt-i", "pfa": 1e-2}
    streamproc.run(sea() | {"glrt": second}, tmp_path / "both", {"run.batch_frames": 9})
    streamproc.run(sea(), tmp_path / "alone", {"detector.name": "b-glrt-i"}, processes=False)
    rows = detections(tmp_path / "both", "stage")
    assert [row for row in rows if row["detector"] == "b-glrt-i"] == detections(
        tmp_path / "alone", "stage"
    )
    assert {row["detector"] for row in rows} == {"b-rao-i", "b-glrt-i"}
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)


@pytest.mark.parametrize("parts, n_bins", [(2, 60), (5, 60), (3, 14)])
def test_a_swath_split_by_range_equals_the_unsplit_one(tmp_path, parts, n_bins):
    crossing = {"bin": 1, "extent": 4, "doppler_hz": 200, "bins_per_second": n_bins / 2}
    config = sea(n_bins=n_bins, targets=[crossing], exclude_bins=[9, 10])
    streamproc.run(config, tmp_path / "whole", processes=False)
    result = streamproc.run(
        config, tmp_path / "split", {"run.split": parts, "run.batch_frames": 30}
    )
    assert len({stage["pid"] for stage in result["stages"].values()}) == parts + 2
    assert detections(tmp_path / "split", "stage") == detections(tmp_path / "whole", "stage")
    np.testing.assert_array_equal(
        dataset(tmp_path / "split", "scores/join/statistic"),
        dataset(tmp_path / "whole", "scores/detector/statistic"),
    )


@pytest.mark.parametrize("link", ["source", "normalise", "training", "detector"])
def test_replaying_a_recorded_link_gives_the_same_detections(tmp_path, link):
    chain = {
        "recorder.input": link,
        "run.batch_frames": 33,
        "normalise.method": "power",
        "integrate.frames": 3,
    }
    streamproc.run(sea(), tmp_path / "first", chain)
    cli("replay", tmp_path / "first" / "recorder.h5", "--out", tmp_path / "again")
    assert_same_run(tmp_path / "again", tmp_path / "first", "integrate")


def test_a_recording_of_the_source_is_plain_hdf5(tmp_path):
    streamproc.run(sea() | {"recorder": {}}, tmp_path, {"run.batch_frames": 33}, processes=False)
    with h5py.File(tmp_path / "recorder.h5") as file:
        np.testing.assert_array_equal(
            file["frames/samples"], next(streamproc.iterate(sea(), stage="source")).samples
        )


@pytest.mark.parametrize("method", ["mean-log", "m-of-n"])
def test_integration_holds_its_own_pfa_and_finds_a_weaker_target(tmp_path, method):
    weak = {"bin": 1, "extent": 4, "doppler_hz": 300, "snr_db": -25}
    config = sea(seconds=30, n_bins=24, targets=[weak]) | {
        "calibration": {},
        "integrate": {"method": method},
    }
    result = streamproc.run(
        config, tmp_path, {"sink.input": ["detector", "integrate"]}, processes=False
    )
    single, integrated = (found["truth"] for found in result["detectors"])
    assert 0.75e-2 < integrated["achieved_pfa"] < 1.3e-2
    assert integrated["pd"] > single["pd"] + 0.25


def test_faulty_stretches_are_skipped_and_counted_and_poison_nothing(tmp_path):
    config = sea(seconds=6, targets=[], cnr_db=30)
    clean = np.concatenate([b.samples for b in streamproc.iterate(config, stage="source")]).reshape(
        -1, 14
    )
    faulty = clean.copy()
    faulty[3005:3107, 3], faulty[3500:3600], faulty[4003:4208] = np.nan, np.inf, 0
    loud = faulty[5000:5100] * 1e3
    faulty[5000:5100] = loud.real.clip(-9, 9) + 1j * loud.imag.clip(-9, 9)
    for name, samples in (("clean", clean), ("faulty", faulty)):
        np.save(tmp_path / f"{name}.npy", samples)
        source = {"type": "replay", "file": tmp_path / f"{name}.npy", "correction": "raw"}
        streamproc.run(
            {"source": source}, tmp_path / name, {"calibration.seconds": 1.5}, processes=False
        )
    good, spoilt = (
        dataset(tmp_path / name, "scores/detector/statistic") for name in ("clean", "faulty")
    )
    dead = np.r_[350:360, 400:421]
    assert np.isnan(spoilt[dead]).all() and np.isnan(spoilt[300:311, :4]).all()
    assert np.isfinite(spoilt[300:311, 4:]).all()
    assert summary(tmp_path / "faulty")["skipped_tests"] == np.isnan(spoilt).sum()
    assert not {int(row["frame"]) for row in detections(tmp_path / "faulty")} & set(dead)
    clipped = {int(r["frame"]) for r in detections(tmp_path / "faulty") if r["clipped"] == "1"}
    assert clipped == set(range(500, 510))
    untouched = np.r_[0:300, 313:350, 362:400, 423:500, 512:600]
    np.testing.assert_array_equal(spoilt[untouched], good[untouched])


def test_a_users_filter_stage_is_seen_by_the_calibration(tmp_path, plugins):
    plugins(
        """
        import dataclasses, numpy as np, streamproc
        class Shift(streamproc.Stage):
            takes = gives = streamproc.Frames
            def process(self, batch):
                turn = np.exp(0.6j * np.pi * np.arange(10))[:, None]
                yield dataclasses.replace(batch, samples=batch.samples * turn)
        """,
        stages={"shift": "Shift"},
    )
    shifted = statistics(sea() | {"shift": {}})
    np.testing.assert_allclose(shifted, np.roll(statistics(sea()), 3, axis=2), rtol=1e-4)


def test_stone_soup_reads_the_detections_and_text_stays_text(tmp_path, plugins):
    plugins(
        "from streamproc_detectors.rao import BayesianRao", detectors={"@sum(a1)": "BayesianRao"}
    )
    streamproc.run(sea(), tmp_path, {"detector.name": "@sum(a1)"}, processes=False)
    reader = CSVDetectionReader(tmp_path / "detections.csv", ("range_m", "doppler_hz"), "time")
    scans, rows = list(reader), detections(tmp_path)
    assert sum(len(found) for _, found in scans) == len(rows) and len(scans) == len(
        {r["frame"] for r in rows}
    )
    assert scans[-1][0] == datetime(1970, 1, 1, 0, 0, 1, 990_000)
    assert {row["detector"] for row in rows} == {"'@sum(a1)"}


def test_ranges_times_and_bins_are_those_of_the_recording(tmp_path):
    samples = noise(np.random.default_rng(0), 8000, 12)
    samples[6000:6010, 8] += 30 * np.exp(2j * np.pi * -0.2 * np.arange(10))
    np.save(tmp_path / "sea.npy", samples)
    chosen = (
        "--bins",
        "1-4,9",
        "--start",
        1,
        "--prf",
        2000,
        "--first-range",
        500,
        "--range-step",
        3,
    )
    cli(
        "replay",
        tmp_path / "sea.npy",
        "--out",
        tmp_path / "run",
        "--detector",
        "b-2s-glrt-i",
        *chosen,
    )
    (row,) = (
        row
        for row in detections(tmp_path / "run")
        if row["frame"] == "400" and row["first_bin"] == "9"
    )
    assert (row["seconds"], row["time"]) == ("3.0", "1970-01-01T00:00:03.000000Z")
    assert (float(row["range_m"]), float(row["doppler_hz"])) == (524, pytest.approx(-400, abs=3))


def test_a_recording_runs_under_another_model_only_when_asked(tmp_path):
    streamproc.run(sea() | {"recorder": {}}, tmp_path, processes=False)
    config = {
        "source": {"type": "playback", "file": tmp_path / "recorder.h5"},
        "model": {"n_cells": 2},
    }
    with pytest.raises(streamproc.StreamprocError, match="recalibrate = true"):
        statistics(config)
    assert statistics(config, {"source.recalibrate": True, "calibration.seconds": 1}).shape == (
        200,
        13,
        10,
    )


@pytest.mark.parametrize(
    "overrides", [{"model.n_training": 0}, {"training.estimator": "fixed-point"}]
)
def test_windows_cross_a_link_and_a_recording_with_no_cells_or_with_weights(tmp_path, overrides):
    streamproc.run(
        sea(),
        tmp_path / "first",
        overrides | {"recorder.input": "training", "run.batch_frames": 33},
    )
    cli("replay", tmp_path / "first/recorder.h5", "--out", tmp_path / "again")
    assert_same_run(tmp_path / "again", tmp_path / "first")
    windows = next(streamproc.iterate(sea(), overrides, stage="training"))
    assert windows.scatter().shape == (200, 11, 10, 10)


def test_a_users_sink_gets_every_frame_and_writes_in_the_runs_folder(tmp_path, plugins):
    plugins(
        """
        import streamproc
        class Count(streamproc.Stage):
            takes, frames = streamproc.Scores, 0
            def process(self, batch):
                self.frames += batch.span.n_frames
            def close(self):
                (self.context.folder / "count.txt").write_text(str(self.frames))
        """,
        stages={"count": "Count"},
    )
    streamproc.run(sea() | {"count": {}}, tmp_path / "run", {"run.batch_frames": 7})
    assert (tmp_path / "run/count.txt").read_text() == "200"
