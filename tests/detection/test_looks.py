"""What a detector may ask for: amplitudes, long looks, and targets to learn from."""

import dataclasses

import numpy as np
import pytest

import streamproc
from harness import ROOT, add_target, cli, k_clutter, noise, sea, statistics, summary
from streamproc import StreamprocError


class Loaded(streamproc.Detector):
    """A matched filter whose loading is a share of the training cells' power."""

    def min_training(self, n_pulses):
        return 1

    def statistic(self, cells, scatter, model):
        loading = 0.1 * np.trace(scatter, axis1=1, axis2=2).real / scatter.shape[1]
        loaded = scatter + loading[:, None, None] * np.eye(scatter.shape[1])
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2)) / np.trace(
            loaded, axis1=1, axis2=2
        ).real


class Loud(Loaded):
    needs_amplitude = True


class LoudRao(streamproc.SubspaceDetector):
    form, bayesian, needs_amplitude = "rao", True, True


class Energy(streamproc.Detector):
    look_seconds = 0.255
    needs_covariance = by_doppler = False

    def score_all(self, tests):
        own, others = (
            np.mean(abs(x) ** 2, axis=(1, 2)) for x in (tests.looks, tests.training_looks)
        )
        return (own / others)[:, None]


def array(pulses, **tables):
    return {
        "source": {"type": "array", "samples": pulses, "prf": 1000, "correction": "raw"}
    } | tables


@pytest.mark.parametrize("detector", [Loud, LoudRao, "glrt-i", "ca-cfar"])
def test_a_detector_that_needs_amplitude_scores_as_with_no_normaliser(detector):
    config = sea() | {"model": {"n_cells": 4}, "detector": {"name": detector}}
    plain = statistics(config, {"normalise.method": "none"})
    np.testing.assert_allclose(statistics(config), plain, rtol=1e-6)
    assert not np.allclose(statistics(config, {"normalise.method": "whitened"}), plain, rtol=0.1)


def test_a_capped_detector_is_told_why_it_misses_and_the_flag_mends_it():
    pulses = add_target(k_clutter(24, 8), 10, 4, 40, 36, slice(6000, None))
    overrides = {"calibration.seconds": 5}
    capped, loud = (
        streamproc.detect(pulses, 1000, detector=d, overrides=overrides) for d in (Loaded, Loud)
    )
    assert any(
        "misses most" in text and "needs_amplitude = True" in text for text in capped.notices
    )
    assert not any("miss" in text for text in loud.notices)
    rows = loud.detections[
        (loud.detections["frame"] >= 600) & (abs(loud.detections["bin"] - 11.5) < 2)
    ]
    assert len(np.unique(rows["frame"])) == 200


def test_a_swap_gives_amplitudes_too(tmp_path, start):
    endless = ["--set=source.seconds=3600", "--set=source.speed=2", "--set=detector.pfa=0.01"]
    chain = start("run", "demo", *endless, "--out", tmp_path / "run")
    chain.reaches(tmp_path / "run", 1)
    for name in ("ca-cfar", "long-look"):
        chain.reaches(tmp_path / "run", streamproc.swap(tmp_path / "run", name)["frame"] + 150)
    chain.process.terminate()
    assert "miss" not in chain.finish()
    counts = {own["detector"]: own for own in summary(tmp_path / "run")["detectors"]}
    assert counts["ca-cfar"]["crossings"] and counts["long-look"]["tests"]


def test_a_look_is_the_latest_pulses_of_its_bin_and_knows_its_frame():
    pulses, seen = noise(np.random.default_rng(0), 3000, 2, 9), []

    class Spy(Energy):
        def score_all(self, tests):
            seen.append((tests.frames, tests.bins, tests.looks, tests.training_looks))
            return super().score_all(tests)

    config = array(pulses, detector={"name": Spy, "pfa": 0.05}, model={"n_training": 3})
    stream = streamproc.iterate(config, {"run.batch_frames": 37, "source.bins": "2-9"})
    for _ in stream:
        latest = seen[-1]
    frames, bins, looks, training = latest
    assert set(bins) == set(range(2, 10)) and set(frames) == {296, 299}
    for frame, bin_, look, others in zip(frames, bins, looks, training, strict=True):
        recent = pulses[10 * frame + 10 - 255 : 10 * frame + 10]
        np.testing.assert_allclose(look, recent[:, :, bin_ - 1])
        if bin_ == 5:
            np.testing.assert_allclose(others, recent[:, :, [2, 6, 1]].reshape(255, -1))


def test_looks_depend_on_no_batch_cut_or_split_and_span_no_hole():
    pulses = k_clutter(16, 12)
    pulses[7000:7010, 3] = np.nan
    config = array(pulses, detector={"name": Energy, "pfa": 0.01})
    whole = statistics(config)
    np.testing.assert_array_equal(statistics(config, {"run.batch_frames": 7}), whole)
    np.testing.assert_array_equal(statistics(config, {"run.split": 2}, "join"), whole)
    assert np.isnan(whole[:26]).all() and np.isnan(whole[701:728, 3]).all()
    assert not np.isnan(whole[26:, 8]).any() and not np.isnan(whole[729:]).any()


