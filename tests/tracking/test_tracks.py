import json
from datetime import datetime, timedelta

import h5py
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
import streamproc_replay
from harness import add_target, built, cli, k_clutter, noise, sea
from streamproc.io.sinks.track_list import TrackList


def tracks(pulses, **overrides):
    return streamproc.detect(pulses, 1000, overrides=overrides)


def test_targets_that_move_and_cross_from_the_first_frame_keep_one_track_each():
    targets = [(6, 1, -310, -8, 1.0), (30, 3, 190, -8, -1.0), (17, 2, 47, 15, 0.0)]
    pulses, origin = k_clutter(36, 24), datetime(1970, 1, 1)
    for first, extent, hertz, level, speed in targets:
        add_target(pulses, first, extent, hertz, level, bins_per_second=speed)
    rows = tracks(pulses).tracks

    def state(kind, seconds, *vector):
        return kind(np.array(vector)[:, None], origin + timedelta(seconds=round(seconds, 2)))

    ours = {
        Track(
            [
                state(State, r["seconds"], r["bin"], r["doppler_hz"] / 30)
                for r in rows[rows["track"] == n]
            ]
        )
        for n in np.unique(rows["track"])
    }
    truths = {
        GroundTruthPath(
            [
                state(GroundTruthState, t, first + (extent - 1) / 2 + speed * t, hertz / 30)
                for t in np.arange(0.19, 24, 0.2)
            ]
        )
        for first, extent, hertz, _, speed in targets
    }
    manager = MultiManager([SIAPMetrics(Euclidean([0]), Euclidean([1]))], TrackToTruth(2))
    manager.add_data({"tracks": ours, "groundtruth_paths": truths})
    siap = {
        name: metric.value for name, metric in manager.generate_metrics()["siap_generator"].items()
    }
    assert len(ours) == 3 and siap["SIAP Rate of Track Number Change"] == 0
    assert siap["SIAP Completeness"] > 0.95 and siap["SIAP Spuriousness"] < 0.01
    assert siap["SIAP Ambiguity"] == 1 and siap["SIAP Position Accuracy"] < 0.4


def test_a_track_is_confirmed_at_once_coasts_through_a_fade_and_ends():
    pulses = k_clutter(16, 40, shape=0.2)
    for when in (slice(12_000, 18_000), slice(21_000, 26_000)):
        add_target(pulses, 8, 1, 390, 20, when)
    result = tracks(pulses)
    (track,), rows = result.summary["tracks"], result.tracks
    assert 12 < track["start_seconds"] < 13 and track["end_seconds"] == pytest.approx(26, abs=0.3)
    assert (track["bin"], round(track["doppler_hz"])) == (8, 390)
    assert track["strength_db"] == pytest.approx(20, abs=2)
    assert np.diff(rows["seconds"]).max() < 0.5 and 28 < rows["seconds"][-1] < 33
    assert rows["coasting"][(rows["seconds"] > 18.5) & (rows["seconds"] < 21)].all()


def test_a_target_too_weak_to_be_reported_often_is_still_tracked():
    result = tracks(add_target(k_clutter(16, 40), 8, 1, -350, -21, slice(15_000, None)))
    (track,), rows = result.summary["tracks"], result.detections
    assert track["start_seconds"] < 20 and abs(track["bin"] - 8) < 1 and track["end_seconds"] > 38
    assert np.count_nonzero((rows["bin"] == 8) & (rows["seconds"] > 15)) < 0.25 * 2500


def test_a_track_outlives_a_gap_in_the_stream(tmp_path):
    class Gapped(streamproc.Stage):
        takes = gives = streamproc.Frames

        def process(self, batch):
            if not 700 <= batch.span.first_frame < 1000 or batch.span.n_frames > 50:
                yield batch

    target = {"bin": 3, "doppler_hz": 230, "snr_db": 10, "bins_per_second": 0.5}
    config = sea(seconds=14, targets=[target]) | {"gap": {"type": Gapped}}
    summary = streamproc.run(config, tmp_path, {"run.batch_frames": 50}, processes=False)
    (track,) = summary["tracks"]
    assert summary["dropped_frames"] == 300 and track["end_seconds"] > 13.5


