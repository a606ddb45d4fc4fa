"""A threshold table serves only the detector's settings that it was made with."""

import csv
import logging

import h5py
import numpy as np
import pytest
from scipy import stats

import streamproc
from harness import cli, noise
from streamproc import StreamprocError, registry
from streamproc.cli.thresholds import thresholds

PLUGIN = '''
import numpy as np
from scipy import stats
import streamproc

class Scaled(streamproc.Detector):
    """The energy of white noise along one tone, times a gain: gain times a gamma variable."""

    needs_covariance = False

    class Settings(streamproc.Settings):
        gain: float = 1.0
        weights: streamproc.File | None = None

    def statistic(self, cells, scatter, model):
        tone = model.signal / np.linalg.norm(model.signal)
        return self.settings.gain * (abs(tone.conj().T @ cells) ** 2).sum(axis=(1, 2))

    def null_thresholds(self, pfas, sizes):
        law = stats.gamma(sizes.n_cells, scale=self.settings.gain)
        return [streamproc.Threshold(float(law.isf(pfa)), 0.0, "exact") for pfa in pfas]
'''
CHAIN = {
    "source": {"type": "synthetic", "n_bins": 18, "seconds": 0.1},
    "model": {"prior": "exponential"},
    "normalise": {"method": "none"},
    "detector": {"name": "Scaled", "pfa": 0.01},
}


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_loose", {})
    monkeypatch.setattr(registry, "loose_files", [])
    path = tmp_path / "scaled.py"
    path.write_text(PLUGIN)
    registry.load_file(path)
    return path


def make_table(path, *settings, detector="Scaled"):
    thresholds(path, ["10,4,12,1,0,14"], [detector], [0.01], set_=list(settings))
    return path


def threshold_from(table, **settings):
    overrides = {f"detector.{key}": value for key, value in settings.items()}
    return next(streamproc.iterate(CHAIN, overrides | {"detector.table": table})).thresholds[0]


def rows_of(table):
    with table.open() as file:
        return list(csv.DictReader(file))


def test_each_setting_gets_its_row_and_another_is_refused_with_both_values(tmp_path):
    table = make_table(tmp_path / "table.csv", "detector.gain=[0.5, 2]")
    for gain in (0.5, 2):
        assert threshold_from(table, gain=gain) == pytest.approx(gain * stats.gamma.isf(0.01, 4))
    with pytest.raises(StreamprocError, match=r"run has gain = 0\.05.*gain = 0\.5 or gain = 2"):
        threshold_from(table, gain=0.05)
    with pytest.raises(StreamprocError, match=r"run has gain = 1\.0"):
        threshold_from(table)


def test_only_rows_with_settings_are_closed_to_earlier_releases(tmp_path):
    assert rows_of(make_table(tmp_path / "a.csv"))[0]["version"] == "2"
    assert rows_of(make_table(tmp_path / "b.csv", detector="glrt-i"))[0]["version"] == "1"


def test_a_file_among_the_settings_may_move_but_not_change(tmp_path):
    weights = tmp_path / "weights.txt"
    weights.write_text("1")
    table = make_table(tmp_path / "table.csv", f"weights={weights}")
    moved = weights.rename(tmp_path / "moved.txt")
    assert threshold_from(table, weights=moved)
    moved.write_text("2")
    with pytest.raises(StreamprocError, match="this run has weights"):
        threshold_from(table, weights=moved)


def test_a_table_without_the_column_serves_with_a_notice_unless_it_has_lost_it(tmp_path, caplog):
    table = make_table(tmp_path / "table.csv")
    row = rows_of(table)[0]
    del row["settings"]
    table.write_text(f"{','.join(row)}\n{','.join(row.values())}\n")
    with pytest.raises(StreamprocError, match="has lost them"):
        threshold_from(table)
    table.write_text(table.read_text().replace("\n2,", "\n1,"))
    with caplog.at_level(logging.INFO, "streamproc"):
        assert threshold_from(table, gain=3) == float(row["threshold"])
    assert "does not record gain" in caplog.text


@pytest.mark.parametrize(
    "setting, cause",
    [("gian=2", "Did you mean gain"), ("gain=loud", "valid number"), ("assisted=true", "alone")],
)
def test_a_wrong_setting_is_refused(tmp_path, setting, cause):
    with pytest.raises(StreamprocError, match=cause):
        make_table(tmp_path / "table.csv", setting)


def test_a_sites_table_and_its_calibration_record_the_settings(tmp_path, plugin):
    np.save(tmp_path / "sea.npy", noise(np.random.default_rng(0), 2000, 18))
    detector = ("--plugin", plugin, "--detector", "Scaled", "--set", "detector.gain=0.5")
    cli("calibrate", "sea.npy", *detector, "--out", "site.h5", "--table", "t.csv", cwd=tmp_path)
    recorded = '{"gain": 0.5, "weights": null}'
    assert {row["settings"] for row in rows_of(tmp_path / "t.csv")} == {recorded}
    with h5py.File(tmp_path / "site.h5") as file:
        assert set(file["table/settings"].asstr()) == {recorded}
