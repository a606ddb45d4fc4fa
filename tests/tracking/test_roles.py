"""The tracker on plots that the tests make themselves, with no sample behind them."""

import dataclasses

import numpy as np
import pytest

import streamproc
from harness import k_clutter, noise, sea
from streamproc import StreamprocError
from streamproc.tracking.inbox import FrameReports, Origin, Report, Step
from streamproc.tracking.plots import PLOT
from streamproc.tracking.scales import radar_of
from streamproc.tracking.tracker import MOST_TRACKS, MultiTargetTracker

LEVEL = 25.0


def tracker_of(n_bins):
    bins = np.arange(1, n_bins + 1)
    stream = streamproc.Stream("plots", 1000.0, bins, 15.0 * bins)
    return MultiTargetTracker(radar_of(stream, 10), LEVEL)


def advance(tracker, index, places, dopplers, log_ratio, seen=True):
    """Take one step of 0.2 s, which has one scan."""
    n_bins = tracker.radar.n_bins
    plots = np.zeros(len(places), PLOT)
    for name in ("bearing", "sea", "path_log_ratio", "fixed_since"):
        plots[name] = np.nan
    plots["place"] = places
    plots["doppler"] = dopplers
    plots["log_ratio"] = log_ratio
    plots["width"] = plots["power"] = plots["doppler_variance"] = 1
    seconds = 0.2 * index + 0.1
    scan = Report(Origin("test", ""), 0, seconds, 0.2, -1.0, np.full(n_bins, seen), plots)
    frames = FrameReports(None, 20 * index, np.ones((20, n_bins), bool), np.zeros(0, PLOT))
    tracker.advance(Step(frames, [scan]))


def test_a_track_is_confirmed_when_its_plots_ratios_add_up_to_the_level():
    tracker = tracker_of(32)
    counts = []
    for index in range(10):
        advance(tracker, index, [15], [200], log_ratio=4.0)
        counts.append(len(tracker.confirmed))
    # Six plots have only 24 between them. A plot's fit can take a little from it.
    assert counts[5] == 0 and counts[7] == 1


@pytest.mark.parametrize("seen, n_left", [(True, 0), (False, 1)])
def test_a_bin_that_is_not_looked_at_costs_its_track_nothing(seen, n_left):
    tracker = tracker_of(32)
    for index in range(20):
        advance(tracker, index, [15], [200], log_ratio=4.0)
    for index in range(20, 150):
        advance(tracker, index, [], [], 0, seen)
    assert (len(tracker.confirmed), tracker.n_confirmed) == (n_left, 1)


def test_it_holds_its_most_tracks_and_knows_of_more():
    count = MOST_TRACKS + 100
    tracker = tracker_of(count)
    dopplers = 900 * (0.381966 * np.arange(count) % 1) - 450
    for index in range(3):
        advance(tracker, index, np.arange(count), dopplers, log_ratio=15.0)
    assert len(tracker.confirmed) == tracker.n_confirmed == 4096 and tracker.overflowed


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
