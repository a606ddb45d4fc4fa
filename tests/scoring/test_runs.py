"""Whole runs are scored: from the command, in Python, in the summary and after resuming."""

import json
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.tracktotrack import TrackToTruth
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.tracktotruthmetrics import SIAPMetrics
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State
from stonesoup.types.track import Track

import streamproc
from harness import ROOT, cli

CLEAR = {"snr_db": 10, "swerling": 0}
CONFIG = {
    "source": {
        "type": "synthetic",
        "seconds": 8,
        "n_bins": 32,
        "targets": [
            {"bin": 8, "doppler_hz": -200, "bins_per_second": 0.5, "start": 2, **CLEAR},
            {"bin": 29.5, "doppler_hz": 300, "bins_per_second": 0.5, **CLEAR},  # leaves at 6 s
            {"bin": 20, "snr_db": -60},
            {"bin": 20, "start": 100},
        ],
    },
    "calibration": {"seconds": 5},
    "detector": {"pfa": 0.01},
    "sink": {"statistics": False},
}
LOG = {
    "target": [1, 1, 2, 2],
    "seconds": [2, 12, 0, 12],
    "range_m": [1105, 1180, 1427.5, 1517.5],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("scored")
    streamproc.run(CONFIG, out, processes=False)
    return out


def test_a_synthetic_run_has_its_score_in_its_summary(folder):
    result = streamproc.open_run(folder)
    coming, leaving, faint, late = result.summary["score"]["targets"]
    first_row = result.tracks[abs(result.tracks["bin"] - 8) < 2][0]
    assert coming["seconds_to_confirm"] == pytest.approx(first_row["seconds"] - 2)
    assert coming["held"] == pytest.approx((8 - first_row["seconds"]) / 6)
    assert leaving["held"] == pytest.approx(1 - leaving["seconds_to_confirm"] / 6)
    assert (faint["seconds_to_confirm"], faint["held"], late["held"]) == (None, 0, None)
    assert result.score().as_dict() == result.summary["score"]
    assert json.loads(cli("score", folder, "--json")) == result.summary["score"]
    assert "never" in cli("score", folder)


def test_the_rows_and_a_log_give_the_figures_of_the_summary(folder):
    summary = streamproc.open_run(folder).summary["score"]
    assert streamproc.open_run(folder, start=0).score().as_dict() == summary
    logged = streamproc.open_run(folder).score(LOG).as_dict()
    assert logged["targets"] == [pytest.approx(row) for row in summary["targets"][:2]]


def test_a_part_of_a_run_and_another_gate_are_scored_anew(folder):
    part = streamproc.open_run(folder, start=4.19, stop="1970-01-01T00:00:05")
    assert part.score().targets["held"][:3].tolist() == [1, 1, 0]
    assert part.score(LOG).targets["held"].tolist() == [1, 1]
    assert part.score(gate_m=1e-3).false_tracks == 2


def test_stone_soup_finds_the_same_share_and_error(folder):
    def state(kind, seconds, range_m):
        return kind([range_m, 0], timestamp=datetime(2000, 1, 1) + timedelta(seconds=seconds))

    result = streamproc.open_run(folder)
    rows = result.tracks[result.tracks["bin"] < 16]
    track = Track([state(State, row["seconds"], row["range_m"]) for row in rows])
    times = np.arange(2.19, 8, 0.2).round(2)
    path = GroundTruthPath([state(GroundTruthState, t, 1090 + 7.5 * t) for t in times])
    manager = MultiManager([SIAPMetrics(Euclidean([0]), Euclidean([1]))], TrackToTruth(45))
    manager.add_data({"tracks": {track}, "groundtruth_paths": {path}})
    siap = manager.generate_metrics()["siap_generator"]
    errors = [metric.value for metric in siap["SIAP Position Accuracy at times"].value]

    ours = result.score().targets[0]
    assert ours["held"] == pytest.approx(siap["SIAP Completeness"].value, abs=1 / len(times))
    assert ours["rms_m"] == pytest.approx(np.sqrt(np.square(errors).sum() / len(rows)))


def test_a_resumed_run_in_other_batches_has_the_score_of_an_unbroken_one(folder, tmp_path):
    small = {"run.batch_frames": 37}
    streamproc.run(CONFIG, tmp_path, small | {"source.seconds": 3}, processes=False)
    early = (tmp_path / "checkpoint.json").read_bytes()
    streamproc.run(CONFIG, tmp_path, small | {"source.seconds": 5}, resume=True, processes=False)
    (tmp_path / "checkpoint.json").write_bytes(early)  # as if it was killed before the next
    summary = streamproc.run(CONFIG, tmp_path, small, resume=True, processes=False)
    assert summary["score"] == streamproc.open_run(folder).summary["score"]


@pytest.mark.parametrize("name", ["array", "plain"])
def test_a_run_of_an_earlier_release_is_scored_and_keeps_its_past_when_resumed(tmp_path, name):
    stored = ROOT / "tests/released/1c61772"
    before = streamproc.open_run(stored / name).score().targets
    assert (before["held"] > 0.3).all()
    folder = shutil.copytree(stored / name, tmp_path / name)
    longer = {"source.seconds": 4}
    summary = streamproc.run(stored / f"{name}.toml", folder, longer, resume=True, processes=False)
    assert summary["score"] == streamproc.open_run(folder, start=0).score().as_dict()
    assert summary["score"]["targets"][0]["seconds_to_confirm"] == before["seconds_to_confirm"][0]


def test_an_array_in_memory_needs_a_truth():
    pulses = np.random.default_rng(0).normal(size=(4000, 12, 2)) @ [1, 1j]
    pulses[2000:, 5] += 4 * np.exp(0.4j * np.pi * np.arange(2000))
    result = streamproc.detect(pulses, 1000, ranges=100 + np.arange(12), pfa=0.01)
    assert result.summary["score"] is None
    assert result.score({"seconds": [2, 9], "range_m": 105}).targets["tracks"] == [1]
    with pytest.raises(streamproc.StreamprocError, match="knows its own truth"):
        result.score()
