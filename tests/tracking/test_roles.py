"""The tracker on plots that the tests make themselves, with no sample behind them."""

import dataclasses

import numpy as np
import pytest

import streamproc
from harness import k_clutter, noise, sea
from streamproc import StreamprocError
from streamproc.tracking.picture import MOST_TARGETS, TrackPicture
from streamproc.tracking.records import PLOT, Radar, Scan
from streamproc.tracking.settings import TrackerSettings

LEVEL = 25.0
HALF_WAVE = 0.016


def picture_of(n_bins):
    radar = Radar(15.0, 0.0, 15.0 * (n_bins + 1), 1000.0, HALF_WAVE, 60.0)
    return TrackPicture(radar, LEVEL, TrackerSettings())


def advance(picture, index, ranges, dopplers, log_ratio, looked=True, worth=1.0):
    """Take one step of 0.2 s, which has one scan."""
    plots = np.full(len(ranges), np.nan, PLOT)
    plots["range_m"] = ranges
    plots["extent_m"] = 15
    plots["doppler_hz"] = dopplers
    plots["doppler_error_hz"] = 5
    plots["log_ratio"] = log_ratio
    plots["worth"] = worth
    seconds = 0.2 * index
    coverage = None if looked else lambda ranges: np.zeros(len(ranges), bool)
    picture.add("test", Scan(seconds, 0.2, 0.2, -1.0, 40.0, plots), coverage)
    picture.fuse(seconds - 0.1, seconds)
    return picture.targets


@pytest.mark.parametrize("worth, n_plots", [(1, 7), (0.5, 13)])
def test_a_track_is_confirmed_when_its_plots_ratios_add_up_to_the_level(worth, n_plots):
    """The first plot counts half: 2 + 6 × 4 and 1 + 12 × 2 are the first sums to reach 25."""
    picture = picture_of(32)
    counts = [len(advance(picture, index, [225], [0], 4.0, worth=worth)) for index in range(20)]
    assert counts.index(1) + 1 == n_plots


@pytest.mark.parametrize("looked", [True, False])
def test_a_track_that_is_not_measured_coasts_and_ends_in_its_time(looked):
    picture = picture_of(32)
    for index in range(20):
        targets = advance(picture, index, [225], [0], 4.0)
    assert targets["coasting"].tolist() == [False]
    later = [advance(picture, index, [], [], 0, looked) for index in range(20, 90)]
    assert all(targets["coasting"].all() for targets in later[3:])
    assert len(later[29]) == 1
    assert len(later[60]) == 0


@pytest.mark.parametrize("looked, is_seen", [(True, False), (False, True)])
def test_a_place_that_is_not_looked_at_costs_its_track_nothing(looked, is_seen):
    picture = picture_of(32)
    for index in range(20):
        advance(picture, index, [225], [0], 4.0)
    for index in range(20, 35):
        advance(picture, index, [], [], 0, looked)
    (target,) = advance(picture, 35, [225], [0], 4.0)
    assert target["coasting"] != is_seen


@pytest.mark.parametrize("speed", [-36.0, -19.0, -7.0, 0.5, 6.4, 12.0, 20.0])
def test_the_fold_holds_while_a_target_steps_from_bin_to_bin(speed):
    picture = picture_of(400)
    doppler = (-speed / HALF_WAVE + 500) % 1000 - 500
    rates = []
    for index in range(150):
        range_m = 15 * round((3007 + 0.2 * index * speed) / 15)
        rates += advance(picture, index, [range_m], [doppler], 40.0)["rate_m_s"].tolist()
    assert picture.n_numbered == 1
    np.testing.assert_allclose(rates[15:], speed, atol=0.01)


def test_it_holds_its_most_tracks_and_knows_of_more():
    count = MOST_TARGETS + 100
    picture = picture_of(4 * count)
    for index in range(3):
        targets = advance(picture, index, 15 + 60.0 * np.arange(count), 0, 15.0)
    assert len(targets) == picture.n_numbered == 4096
    assert picture.overflowed


class FarOnly(streamproc.TrackRoles):
    def initiate(self, scan):
        return np.where(scan.plots["range_m"] > 1200, super().initiate(scan), 0)


class Hasty(streamproc.TrackRoles):
    def score(self, tracks, scan, found, looked):
        super().score(tracks, scan, found._replace(log_ratios=4 * found.log_ratios), looked)


def test_a_user_replaces_a_role_on_a_table():
    seconds = np.repeat(np.arange(30.0), 2)
    plots = {"seconds": seconds, "range_m": np.tile([900, 1500], 30) + 2 * seconds}
    usual, far, hasty = (
        streamproc.track(plots, overrides={"tracks.roles": roles}).summary["tracks"]
        for roles in (None, FarOnly, Hasty)
    )
    assert len(usual) == 2
    assert [track["first_range_m"] > 1200 for track in far] == [True]
    assert hasty[0]["start_seconds"] < usual[0]["start_seconds"]


def test_a_user_replaces_a_role_in_a_chain_of_processes(tmp_path):
    targets = [{"bin": bin_, "doppler_hz": 230, "snr_db": 10} for bin_ in (4, 20)]
    config = sea(seconds=3, n_bins=24, targets=targets)
    summary = streamproc.run(config, tmp_path, {"tracks.roles": FarOnly})
    assert [round(track["bin"]) for track in summary["tracks"]] == [20]


