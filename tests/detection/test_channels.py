"""Line arrays and polarisations, through the whole chain."""

import re

import numpy as np
import pytest

import streamproc
from harness import (
    add_echo,
    cli,
    free_address,
    jammed_array,
    k_clutter,
    noise,
    response,
    sea,
    statistics,
)
from streamproc import StreamprocError
from streamproc.io.storage.calibrations import load_calibration
from streamproc.model.covariance import autoregressive_covariance, sample_covariance
from streamproc.model.steering import Steering

LINE = {"source.element_spacing": 0.5}
SCENE = {
    "n_channels": 3,
    "element_spacing": 0.5,
    "barrages": [{"bearing_deg": -40, "inr_db": 30}],
    "targets": [{"bin": 7, "doppler_hz": 250, "snr_db": 0, "bearing_deg": 20, "swerling": 0}],
}


def near(rows, bin_, hertz):
    return rows[(abs(rows["bin"] - bin_) < 1.5) & (abs(rows["doppler_hz"] - hertz) < 50)]


def test_an_unnamed_jammer_is_named_and_each_target_gets_its_bearing():
    pulses = add_echo(jammed_array(), 9, response(-25), 230, -5)
    add_echo(pulses, 22, response(10), -310, -25)  # too faint for a frame
    result = streamproc.detect(pulses, 1000, overrides=LINE | {"source.bearing": 10})
    assert any("barrage jammer at a bearing of 50°" in text for text in result.notices)
    tracks = sorted(result.summary["tracks"], key=lambda track: track["bin"])
    assert [round(track["bin"]) for track in tracks] == [9, 22]
    assert [track["bearing_deg"] for track in tracks] == pytest.approx([345, 20], abs=3)
    plots = near(result.detections, 9, 230)
    assert len(plots) > 780 and np.median(plots["bearing_deg"]) == pytest.approx(345, abs=0.5)
    assert np.median(plots["strength_db"]) == pytest.approx(-5, abs=2)


def test_the_false_alarm_rate_holds_on_frames_that_did_not_calibrate():
    overrides = LINE | {"calibration.seconds": 6}
    result = streamproc.detect(jammed_array(24, 24), 1000, pfa=1e-2, overrides=overrides)
    assert result.summary["crossings"] / result.summary["tests"] == pytest.approx(1e-2, rel=0.25)
    assert not result.summary["tracks"]


@pytest.mark.parametrize("hertz", [45, -260])
def test_a_strong_target_survives_a_steering_error_as_one_plot(hertz):
    mix = response(-10) * (1 + 0.1 * np.exp(2j * np.pi * np.array([0.1, 0.7, 0.4, 0.9])))
    pulses = add_echo(jammed_array(), 12, mix, hertz, 50, first=4000)
    rows = streamproc.detect(pulses, 1000, overrides=LINE | {"calibration.seconds": 4}).detections
    own = rows[(rows["frame"] >= 400) & (abs(rows["bin"] - 12) < 1)]
    assert len(np.unique(own["frame"])) == 400 and len(own) < 410
    assert np.median(own["bearing_deg"]) == pytest.approx(-10, abs=3)


def test_two_targets_in_one_bin_keep_their_own_bearings():
    pulses = add_echo(jammed_array(), 15, response(-30), 200, 10)
    rows = streamproc.detect(add_echo(pulses, 15, response(5), -300, 10), 1000, overrides=LINE)
    for hertz, degrees in ((200, -30), (-300, 5)):
        own = near(rows.detections, 15, hertz)
        assert len(own) > 700 and np.median(own["bearing_deg"]) == pytest.approx(degrees, abs=1)


def test_two_polarisations_find_more_than_either_and_give_no_bearing():
    pulses = np.stack([k_clutter(24, 8, 4.0, seed) for seed in (0, 1)], axis=1)
    add_echo(pulses, 12, [1, 1j], -280, -21, first=4000)
    first, second, both = (
        streamproc.detect(own, 1000, overrides={"calibration.seconds": 4}).detections
        for own in (pulses[:, 0], pulses[:, 1], pulses)
    )
    counts = [len(near(rows, 12, -280)) for rows in (first, second, both)]
    assert counts[2] > 1.2 * max(counts[:2]) > 40
    assert np.isnan(both["bearing_deg"]).all()


