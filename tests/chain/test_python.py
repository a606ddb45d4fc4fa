"""From Python, and with a researcher's own detectors, stages and sources."""

import csv
import dataclasses
import logging
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from pyriemann.estimation import Covariances

import streamproc
from harness import (
    add_target,
    cli,
    dataset,
    k_clutter,
    noise,
    reports_of,
    sea,
    settings,
    statistics,
)
from streamproc import StreamprocError
from streamproc.studies.study import Study

LOOSE = """
import dataclasses, numpy as np, streamproc

class Loaded(streamproc.Detector):
    bayesian = True

    class Settings(streamproc.Settings):
        loading: float = 1.0

    def statistic(self, cells, scatter, model):
        weights = np.linalg.solve(scatter + self.settings.loading * model.prior, model.signal)
        return (abs(weights.conj().mT @ cells) ** 2).sum(axis=(1, 2))

class Conjugate(streamproc.Stage):
    takes = gives = streamproc.Frames

    def process(self, batch):
        yield dataclasses.replace(batch, samples=batch.samples.conj())
"""
exec(LOOSE, mine := {"__name__": __name__})
Loaded, Conjugate = mine["Loaded"], mine["Conjugate"]
ONE = {"model.dopplers": [200], "model.n_cells": 2}


@pytest.fixture
def loose(tmp_path):
    (tmp_path / "mine.py").write_text(LOOSE)
    return tmp_path / "mine.py"


def test_detect_gives_what_a_raw_replay_writes_and_leaves_no_file(tmp_path, monkeypatch):
    pulses = add_target(k_clutter(14, 8), 5, 2, 230, 0)
    np.save(tmp_path / "sea.npy", pulses)
    cli("replay", "sea.npy", "--correction", "raw", "--out", "run", cwd=tmp_path)
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    ours, stored = streamproc.detect(pulses, 1000), streamproc.open_run(tmp_path / "run")
    assert (
        not any((tmp_path / "empty").iterdir()) and len(ours.tracks) and len(ours.detections) > 800
    )
    for table in ("detections", "tracks"):
        with (tmp_path / f"run/{table}.csv").open() as file:
            assert getattr(ours, table).dtype.names == tuple(next(csv.reader(file)))
        for name in getattr(ours, table).dtype.names:
            np.testing.assert_array_equal(getattr(ours, table)[name], getattr(stored, table)[name])
    assert "1 track found" in ours._repr_html_() and "data:image/png" in ours._repr_html_()
    assert ours.notices and not any(" --" in notice for notice in ours.notices + stored.notices)


