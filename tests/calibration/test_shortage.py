"""A recording that is too short to calibrate on gets an answer, and is told what it lacks."""

import numpy as np
import pytest

import streamproc
from harness import cli, noise, summary
from streamproc.io.storage.calibrations import load_calibration


def room(seconds, prf, n_bins, seed=0):
    """Noise of power 1 under fixed echoes of 40 dB."""
    rng = np.random.default_rng(seed)
    return noise(rng, seconds * prf, n_bins) + 100 * noise(rng, n_bins)


def array(pulses, prf):
    return {"source": {"type": "array", "prf": prf, "samples": pulses}}


def shortages(notices):
    return [notice for notice in notices if "too short" in notice]


@pytest.mark.parametrize(
    ("seconds", "prf", "n_bins", "n_notices"),
    [(5, 12, 1, 1), (5, 12, 8, 1), (5, 12, 20, 0), (5, 12, 128, 0), (20, 5, 8, 1), (1, 12, 8, 1)],
)
def test_every_frame_has_echoes(seconds, prf, n_bins, n_notices):
    pulses = room(seconds, prf, n_bins)
    assert len(shortages(streamproc.detect(pulses, prf=prf).notices)) == n_notices
    echoes = np.concatenate([batch.echoes for batch in streamproc.iterate(array(pulses, prf))])
    assert echoes.shape == (len(pulses) // 10, n_bins, 10)
    assert np.isfinite(echoes).all()


@pytest.mark.parametrize("n_bins", [8, 20, 128])
def test_a_clear_target_has_plots(n_bins):
    pulses = room(5, 12, n_bins)
    pulses[30:, 2] += 10 * np.exp(2j * np.pi * 3.3 * np.arange(30) / 12)
    plots = streamproc.detect(pulses, prf=12).detections
    found = (plots["first_bin"] <= 3) & (plots["last_bin"] >= 3)
    found &= abs(plots["doppler_hz"] - 3.3) < 0.3
    assert set(plots["frame"][found]) == {3, 4, 5}


def test_the_pfa_holds_on_noise():
    crossings = []
    for seed in range(10):
        for batch in streamproc.iterate(array(room(20, 5, 20, seed), 5)):
            crossings.append((batch.statistic > batch.thresholds)[np.isfinite(batch.statistic)])
    assert 2e-4 < np.concatenate(crossings).mean() < 3e-3


def test_a_replay_keeps_all_its_clutter(tmp_path):
    np.save(tmp_path / "room.npy", room(5, 12, 8))
    cli("replay", tmp_path / "room.npy", "--prf", "12", "--out", tmp_path / "run")
    assert len(shortages(map(str, summary(tmp_path / "run")["notices"]))) == 1
    stored = tmp_path / "run" / "calibration.h5"
    clutter = load_calibration(stored).clutter
    assert clutter.samples.shape == (6, 10, 8)
    assert np.isfinite(clutter.samples).all()

    later = streamproc.detect(room(20, 12, 8), prf=12, overrides={"calibration.file": stored})
    assert len(shortages(later.notices)) == 1


def test_a_stream_that_goes_on_is_calibrated_on_its_own_clutter(tmp_path):
    streamproc.run(array(room(5, 12, 8), 12), tmp_path, processes=False)
    overrides = {"calibration.file": tmp_path / "calibration.h5", "calibration.follow": True}
    result = streamproc.detect(room(400, 12, 8), prf=12, overrides=overrides)
    assert any("now enough clutter" in notice for notice in result.notices)


@pytest.mark.parametrize(
    "overrides",
    [{"model.dopplers": [3]}, {"detector.pfa": 1e-4}, {"calibration.seconds": 5}],
    ids=str,
)
def test_what_a_setting_asks_for_is_still_refused(overrides):
    with pytest.raises(streamproc.StreamprocError, match=r"cannot support|too short"):
        streamproc.detect(room(5, 12, 8), prf=12, overrides=overrides)