def test_named_tests_use_the_papers_subspace_of_one_tone_in_each_channel(tmp_path):
    config = sea(n_channels=2, targets=[]) | {"normalise": {"method": "none"}}
    config |= {"model": {"n_pulses": 4, "dopplers": [150], "prior": "exponential"}}
    (windows,) = streamproc.iterate(config, {"run.batch_frames": 500}, stage="training")
    signal = np.kron(np.eye(2), np.exp(2j * np.pi * 0.15 * np.arange(4))[:, None])
    prior = np.kron(np.eye(2), 0.9 ** abs(np.subtract.outer(range(4), range(4))))
    cells, scatter = windows.snapshots[50, 3:7].T, windows.scatter()[50, 3]
    want = streamproc.statistic("b-rao-i", cells, scatter, signal, prior=prior, eta=12)
    assert statistics(config)[50, 3, 0] == pytest.approx(want, rel=1e-6)


def test_an_axis_of_one_channel_changes_nothing():
    pulses = k_clutter(14, 6)
    plain, one = (streamproc.detect(own, 1000).detections for own in (pulses, pulses[:, None]))
    assert plain.tobytes() == one.tobytes() and len(plain)


def test_an_autoregression_needs_far_fewer_cells_than_a_sample_covariance():
    rng, lags = np.random.default_rng(0), abs(np.subtract.outer(range(12), range(12)))
    jammer = 1000 * np.outer(response(20, 6), response(20, 6).conj())
    truth = np.kron(np.eye(6), 0.95**lags) + np.kron(jammer, np.eye(12))
    cells = noise(rng, 100, 72) @ np.linalg.cholesky(truth).T

    def spread(estimate):
        values = np.linalg.eigvals(np.linalg.solve(truth, estimate)).real
        return values.max() / values.min()

    assert spread(autoregressive_covariance(Steering(12, 6), 2, cells)) < 3
    assert spread(sample_covariance(cells)) > 50


@pytest.mark.parametrize("channels", [1, 8])
def test_a_single_block_is_calibrated_across_range_and_says_that_tracks_need_more(channels):
    rng = np.random.default_rng(1)
    pulses = noise(rng, 16, channels, 300) + 30 * noise(rng, 1, channels, 300)
    add_echo(pulses, 140, response(12, channels), 260, 12 - 10 * np.log10(channels))
    overrides = {"model.n_pulses": 16} | (LINE if channels > 1 else {})
    result = streamproc.detect(pulses, 1000, overrides=overrides)
    plot = result.summary["strongest_plot"]
    assert plot["bin"] == 140 and plot["doppler_hz"] == pytest.approx(260, abs=10)
    assert plot["bearing_deg"] == (pytest.approx(12, abs=1) if channels > 1 else None)
    assert "tracks need more" in result.summary["caveat"] and len(result.detections) < 15


def test_mountaintop(data, tmp_path):
    flags = ["bandwidth=5e5", "seconds=1e-4", "sample_rate=1e6"]
    flags = [*(f"--set=compress.{flag}" for flag in flags), "--set=model.n_pulses=16"]
    cli("replay", data / "t38pre01v1_cpi_6.mat", *flags, "--out", tmp_path / "target")
    rows = streamproc.open_run(tmp_path / "target").detections
    for measure in ("statistic", "strength_db"):
        best = rows[rows[measure].argmax()]
        assert best["range_m"] == pytest.approx(153_600, abs=300)
        assert (best["doppler_hz"], best["bearing_deg"]) == pytest.approx((156, 13), abs=3)
    said = cli("replay", data / "stap3001v1.mat", *flags, "--out", tmp_path / "jammer")
    assert "barrage jammer at a bearing of 40°" in said and "tracks need more" in said