@pytest.mark.parametrize("name", ["long-look", "tri-feature"])
def test_a_look_gets_its_thresholds_and_finds_a_target_in_the_seas_band(name):
    source = {"type": "synthetic", "clutter": "swell", "n_bins": 24, "seconds": 40, "seed": 3}
    level = 3 if name == "long-look" else 10
    target = {"bin": 9, "doppler_hz": 30, "snr_db": level, "swerling": 0, "start": 25}
    config = {"source": source | {"targets": [target]}, "detector": {"name": name, "pfa": 0.01}}
    scores = list(streamproc.iterate(config, {"calibration.seconds": 24, "model.n_training": 2}))
    crossed = np.concatenate([(own.statistic > own.thresholds)[:, :, 0] for own in scores])
    assert crossed[2600:, 8].mean() > 0.6
    # About 1,000 separate looks: ten exceedances are expected, and as many set the threshold.
    assert 0.002 < crossed[60:2500].mean() < 0.03


def test_its_plots_alone_give_a_track():
    class Blinded(streamproc.Stage):
        takes = gives = streamproc.Scores

        def process(self, batch):
            yield dataclasses.replace(batch, echoes=None)

    pulses = add_target(k_clutter(16, 22, 4.0), 7, 1, 200, 12, slice(11_000, None))
    overrides = {"blinded.type": Blinded, "tracks.input": "blinded"}
    result = streamproc.detect(pulses, 1000, detector=Energy, overrides=overrides)
    assert [round(track["bin"]) for track in result.summary["tracks"]] == [7]


def test_looks_that_cannot_be_had_are_refused():
    for seconds, overrides, cause in [
        (1000, {}, "limit is from 1 to 32,768"),
        (5, {}, "cannot support"),
        (0.3, {"detector.table": "preset"}, "must be 'calibrated'"),
    ]:
        with pytest.raises(StreamprocError, match=cause):
            detector = type("Long", (Energy,), {"look_seconds": seconds})
            streamproc.detect(k_clutter(14, 6), 1000, detector=detector, overrides=overrides)


@pytest.mark.parametrize("look_seconds", [None, 0.1])
def test_learning_gets_targets_of_the_strength_asked_and_sets_no_threshold_on_them(look_seconds):
    learnt = []

    class Pupil(streamproc.Detector):
        needs_covariance = False

        def learn(self, clutter):
            for clean, laid in clutter.with_targets(scr_db=(20, 20), doppler_hz=(200, 300)):
                np.testing.assert_allclose(laid.training_looks, clean.training_looks)
                if clean.cells.shape[1] != 10:
                    continue  # Another instance learns on the cells of the long looks.
                echoes = laid.looks - clean.looks
                turn = np.angle((echoes[:, 1:] * echoes[:, :-1].conj()).sum(axis=(1, 2)))
                learnt.append(
                    [np.mean(abs(echoes) ** 2), turn.min(), turn.max(), laid.frames.max()]
                )

        def score_all(self, tests):
            return np.tile(abs(tests.looks).mean(axis=(1, 2))[:, None], tests.n_hypotheses)

    Pupil.look_seconds = look_seconds
    result = streamproc.detect(k_clutter(14, 8, 4.0), 1000, detector=Pupil, pfa=0.01)
    powers, least, most, frames = np.transpose(learnt)
    assert np.mean(powers) == pytest.approx(100, rel=0.2) and frames.max() < 400
    assert least.min() * 1000 / 2 / np.pi > 185 and most.max() * 1000 / 2 / np.pi < 315
    n_windows = 14 if look_seconds else 11
    assert f"of {400 * n_windows} tests" in result.summary["detectors"][0]["thresholds"]


def test_the_scikit_learn_example_finds_a_target_at_its_false_alarm_rate(tmp_path):
    np.save(tmp_path / "sea.npy", add_target(k_clutter(16, 30), 5, 1, 60, 6, slice(20_000, None)))
    flags = ["--plugin", ROOT / "examples/learned.py", "--detector=Forest", "--pfa=0.01"]
    cli(
        "replay",
        tmp_path / "sea.npy",
        *flags,
        "--set=calibration.seconds=15",
        "--out",
        tmp_path / "run",
    )
    rows = streamproc.open_run(tmp_path / "run").detections
    on_target = (rows["first_bin"] <= 5) & (rows["last_bin"] >= 5) & (rows["frame"] >= 2020)
    assert len(np.unique(rows["frame"][on_target])) > 800
    assert np.count_nonzero((rows["frame"] >= 1500) & (abs(rows["bin"] - 5) > 2)) < 0.04 * 1500 * 11


def test_a_stage_may_stand_in_for_the_detector_as_the_manual_says(tmp_path):
    class InBinFive(streamproc.Stage):
        takes, gives = streamproc.Windows, streamproc.Scores

        def start(self, setup):
            self.ones = np.ones(len(setup.design.signals))
            return [setup, streamproc.Armed("five", 1e-3, self.ones, 0 * self.ones, "fixed")]

        def process(self, batch):
            statistic = np.zeros((*batch.cells.shape[:2], len(self.ones)))
            statistic[:, self.setup.first_bins == 5, 0] = 2
            yield streamproc.Scores(batch.span, batch.picture, "five", statistic, self.ones)

    streamproc.run(sea() | {"detector": {"type": InBinFive}}, tmp_path, processes=False)
    rows = streamproc.open_run(tmp_path).detections
    assert rows["frame"].tolist() == list(range(200)) and set(rows["first_bin"]) == {5}
