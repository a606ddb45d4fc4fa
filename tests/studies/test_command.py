import csv
import json
import sys

import numpy as np
import pytest

from streamproc.chain.documents import bundled
from streamproc.cli.study import study
from streamproc.errors import StreamprocError
from streamproc.studies.study import Study

SMALL = ["study.trials=100", "source.seconds=4", "inject.snr_db.step=12"]
TINY = [*SMALL, "study.detectors=b-rao-i", "study.thresholds=matched"]
STUDIES = [name for name, path in bundled().items() if "[study]" in path.read_text("utf-8")]


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_it_writes_tables_plots_and_its_settings(tmp_path, capsys):
    study("spiky-sea", out=tmp_path, set_=SMALL, workers=1)
    said = capsys.readouterr().out
    assert "SNR for Pd 0.8" in said and "Less b-rao-i, on the same trials" in said
    with (tmp_path / "summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["detector"] for row in rows] == ["b-rao-i", "b-glrt-i", "ace", "ca-cfar"] * 2
    assert {(row["version"], row["null_tests"]) for row in rows} == {("1", str(200 * 13))}
    assert set(tables(tmp_path)) == {"summary.csv", "pd.csv", "roc.csv", "differences.csv"}
    with (tmp_path / "differences.csv").open(encoding="utf-8") as file:
        pairs = list(csv.DictReader(file))
    assert len(pairs) == 2 * 6
    assert (pairs[0]["detector"], pairs[0]["baseline"]) == ("b-glrt-i", "b-rao-i")
    apart = float(rows[1]["snr_db"]) - float(rows[0]["snr_db"])
    assert float(pairs[0]["difference"]) == pytest.approx(apart, abs=1e-3)
    for name in ("pfa.png", "pd.png", "roc.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    record = json.loads((tmp_path / "study.json").read_text())
    assert [case["inject"]["doppler"] for case in record["cases"]] == ["inside", "outside"]


def test_results_depend_on_the_seed_and_not_on_the_workers(tmp_path, no_plots):
    for name, workers, seed in (("alone", 1, 0), ("dask", 2, 0), ("other", 1, 1)):
        study("spiky-sea", out=tmp_path / name, set_=[*TINY, f"study.seed={seed}"], workers=workers)
    assert tables(tmp_path / "alone") == tables(tmp_path / "dask") != tables(tmp_path / "other")


def test_without_the_extras_it_says_so_and_writes_tables(tmp_path, no_plots, monkeypatch, capsys):
    monkeypatch.setattr("streamproc.studies.cluster.has_dask", lambda: False)
    study("spiky-sea", out=tmp_path, set_=TINY)
    said = capsys.readouterr().err
    assert 'pip install ".[plots]"' in said and "one process" in said
    assert len(tables(tmp_path)) == 3 and not list(tmp_path.glob("*.png"))


def test_earlier_results_go_only_when_asked_and_then_wholly(tmp_path, no_plots):
    (tmp_path / "pd.png").write_text("earlier")
    with pytest.raises(StreamprocError, match="--overwrite"):
        study("spiky-sea", out=tmp_path, set_=SMALL, workers=1)
    assert (tmp_path / "pd.png").read_text() == "earlier"
    study("spiky-sea", out=tmp_path, set_=[*TINY, "study.trials=0"], workers=1, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {"summary.csv", "study.json"}


@pytest.mark.parametrize("name", STUDIES)
def test_every_bundled_study_is_sound(name, tmp_path):
    overrides = {}
    if 'type = "replay"' in bundled()[name].read_text(encoding="utf-8"):
        noise = np.random.default_rng(0).standard_normal((3000, 16, 2)).view(complex)[..., 0]
        np.save(tmp_path / "sea.npy", noise)
        overrides = {"source.file": tmp_path / "sea.npy"}
    if name == "target-shapes":  # spare the simulation of a threshold
        overrides = {"study.thresholds": "calibrated"}
    assert Study(name, overrides).n_jobs


@pytest.mark.parametrize(
    ("name", "setting", "complaint"),
    [
        ("demo", "model.eta=20", "streamproc run"),
        ("paper-6", "study.fold=16", "--recording FILE"),
        ("paper-2", "source.file=sea.npy", "takes no recording"),
        ("paper-2", "model.eta=30", "the case 'η = 14' sets it"),
        ("paper-2", "study.detectors=b-roa-i", "Did you mean b-rao-i"),
        ("paper-2", "study.detectors=['ace', 'ace']", "twice"),
        ("paper-3", "study.detectors=glrt-i", "at least 10 training cells"),
        ("paper-2", "study.pfa=1e-6", "10,000,000 target-free trials"),
        ("paper-2", "study.trials=10000000", "1 GiB"),
        ("paper-2", "normalise.method=power", "no sea"),
        ("paper-2", "model.interference=[]", "needs a subspace"),
        ("paper-2", "inject.snr_db.last=-5", "should rise"),
        ("paper-2", "sink.statistics=false", "not a study's table"),
        ("paper-2", "case=[{label='a'}, {label='a'}]", "label of its own"),
        ("paper-2", "source.type=sink", "cannot use"),
        ("spiky-sea", "study.fold=16", "one range bin"),
        ("spiky-sea", "source.seconds=0.3", "longer stretch"),
        ("spiky-sea", "source.seconds=1e6", "a study holds"),
        ("spiky-sea", "source.targets=[{bin=3}]", "its own targets"),
        ("spiky-sea", "study.thresholds=model", "valid for normalise.method = 'none'"),
    ],
)
def test_the_impossible_is_refused_before_anything_is_made(name, setting, complaint, tmp_path):
    with pytest.raises(StreamprocError, match=complaint):
        study(name, out=tmp_path / "out", set_=[setting], workers=1)
    assert not (tmp_path / "out").exists()