@pytest.mark.parametrize(
    ("change", "overrides", "cause"),
    [
        (lambda x: x * np.array([1, 1, 0, 1])[:, None], {}, "Channel 3 is dead"),
        (lambda x: x * np.array([1, np.nan, 1, 1])[:, None], {}, "Channel 2 is dead"),
        (lambda x: x[:, [0, 1, 1]], {}, "copies another"),
        (lambda x: x.swapaxes(1, 2), {}, "32 channels of 10 pulses.*limit of 256"),
        (lambda x: x.swapaxes(0, 1), {}, "channels is past the limit"),
        (lambda x: x[:, 0], LINE, "element_spacing is for several channels"),
        (lambda x: x, {"model.eta": 20}, "under the 40 samples"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(change, overrides, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.detect(change(jammed_array()[:2000]), 1000, overrides=overrides)


def test_an_element_with_only_noise_is_named():
    pulses = jammed_array()[:3000]
    pulses[:, 3] = 0.1 * noise(np.random.default_rng(0), 3000, 32)
    notices = streamproc.detect(pulses, 1000, overrides=LINE).notices
    assert any(re.match(r"Channel 4 is \d+ dB weaker", text) for text in notices)


def test_a_run_its_recording_its_parts_and_its_calibration_agree(tmp_path):
    config = sea(**SCENE) | {"recorder": {"input": "source"}}
    streamproc.run(config, tmp_path / "whole", processes=False)
    whole = streamproc.open_run(tmp_path / "whole")
    assert whole.summary["tracks"][0]["bearing_deg"] == pytest.approx(20, abs=1)
    cli("replay", *(tmp_path / "whole").glob("rec*.h5"), "--out", tmp_path / "again")
    stored = {"calibration.file": tmp_path / "whole/calibration.h5"}
    streamproc.run(sea(**SCENE), tmp_path / "split", {"run.split": 2, "run.batch_frames": 7})
    streamproc.run(sea(**SCENE), tmp_path / "stored", stored, processes=False)
    for name in ("again", "split", "stored"):
        other = streamproc.open_run(tmp_path / name)
        for column in ("frame", "bin", "bearing_deg"):
            np.testing.assert_allclose(
                other.detections[column], whole.detections[column], atol=0.11
            )
            np.testing.assert_allclose(other.tracks[column], whole.tracks[column], atol=0.11)
    with pytest.raises(StreamprocError, match=r"source\.n_channels=3 \(this run has 1\)"):
        streamproc.run(sea(), tmp_path / "one", stored)
    assert load_calibration(stored["calibration.file"]).quiet.shape == (3, 3)
    assert whole.plot().axes[0].get_xlim() == pytest.approx((0, 2))
    cli("report", tmp_path / "whole")
    page = (tmp_path / "whole/report.html").read_text()
    assert all(words in page for words in ("Bearing (°)", "Bearing against", "after adaptation"))


def test_a_producer_sends_channels_and_another_count_is_refused(tmp_path, start):
    pulses, address = add_echo(jammed_array(16, 4), 5, response(-15), 300, 0), free_address()
    source = f'type = "live"\naddress = "{address}"\nn_bins = 16\nn_channels = 4\n'
    rest = 'element_spacing = 0.5\noverflow = "block"\n[calibration]\nseconds = 2\n'
    (tmp_path / "live.toml").write_text(f"[source]\n{source}{rest}")
    run = start("run", tmp_path / "live.toml", "--out", tmp_path / "run")
    with streamproc.Publisher(address) as publisher:
        assert publisher.wait(120)
        publisher.send(pulses[:10, :3])
        for piece in np.array_split(pulses, 37):
            publisher.send(piece)
    assert "it has 3 channels, and source.n_channels is 4" in run.finish()
    (track,) = streamproc.open_run(tmp_path / "run").summary["tracks"]
    assert (track["bin"], track["bearing_deg"]) == pytest.approx((5, -15), abs=0.5)


@pytest.mark.parametrize("name", ["b-glrt-i", "ca-cfar", "os-cfar"])
def test_other_detectors_see_an_array_too(name):
    overrides = {"detector.name": name, "source.barrages": [], "normalise.method": "none"}
    scores = list(streamproc.iterate(sea(**SCENE), overrides))
    crossed = np.concatenate([(own.statistic > own.thresholds)[:, 5].any(axis=1) for own in scores])
    assert crossed.mean() > 0.9


def test_a_study_takes_channels(tmp_path):
    (tmp_path / "pols.toml").write_text(
        'study = { detectors = ["b-rao-i"], trials = 1000 }\n'
        'source = { type = "synthetic", seconds = 6, n_bins = 16, n_channels = 2 }\n'
        'inject = { snr_db = { first = 0, last = 30, step = 15 }, doppler = "outside" }\n'
    )
    cli("study", tmp_path / "pols.toml", "--out", tmp_path, "--workers=1")
    pds = np.genfromtxt(tmp_path / "pd.csv", delimiter=",", names=True)["pd"]
    assert pds[0] < 0.1 and pds[-1] > 0.95
