import codecs
import os

import numpy as np
import pytest

import streamproc
from harness import cli, noise, sea, statistics, summary
from streamproc import StreamprocError


@pytest.mark.parametrize(
    "overrides, cause",
    [
        (
            {"detector.name": "glrt-i", "model.n_training": 8},
            "at least 10 training.*Raise n_training",
        ),
        (
            {"model.signal": list(range(0, 400, 50)), "model.interference": [-100, -200, -300]},
            r"p \+ q > N",
        ),
        ({"model.dopplers": [0, 100], "model.interference": [1100]}, "overlap"),
        ({"model.prior": "exponential", "model.rho": 1}, "not positive definite"),
        ({"model.prior": "tylor"}, "Did you mean tyler"),
        ({"model.eta": 5}, "eta = 5 is under n_pulses"),
        ({"model.eta": "best"}, "'likelihood' or 'cross-validation'"),
        ({"detector.pfaa": 1e-3}, "detector.pfaa is not a setting. Did you mean pfa"),
        ({"detecter.pfa": 1e-3}, "Did you mean detector"),
        ({"training.n_training": 8}, "Did you mean model.n_training"),
        ({"pfa": 1e-3}, "Did you mean detector.pfa"),
        ({"source.targets": [{"bin": 1, "snr": 3}]}, "Did you mean snr_db"),
        ({"detector.pfa": 2}, "less than 1"),
        ({"detector.pfa": 1e-8}, "cannot support a Pfa of 1e-08"),
        ({"integrate.frames": 400, "detector.pfa": 1e-3}, "After integration.*cannot support"),
        ({"detector.table": "model"}, "valid for normalise.method = 'none'"),
        ({"detector.input": "source"}, "'source' gives frames"),
        ({"sink.process": "source"}, "would wait for each other"),
        ({"source.exclude_bins": "1-14"}, "Every range bin is excluded"),
        ({"source.exclude_bins": 15}, "no bin 15"),
        ({"model.n_pulses": 1}, "nothing of a cell"),
        ({"model.n_cells": 20}, "20 adjacent range bins"),
        (
            {"source.n_bins": 1, "source.seconds": 0.1, "model.n_training": 16},
            "shorter than the training window",
        ),
        ({"source.inr_db": 10}, "set model.interference"),
        ({"training.bind": "tcp://*:5601"}, "streamproc keys.*run.insecure"),
        ({"training.bind": "localhost:5601"}, "not an address"),
        ({"publisher.address": "tcp://*:5601"}, "publisher.insecure"),
    ],
)
def test_impossible_settings_are_refused_before_any_process_starts(
    tmp_path, monkeypatch, overrides, cause
):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("a process was started"))
    with pytest.raises(StreamprocError, match=cause):
        streamproc.run(sea(), tmp_path / "run", overrides)
    assert not (tmp_path / "run").exists()


def test_a_refusal_on_the_command_line_is_a_message_and_an_exit_status(tmp_path):
    assert "Did you mean demo" in cli("run", "dmeo", fails=True, cwd=tmp_path)
    assert "stage.key=value" in cli("run", "demo", "--set", "pfa", fails=True, cwd=tmp_path)
    assert "nothing.cdf" in cli("replay", "nothing.cdf", fails=True, cwd=tmp_path)
    assert "No chain is running" in cli("swap", tmp_path, "ace", fails=True)
    assert not list(tmp_path.iterdir())


def test_an_earlier_run_is_kept_unless_asked(tmp_path):
    streamproc.run(sea(), tmp_path, processes=False)
    with pytest.raises(StreamprocError, match="overwrite=True"):
        streamproc.run(sea(seconds=1), tmp_path)
    with pytest.raises(StreamprocError, match="cannot support"):
        streamproc.run(sea(seconds=1), tmp_path, {"detector.pfa": 1e-9}, overwrite=True)
    assert summary(tmp_path)["frames"] == 200
    assert streamproc.run(sea(seconds=1), tmp_path, overwrite=True)["frames"] == 100


CONFIG = """# Côte d'Opale
[source]
type = "replay"
file = "data/sea.npy"

[model]
prior = "data/prior.txt"
signal = "data/signal.npy"
eta = 14.5

[detector]
pfa = 0.05
"""
SAVED = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.replace("\n", "\r\n\r\n").encode("cp1252"),
    "tabs": lambda text: text.replace(" = ", "\t=\t").encode(),
    "decimal commas": lambda text: text.replace("14.5", "14,5").replace("0.05", "0,05").encode(),
}


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "a site #1"
    (folder / "data").mkdir(parents=True)
    rng = np.random.default_rng(0)
    np.save(folder / "data/sea.npy", noise(rng, 4000, 2))
    np.save(folder / "data/signal.npy", noise(rng, 10, 2))
    np.savetxt(folder / "data/prior.txt", 2 * np.eye(10) + 0j)
    (folder / "clean.toml").write_text(CONFIG, encoding="utf-8")
    return folder


@pytest.mark.parametrize("form", SAVED)
def test_a_config_reads_the_same_however_it_was_saved(site, form):
    (site / "saved.toml").write_bytes(SAVED[form](CONFIG))
    np.testing.assert_array_equal(statistics(site / "saved.toml"), statistics(site / "clean.toml"))


def test_a_config_that_is_not_toml_is_answered_with_its_line(site):
    (site / "titled.toml").write_text("My radar\n" + CONFIG, encoding="utf-8")
    with pytest.raises(StreamprocError, match=r"line 1.*The line is: My radar"):
        statistics(site / "titled.toml")


def test_a_typed_path_is_relative_to_where_it_was_typed(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("indefinite.npy", np.diag([1.0] * 9 + [-1]))
    with pytest.raises(StreamprocError, match=r"indefinite\.npy is not positive definite"):
        statistics(site / "clean.toml", {"model.prior": "indefinite.npy"})


def test_a_plugin_that_fails_to_load_is_named_and_spoils_nothing_else(plugins):
    plugins("import no_such_module", detectors={"broken": "X"}, commands={"faulty": "x"})
    with pytest.raises(StreamprocError, match=r"'broken'.*failed to load.*no_such_module"):
        statistics(sea(), {"detector.name": "broken"})
    assert "broken" in cli("plugins") and "replay" in cli("--help")
    assert "no_such_module" in cli("faulty", fails=True)


@pytest.mark.parametrize("command", ["--help", "plugins"])
def test_help_and_plugins_do_not_import_numba(command):
    imports = cli(command, prefix=["env", "PYTHONPROFILEIMPORTTIME=1"])
    assert "typer" in imports and "numba" not in imports
