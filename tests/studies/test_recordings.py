"""Studies of recordings, against the streaming chain."""

import numpy as np
import pytest

from streamproc.chain.python import iterate
from streamproc.studies.jobs import run_job
from streamproc.studies.study import Study

FRAMES = 800


@pytest.fixture
def pulses():
    """Spiky clutter near 200 Hz in six bins, over a little noise."""
    rng = np.random.default_rng(0)
    white = rng.standard_normal((10 * FRAMES + 3, 6, 2)).view(complex)[..., 0]
    slow = sum(white[lag : lag + 10 * FRAMES] for lag in range(4))
    texture = rng.gamma(1, size=(FRAMES, 6)).repeat(10, axis=0)
    return (
        np.sqrt(texture) * slow * np.exp(0.4j * np.pi * np.arange(10 * FRAMES))[:, None]
        + 0.1 * white[3:][::-1]
    )


def source(path, pulses):
    np.save(path, pulses)
    return {"type": "replay", "file": str(path), "correction": "raw", "prf": 1000}


def chain_statistics(source, model):
    tables = {"source": source, "model": model, "calibration": {"seconds": FRAMES / 200}}
    batches = iterate(tables, {"detector.pfa": 0.05})
    return np.concatenate([batch.statistic for batch in batches])[FRAMES // 2 :]


def experiment(source, model, inject=None, **study):
    study = {"detectors": "b-rao-i", "pfa": 0.05, "trials": 0} | study
    tables = {"source": source, "model": model, "study": study, "inject": inject or {}}
    return Study(tables).experiments[0]


def test_the_counted_trials_are_the_chains_tests_on_the_second_half(tmp_path, pulses):
    pulses[6000:6030, 2] = np.nan
    recording = source(tmp_path / "sea.npy", pulses)
    model = {"n_cells": 2, "dopplers": [200], "interference": [-100]}
    ours = np.hstack([run_job(job).null for job in experiment(recording, model).counted])
    theirs = chain_statistics(recording, model).reshape(1, -1)
    assert np.isnan(theirs).any()
    np.testing.assert_allclose(np.sort(ours), np.sort(theirs), rtol=1e-6)


def test_an_injected_target_scores_as_one_in_the_recording_does(tmp_path, pulses):
    model = {"n_cells": 1, "n_training": 3, "dopplers": [200]}
    inject = {"snr_db": {"first": 10, "last": 10}}
    made = experiment(source(tmp_path / "sea.npy", pulses), model, inject, trials=20)
    job = made.counted[0]  # its one trial is in the first window of the second half
    echo = 10**0.5 * job.injection.targets(np.random.default_rng(job.seed), 1, 1).echoes[0]
    pulses[5 * FRAMES : 5 * FRAMES + 10, :1] += echo[0]
    theirs = chain_statistics(source(tmp_path / "target.npy", pulses), model)
    assert run_job(job).target[0, 0, 0] == pytest.approx(theirs[0, 0, 0], rel=1e-6)


def test_folding_lays_stretches_side_by_side_and_says_so(tmp_path, pulses):
    model = {"n_cells": 2, "dopplers": [0]}
    folded = experiment(source(tmp_path / "long.npy", pulses.T.reshape(-1)), model, fold=6)
    wide = experiment(source(tmp_path / "wide.npy", pulses), model)
    np.testing.assert_allclose(run_job(folded.counted[7]).null, run_job(wide.counted[7]).null)
    assert "folded" in folded.data


def test_inside_and_outside_follow_the_clutters_spectrum(tmp_path, pulses):
    recording = source(tmp_path / "sea.npy", pulses)
    inside, outside = (
        experiment(recording, {}, {"doppler": where}).calibration.design.dopplers.item()
        for where in ("inside", "outside")
    )
    assert (inside, outside) == (200, -300)


def test_matched_thresholds_give_every_detector_the_same_pfa_on_real_clutter(data):
    overrides = {"source.file": data / "hi.zip", "study.trials": 200, "inject.snr_db.step": 4}
    for result in Study("clutter-band", overrides).run():
        assert result.pfa.value == pytest.approx(0.01, abs=1 / result.null_tests[0])
        needed = dict(zip(result.case.study.detectors, result.curves.needed.value, strict=True))
        assert needed["b-rao-i"] < needed["ace"]