@pytest.mark.parametrize("chosen", [{"run.batch_frames": 7}, {"run.split": 2}])
def test_tracks_depend_on_neither_batches_nor_splitting(tmp_path, chosen):
    config = sea(
        seconds=4, n_bins=24, targets=[{"bin": 10, "doppler_hz": 230, "bins_per_second": 1}]
    )
    streamproc.run(config, tmp_path / "loop", processes=False)
    streamproc.run(config, tmp_path / "links", chosen)
    one, other = ((tmp_path / name / "tracks.csv").read_text() for name in ("loop", "links"))
    assert one == other and one.count("\n") > 15
    with h5py.File(tmp_path / "links/track-pulses.h5") as file:
        assert file["1/pulses"].shape == (one.count("\n") - 1, 200)


def test_noise_is_answered_with_no_target_and_what_chance_gives(tmp_path):
    np.save(tmp_path / "noise.npy", noise(np.random.default_rng(0), 30_000, 14))
    said = cli("replay", tmp_path / "noise.npy", "--out", tmp_path / "run")
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert "No target found" in said and summary["tracks"] == []
    assert summary["detections"] == pytest.approx(summary["chance_detections"], rel=0.3)


def test_the_rate_of_false_tracks_sets_the_level():
    counts = [
        len(tracks(k_clutter(16, 40), **{"tracks.false_per_hour": rate}).summary["tracks"])
        for rate in (1, 1e4)
    ]
    assert counts[0] == 0 < counts[1] < 2e4 * 40 / 3600


def test_without_the_stage_or_with_too_little_to_see_no_absence_is_claimed(tmp_path):
    off = streamproc.run(sea(), tmp_path / "off", {"tracks.enabled": False}, processes=False)
    assert not off["tracking"] and "tracks" not in off["stages"]
    for shape, cause in [((3000, 14), "shorter than the 5 s"), ((30_000, 1), "one range bin")]:
        result = tracks(noise(np.random.default_rng(0), *shape))
        assert cause in result.summary["caveat"] and cause in str(result.notices)
        assert "cannot tell" in (page := result._repr_html_()) and "No target found" not in page


def series(data, name, column=0, **options):
    return streamproc_replay.load(data / name, **options).samples[:, column]


@pytest.mark.parametrize("scale, copies", [(1, {}), (1, {5: 0.2, 6: 0.5, 8: 0.4}), (0.3, {})])
def test_the_real_sphere_is_found_blind_and_held(data, scale, copies):
    both = streamproc_replay.load(data / "dartmouth40_two_bins.cdf", correction="pooled").samples
    sphere, clutter = ((both - both.mean(axis=0)) / both[:, 1].std()).T
    pulses = built(clutter, 14)
    pulses[:, 6] = scale * sphere[: len(pulses)] + (scale < 1) * pulses[:, 6]
    for bin_, share in copies.items():
        pulses[:, bin_ - 1] += share * sphere[: len(pulses)]
    result = tracks(pulses)
    (track,), rows = result.summary["tracks"], result.tracks
    assert track["start_seconds"] < 5 and abs(track["doppler_hz"]) < 50
    assert np.count_nonzero(abs(rows["bin"] - 7) < 1.5) * 0.2 > 0.9 * 131


@pytest.mark.parametrize(
    "name, column, options",
    [
        ("hi.zip", 0, {}),
        ("dartmouth17_two_bins.cdf", 0, {}),
        ("dartmouth40_two_bins.cdf", 1, {}),
        ("grimsby105_one_bin.CDF", 0, {"pol": "hh"}),
        ("grimsby105_one_bin.CDF", 0, {"pol": "vv"}),
    ],
)
def test_real_clutter_gives_no_track(data, name, column, options):
    """The second bin of #17 is left out. Its troughs show lines, and something may be afloat."""
    pulses = built(series(data, name, column, **options), 14)
    assert tracks(pulses).summary["tracks"] == []


def test_a_track_inside_the_band_of_a_real_sea_ends_when_its_target_goes(data):
    pulses = built(series(data, "hi.zip"), 14)[:100_000]
    result = tracks(add_target(pulses, 7, 1, 80, 18, slice(40_000, 48_000)))
    (track,) = result.summary["tracks"]
    assert 40 < track["start_seconds"] < 46 and result.tracks["seconds"][-1] < 70


def test_a_clear_tone_is_tracked_even_in_one_bin():
    pulses = add_target(k_clutter(16, 40)[:, :1], 1, 1, -300, 10, slice(20_000, None))
    (track,) = tracks(pulses).summary["tracks"]
    assert 20 < track["start_seconds"] < 21.5 and track["end_seconds"] > 39


def on_swell(targets, **source):
    scene = {"clutter": "swell", "carrier": 9.39e9, "range_response": "tapered", "n_bins": 24}
    return sea(**scene | {"seconds": 12, "targets": targets} | source)