@pytest.mark.parametrize("given, cause", [("Nobody", "Nobody"), (dict, "subclass")])
def test_what_is_no_set_of_roles_is_refused(given, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.track({"seconds": [0], "range_m": [5]}, overrides={"tracks.roles": given})


@pytest.mark.parametrize(
    "method, result",
    [("initiate", None), ("initiate", [1, 2, 3]), ("associate", None), ("associate", (1, 2, 3, 4))],
)
def test_a_role_that_returns_nonsense_is_named(method, result):
    roles = type("Odd", (streamproc.TrackRoles,), {method: lambda *_: result})
    with pytest.raises(StreamprocError, match=f"tracks.roles: {method}"):
        streamproc.track({"seconds": [0, 1], "range_m": [5, 6]}, overrides={"tracks.roles": roles})


def test_a_tone_in_every_bin_is_no_target():
    rng = np.random.default_rng(3)
    pulses = noise(rng, 10_000, 32)
    pulses[4000:] += 30 * noise(rng, 32) * np.exp(2j * np.pi * 0.31 * np.arange(6000))[:, None]
    chosen = {"tracks.input": "looks", "calibration.seconds": 3}
    assert not streamproc.detect(pulses, 1000, overrides=chosen).summary["tracks"]


class Lookout(streamproc.Stage):
    """Someone on deck, who reports a boat twice a second and knows no Doppler."""

    takes = streamproc.Frames
    gives = streamproc.Plots

    def process(self, batch):
        frames = np.arange(batch.span.first_frame, batch.span.stop)
        seconds = frames[frames % 50 == 49] / 100 - 0.24
        yield streamproc.Plots(
            batch.span,
            evidence="lookout",
            scan_seconds=seconds,
            scan_durations=np.full(len(seconds), 0.5),
            miss_log_ratios=np.full(len(seconds), -2.0),
            scan=np.arange(len(seconds)),
            range_m=1060 + 4 * seconds,
            log_ratio=np.full(len(seconds), 6.0),
            bearing_deg=np.full(len(seconds), 350.0),
        )


@pytest.mark.parametrize("processes", [False, True])
def test_a_users_own_evidence_joins_the_rest(tmp_path, processes):
    target = {"bin": 12, "doppler_hz": 230, "snr_db": 10}
    config = sea(seconds=8, targets=[target], bearing=10) | {"lookout": {"type": Lookout}}
    summary = streamproc.run(config, tmp_path, processes=processes)
    assert [track["evidence"] for track in summary["tracks"]] == ["frames", "lookout"]
    rows = streamproc.open_run(tmp_path).tracks
    boat = rows[rows["track"] == 2]
    assert boat["seconds"][0] < 3.5 and set(boat["bearing_deg"]) == {350}
    assert set(rows["bearing_deg"][rows["track"] == 1]) == {10}
    np.testing.assert_allclose(boat["range_m"], 1060 + 4 * boat["seconds"], atol=4)


def test_the_tracker_is_given_nothing_but_plots():
    class Spy(streamproc.Stage):
        takes = gives = streamproc.Plots

        def process(self, batch):
            arrays = [value for value in vars(batch).values() if isinstance(value, np.ndarray)]
            assert not any(map(np.iscomplexobj, arrays))
            yield dataclasses.replace(batch, range_m=batch.range_m + 30)

    pulses = k_clutter(12, 8)
    pulses[:, 4] += 0.1 * np.exp(2j * np.pi * 0.3 * np.arange(8000))
    chosen = {"spy.type": Spy, "spy.input": "looks", "tracks.input": "spy"}
    (track,) = streamproc.detect(pulses, 1000, overrides=chosen).summary["tracks"]
    assert round(track["bin"]) == 7


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"scan": np.array([3])}, "positions among the 1 scans"),
        ({"range_m": np.array([np.nan])}, "range_m must be finite"),
        ({"doppler_hz": np.zeros(2)}, "doppler_hz"),
        ({"seen": np.ones((1, 3), bool)}, "3 bins in `seen`, and the swath has 14"),
    ],
)
def test_plots_that_make_no_sense_are_refused(tmp_path, change, cause):
    class Wrong(Lookout):
        def process(self, batch):
            for plots in super().process(batch):
                yield dataclasses.replace(plots, **change) if len(plots.scan) else plots

    config = sea() | {"lookout": {"type": Wrong}, "run": {"batch_frames": 50}}
    with pytest.raises(StreamprocError, match=cause):
        streamproc.run(config, tmp_path, processes=False)


def test_a_users_stage_that_is_named_like_some_evidence_keeps_its_name(tmp_path):
    class Double(streamproc.Stage):
        takes = gives = streamproc.Frames

        def process(self, batch):
            yield dataclasses.replace(batch, samples=2 * batch.samples)

    summary = streamproc.run(sea() | {"power": {"type": Double}}, tmp_path, processes=False)
    assert {"power", "tracks-power", "looks"} <= summary["stages"].keys() and summary["tracks"]


def test_a_target_whose_sidelobes_fill_every_bin_is_not_taken_for_a_jammer():
    pulses = noise(np.random.default_rng(4), 8000, 32)
    tone = 1000 * np.exp(2j * np.pi * 0.11 * np.arange(4000))
    pulses[4000:] += np.outer(tone, np.sinc(np.arange(32) - 12.3))
    chosen = {"tracks.input": "looks", "calibration.seconds": 3}
    (track,) = streamproc.detect(pulses, 1000, overrides=chosen).summary["tracks"]
    assert round(track["bin"]) == 13 and track["start_seconds"] < 6