def test_ranges_are_those_given():
    pulses = add_target(k_clutter(14, 8), 5, 1, 230, 10)
    rows = streamproc.detect(pulses, 1000, ranges=np.arange(14) ** 2).detections
    assert np.median(rows["range_m"]) == 16


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"samples": "sea.npy"}, "samples must be an array"),
        ({"samples": [[1j], [1j, 2j]]}, "samples must be an array"),
        ({"samples": np.ones((500, 3))}, "must be complex"),
        ({"prf": "fast"}, "prf must be"),
        ({"prf": -1}, "^prf = -1"),
        ({"pfa": 2}, "^pfa = 2"),
        ({"ranges": [1, 2]}, "ranges must be 3"),
        ({"detector": 7}, "a name, a subclass"),
        ({"detector": dict}, "a name, a subclass"),
        ({"overrides": ["model.eta"]}, "overrides must be a dict"),
        ({"overrides": {"recorder": {}}}, "writes files"),
        ({"detector": Loaded, "overrides": {"detector.loadin": 2}}, "Did you mean loading"),
    ],
)
def test_a_wrong_argument_is_named(change, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.detect(
            **{"samples": noise(np.random.default_rng(0), 5000, 3), "prf": 1e3} | change
        )


@pytest.mark.parametrize(
    "call",
    [
        lambda: streamproc.open_run(3),
        lambda: streamproc.run(None, "out"),
        lambda: streamproc.run("demo", None),
        lambda: streamproc.status(None),
        lambda: streamproc.swap("out", pfa="low"),
        lambda: streamproc.statistic("ace", "cells", np.eye(2), np.ones(2)),
        lambda: streamproc.threshold(
            "glrt-i", "low", n_pulses=2, n_cells=1, n_training=4, signal_rank=1
        ),
        lambda: Loaded(loading="much"),
    ],
)
def test_a_wrong_type_is_our_error(call):
    with pytest.raises(StreamprocError):
        call()


def test_notices_reach_the_logger(caplog):
    with caplog.at_level(logging.INFO, "streamproc"):
        statistics(sea(seconds=0.1))
    assert "Calibrating on" in caplog.text


def test_a_setting_means_the_same_however_it_is_given_and_is_recorded(tmp_path, loose):
    by_instance = statistics(sea(), ONE | {"detector.name": Loaded(loading=3)})
    by_key = statistics(sea(), ONE | {"detector.name": Loaded, "detector.loading": 3})
    np.testing.assert_array_equal(by_instance, by_key)
    assert not np.allclose(by_key[5], statistics(sea(), ONE | {"detector.name": Loaded})[5])

    tables = {
        f"{name}.{key}": value for name, table in sea().items() for key, value in table.items()
    }
    (tmp_path / "none.toml").touch()
    chosen = settings(tables | ONE | {"detector.name": "Loaded", "detector.loading": 3})
    cli("run", tmp_path / "none.toml", "--plugin", loose, "--out", tmp_path / "run", *chosen)
    np.testing.assert_allclose(
        dataset(tmp_path / "run", "scores/detector/statistic"), by_key, rtol=1e-6
    )
    assert streamproc.open_run(tmp_path / "run").summary["detectors"][0]["settings"] == {
        "loading": 3
    }
    assert b'"loading": 3.0' in dataset(tmp_path / "run", "config")


def test_a_plain_detector_is_steered_between_the_hypotheses_too():
    pulses = add_target(k_clutter(14, 8), 5, 1, 349, 10)
    rows = streamproc.detect(pulses, 1000, detector=Loaded(loading=1e3)).detections
    assert len(reports_of(rows, 5, 1, 349)) > 780 and all("Loaded" in name for name in rows["test"])


def test_a_plugin_file_that_is_wrong_is_told_where(tmp_path):
    (tmp_path / "bad.py").write_text("import streamproc\nraise KeyError(1)\n")
    (tmp_path / "empty.py").touch()
    assert "line 2" in cli("run", "demo", "--plugin", "bad.py", fails=True, cwd=tmp_path)
    assert "defines no" in cli("run", "demo", "--plugin", "empty.py", fails=True, cwd=tmp_path)


def test_baselines_loose_plugins_and_settings_are_swapped_in_and_the_track_lives_on(
    start, tmp_path, loose
):
    target = {"bin": 4, "doppler_hz": 230, "snr_db": 10}
    stream = {
        "source.seconds": 1e4,
        "source.speed": 5,
        "source.n_bins": 10,
        "source.targets": [target],
    }
    out, swaps = tmp_path / "run", []
    chain = start(
        "run",
        "demo",
        "--out",
        out,
        *settings(stream | {"calibration.seconds": 4, "detector.pfa": 1e-2}),
    )
    chain.reaches(out, 100)
    for change in (
        lambda: streamproc.swap(out, "nmf-tyler"),
        lambda: streamproc.swap(out, "os-cfar", settings={"rank": 6}),
        lambda: streamproc.swap(out, settings={"rank": 10}),
        lambda: cli("swap", out, "Loaded", "--plugin", loose, "--set", "loading=20"),
    ):
        change()
        now = chain.reaches(out, streamproc.status(out)["detector"]["frames"] + 100)["detector"]
        swaps.append((now["detector"], now["settings"]))
    chain.process.send_signal(signal.SIGINT)
    chain.finish()
    assert swaps[1:] == [
        ("os-cfar", {"rank": 6}),
        ("os-cfar", {"rank": 10}),
        ("Loaded", {"loading": 20}),
    ]
    result = streamproc.open_run(out)
    assert len(result.summary["detectors"]) == 5 and result.summary["tracks"][0]["track"] == 1
    assert result.tracks[result.tracks["track"] == 1]["frame"][-1] > result.summary["frames"] - 21


def test_long_frames_need_no_covariance_and_swap_too(start, tmp_path):
    np.save(
        tmp_path / "sea.npy",
        add_target(
            noise(np.random.default_rng(0), 1 << 17, 8), 3, 1, 77, -10, slice(1 << 16, None)
        ),
    )
    for name, n_pulses in (("tri-feature", 512), ("os-cfar", 1024)):
        chosen = {"model.n_pulses": n_pulses, "model.n_cells": 1, "model.n_training": 4}
        pfa = 1e-2 if name == "tri-feature" else 1e-3
        rows = streamproc.detect(
            np.load(tmp_path / "sea.npy"), 1000, detector=name, pfa=pfa, overrides=chosen
        ).detections
        seen = rows[
            (rows["first_bin"] <= 3) & (rows["last_bin"] >= 3) & ~(abs(rows["doppler_hz"] - 77) > 1)
        ]
        assert len(seen) >= 0.95 * (1 << 16) / n_pulses
    with pytest.raises(StreamprocError, match="at most 256"):
        statistics(sea(), {"model.n_pulses": 512})

    flags = ("--detector", "os-cfar", "--pfa", 0.01, "--speed", 4, "--set", "model.n_pulses=512")
    chain = start("replay", tmp_path / "sea.npy", "--out", tmp_path / "run", *flags)
    chain.reaches(tmp_path / "run", 1)
    with pytest.raises(StreamprocError, match="needs a covariance"):
        streamproc.swap(tmp_path / "run", "b-rao-i")
    chain.reaches(tmp_path / "run", streamproc.swap(tmp_path / "run", "tri-feature")["frame"] + 1)
    chain.process.send_signal(signal.SIGINT)
    assert "tri-feature at Pfa" in chain.finish()


def test_the_baselines_are_their_formulas():
    config, tone = sea(seconds=0.1, n_bins=20, targets=[]), np.exp(0.4j * np.pi * np.arange(10))
    cells = next(streamproc.iterate(config, stage="source")).samples[3].T
    test, training = cells[:2], cells[3:15]

    powers = abs(cells @ (np.hamming(10) * tone).conj()) ** 2
    ours = statistics(config, ONE | {"detector.name": "os-cfar", "detector.rank": 7})[3, 0, 0]
    assert ours == pytest.approx(powers[:2].sum() / np.sort(powers[3:15])[6])

    tyler = Covariances("tyl", assume_centered=True, tol=1e-12, n_iter_max=2000)
    inverse = np.linalg.inv(tyler.transform(training.T[None])[0])
    shares = [abs(tone.conj() @ inverse @ z) ** 2 / (z.conj() @ inverse @ z).real for z in test]
    chosen = {
        "detector.name": "nmf-tyler",
        "detector.steps": 150,
        "calibration.seconds": 0.1,
        "detector.pfa": 0.1,
    }
    ours = statistics(config, ONE | chosen)[3, 0, 0]
    assert ours == pytest.approx(np.mean(shares) / (tone.conj() @ inverse @ tone).real, rel=1e-3)


def test_a_detector_learns_from_the_clutter_as_every_stage_before_it_leaves_it():
    class Double(streamproc.Stage):
        takes = gives = streamproc.Snapshots

        def process(self, batch):
            yield dataclasses.replace(batch, snapshots=2 * batch.snapshots)

    class Excess(streamproc.Detector):
        def learn(self, clutter):
            self.usual = np.mean([np.mean(abs(tests.cells) ** 2) for tests in clutter])

        def score_all(self, tests):
            return np.mean(abs(tests.cells) ** 2, axis=(1, 2))[:, None] / self.usual

    chosen = ONE | {"detector.name": Excess, "double.type": Double}
    assert np.nanmean(statistics(sea(targets=[]), chosen)) == pytest.approx(1, rel=0.3)


def test_a_study_sweeps_a_setting_and_runs_a_users_filter(tmp_path, loose):
    tables = {
        "study": {
            "detectors": [Loaded, "os-cfar", "nmf-tyler"],
            "trials": 100,
            "null_trials": 1000,
        },
        "detector": {"loading": [0.1, 30]},
        "source": {"type": "synthetic", "n_bins": 18, "seconds": 4},
        "inject": {"doppler": 200, "snr_db": {"first": 20, "last": 20}},
    }
    (plain,), (turned,) = (
        Study(tables | more).run() for more in ({}, {"turn": {"type": Conjugate}})
    )
    assert plain.case.labels == [
        "Loaded (loading=0.1)",
        "Loaded (loading=30.0)",
        "os-cfar",
        "nmf-tyler",
    ]
    little, much = plain.curves.pd.value[:2, 0]
    assert much > 0.9 > little and turned.curves.pd.value[1, 0] < 0.2

    chosen = {"study.detectors": ["Loaded"], "detector.loading": [1, 30], "study.trials": 20}
    cli(
        "study",
        "spiky-sea",
        "--plugin",
        loose,
        "--workers",
        2,
        "--out",
        tmp_path,
        *settings(chosen),
    )
    assert (
        "Loaded (loading=30.0)" in (tmp_path / "pd.csv").read_text()
        and (tmp_path / "pd.png").exists()
    )


def test_the_tri_feature_detector_is_studied_on_long_frames():
    tables = {
        "study": {"detectors": "tri-feature", "trials": 100, "pfa": 0.05},
        "model": {"n_pulses": 128, "n_cells": 1, "n_training": 4},
        "source": {"type": "synthetic", "n_bins": 8, "seconds": 40, "clutter": "gaussian"},
        "inject": {"doppler": 50, "snr_db": {"first": -10, "last": 30, "step": 40}},
    }
    weak, strong = Study(tables).run()[0].curves.pd.value[0]
    assert weak < 0.2 and strong > 0.95


def test_a_users_source_feeds_a_users_stage_with_merged_detections(tmp_path):
    class Bench(streamproc.Source):
        def __init__(self, settings, context):
            super().__init__(settings, context)
            self.stream = streamproc.Stream("bench", 1000.0, np.arange(1, 15), 3.0 * np.arange(14))

        def read(self, batch_frames):
            pulses = add_target(k_clutter(14, 8), 5, 1, 230, 10).reshape(-1, 100, 10, 14)
            for index, samples in enumerate(pulses):
                yield streamproc.Frames(streamproc.Span(100 * index, 100), samples)

    class Keep(streamproc.Stage):
        takes = streamproc.Detections

        def process(self, batch):
            kept.extend((row["frame"], row["bin"]) for row in batch.rows)

    kept, config = (
        [],
        {"source": {"type": Bench}, "keep": {"type": Keep}, "calibration": {"seconds": 4}},
    )
    streamproc.run(config, tmp_path, processes=False)
    assert kept == streamproc.open_run(tmp_path).detections[["frame", "bin"]].tolist() != []


def scores_of(self, batch):
    statistic = np.ones((*batch.cells.shape[:2], 10))
    yield streamproc.Scores(batch.span, batch.picture, "mine", statistic, np.ones(10))


@pytest.mark.parametrize(
    "members, cause",
    [
        (
            {"takes": streamproc.Windows, "gives": streamproc.Scores, "process": scores_of},
            "no Armed.*Detector",
        ),
        ({"process": lambda self, batch: [batch.samples]}, "ndarray, which is not a message"),
        ({"process": lambda self, batch: [batch.part(bins=slice(3))]}, r"shape \(10, 3\)"),
        (
            {"start": lambda self, setup: [], "process": lambda self, batch: [batch]},
            "must yield the setup",
        ),
        (
            {"gives": streamproc.Snapshots, "process": lambda self, batch: [batch]},
            "in place of Snapshots",
        ),
        ({"takes": np.ndarray}, "must be a type of batch"),
        ({}, "must define process"),
    ],
)
def test_a_stage_that_breaks_the_contract_is_told_how_before_the_run(tmp_path, members, cause):
    both = {"takes": streamproc.Frames, "gives": streamproc.Frames}
    stage = type("Mine", (streamproc.Stage,), both | members)
    with pytest.raises(StreamprocError, match=cause):
        streamproc.run(sea() | {"mine": {"type": stage}}, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_scores_with_too_narrow_a_picture_end_the_run_with_the_cause(tmp_path):
    class Crop(streamproc.Stage):
        takes = gives = streamproc.Scores

        def process(self, batch):
            picture = dataclasses.replace(batch.picture, power=batch.picture.power[:, :2])
            yield streamproc.Scores(batch.span, picture, "cut", batch.statistic, batch.thresholds)

    with pytest.raises(StreamprocError, match=r"have shape \(\d+, 2\), not"):
        streamproc.run(sea() | {"crop": {"type": Crop}}, tmp_path, processes=False)


def test_one_process_needs_no_name_that_only_unix_has(tmp_path):
    script = """
        import os, signal, socket, sys
        import numpy as np, numba, scipy.linalg, h5py, zmq, matplotlib.figure, typer, asyncio
        for module, names in {
            os: "fork setpgid killpg nice pread posix_fallocate getuid sched_getaffinity",
            signal: "SIGALRM SIGHUP SIGKILL setitimer getitimer ITIMER_REAL pthread_sigmask",
            socket: "AF_UNIX",
        }.items():
            for name in names.split():
                delattr(module, name)
        sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
        import streamproc, streamproc_replay
        from streamproc.cli.main import main

        assert len(streamproc.detect(streamproc_replay.load("sea.npy").samples, 1000).detections)
        assert next(streamproc.iterate("demo", {"source.seconds": 1})).statistic.size
        for sys.argv[1:] in (
            "replay sea.npy --out run".split(),
            "study spiky-sea --out study --workers 1 --set study.trials=0".split(),
        ):
            try:
                main()
            except SystemExit as end:
                assert not end.code, end.code
    """
    np.save(tmp_path / "sea.npy", k_clutter(14, 8))
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (
        streamproc.open_run(tmp_path / "run").summary["complete"]
        and (tmp_path / "study/pfa.png").exists()
    )