def test_speed_is_unfolded_and_the_range_rate_is_positive_going_away(tmp_path):
    fast = {"bin": 22, "course": [[0, 1270]], "snr_db": 10, "swerling": 0}
    away = {"bin": 3, "course": [[0, -250]], "snr_db": 0, "swerling": 1}
    streamproc.run(on_swell([fast, away]), tmp_path, processes=False)
    rows, half_wave = streamproc.open_run(tmp_path).tracks, 299_792_458 / 9.39e9 / 2
    last = np.sort(rows[rows["frame"] == rows["frame"][-1]], order="doppler_hz")
    np.testing.assert_allclose(last["doppler_hz"], [-250, 270], atol=4)
    np.testing.assert_allclose(last["speed_m_s"], half_wave * np.array([-250, 1270]), atol=0.1)
    np.testing.assert_allclose(last["range_rate_m_s"], -last["speed_m_s"], atol=0.011)
    assert rows["confidence"][0] >= 0.5 and last["confidence"].min() > 0.9


def test_without_a_carrier_the_range_rate_comes_from_the_motion():
    result = tracks(add_target(k_clutter(), 8, 1, 300, 10, bins_per_second=0.8))
    assert result.tracks["range_rate_m_s"][20:].mean() == pytest.approx(0.8 * 15, rel=0.05)
    assert np.isnan(result.tracks["speed_m_s"]).all()


def test_land_is_listed_apart_and_a_float_beside_it_is_tracked(tmp_path):
    float_ = {"bin": 15, "snr_db": 0, "swerling": 1, "bob_hz": 25}
    summary = streamproc.run(
        on_swell([float_], land="17-24", land_db=30), tmp_path, processes=False
    )
    assert [round(track["bin"]) for track in summary["tracks"]] == [15]
    assert [(own["first_bin"], own["last_bin"]) for own in summary["fixed_echoes"]] == [(17, 24)]
    assert "Their bins are 17-24" in streamproc.open_run(tmp_path)._repr_html_()


def test_more_targets_than_there_is_room_for_give_a_notice(monkeypatch):
    for module in ("picture", "stage"):
        monkeypatch.setattr(f"streamproc.tracking.{module}.MOST_TARGETS", 2)
    pulses = k_clutter()
    for first, hertz in [(8, 200), (20, -300), (35, 400)]:
        add_target(pulses, first, 1, hertz, 0)
    result = tracks(pulses)
    assert len(result.summary["tracks"]) == 2 and str(result.notices).count("over 2 targets") == 1


def test_a_summary_lists_every_track_that_is_still_going():
    roster, row = TrackList(), {"time": "", "range_m": 0, "coasting": 0, "bin": 1}
    roster.add([row | {"track": number, "seconds": 1} for number in range(3000)])
    assert len(roster.tracks()) == 3000
    roster.add([row | {"track": 5, "seconds": 2}])
    assert len(numbers := [track["track"] for track in roster.tracks()]) == 1000 and 5 in numbers


def test_the_sphere_is_found_in_its_own_file_of_two_bins(data, tmp_path):
    cli("replay", data / "dartmouth40_two_bins.cdf", "--out", tmp_path)
    (track,) = streamproc.open_run(tmp_path).summary["tracks"]
    assert track["start_seconds"] < 5 and track["end_seconds"] > 125 and track["bin"] < 1.2


@pytest.mark.parametrize("dead", [0, np.nan])
def test_a_track_is_not_seen_in_the_dark(dead):
    pulses = add_target(noise(np.random.default_rng(0), 20_000, 16), 8, 1, 130, 10)
    pulses[6000:] = dead
    rows = tracks(pulses).tracks
    assert set(rows["track"]) == {1}
    assert rows["seconds"][rows["coasting"] == 0][-1] < 6.5
    assert np.diff(rows["confidence"][rows["coasting"] == 1]).max() < 0
    assert rows["seconds"][-1] < 6 + 12


def test_a_faint_target_keeps_its_own_bearing_after_it_has_gone():
    pulses = noise(np.random.default_rng(2), 16_000, 8, 12)
    steering = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(10)))
    pulses[:8000, :, 5] += 0.12 * np.outer(np.exp(2j * np.pi * 0.21 * np.arange(8000)), steering)
    (track,) = tracks(pulses, **{"source.element_spacing": 0.5}).summary["tracks"]
    assert track["end_seconds"] < 8.6
    assert track["bearing_deg"] == pytest.approx(10, abs=2.5)
