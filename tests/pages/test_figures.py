"""What is drawn, against what was put in."""

import numpy as np
import pytest

import streamproc
from streamproc.io.sinks.folder import Sink
from streamproc.io.storage import runs
from streamproc.pages import charts, reading, timeline
from streamproc.pages.clutter import measure_clutter, spectrum
from streamproc.pages.range_time import draw_lane
from streamproc.runtime.messages import End


def load(folder):
    with reading.Datasets(folder / runs.STATISTICS) as data:
        found = reading.DetectionFile(folder / runs.DETECTIONS)
        line = timeline.Timeline(data, found, runs.read_summary(folder))
        return line, measure_clutter(data, line, split=False)


def record(folder, scene, *messages, **settings):
    sink = scene.make(Sink, folder, **settings)
    sink.open()
    scene.tell(sink, scene.setup, *messages)
    sink.close()
    return load(folder)[0]


def drawn(line):
    """The picture's axes and the trace's."""
    return draw_lane(line, line.lanes["detector"], 12, {}).axes[:2]


def curves(axes):
    return {curve.get_label(): curve.get_data() for curve in axes.lines}


def test_the_demos_marks_follow_its_configured_targets(demo):
    picture, _ = drawn(load(demo)[0])

    def off_track(seconds, heights):
        middles = [
            16.5 - 0.26 * seconds,
            np.where(seconds > 1.95, 50 + 0.17 * (seconds - 2), np.inf),
            np.where(abs(seconds - 10.5) < 4.55, 32, np.inf),
        ]
        return np.abs(heights + 1 - middles).min(axis=0)

    dots = off_track(*np.asarray(picture.collections[0].get_offsets()).T)
    assert len(dots) > 1500
    assert np.mean(dots < 2) > 0.94
    assert np.nanmax(off_track(*curves(picture)["true target"])) < 2.6


def test_the_demos_rate_without_targets_is_its_true_false_alarm_rate(demo):
    lines = curves(charts.draw_rate_in_time(load(demo)[0], 12).axes[0])
    (tally,) = runs.read_summary(demo)["detectors"]
    achieved = tally["truth"]["achieved_pfa"] / tally["pfa"]
    assert lines["without targets"][1].mean() == pytest.approx(achieved, rel=0.3)
    assert lines["all crossings"][1].min() > 100


def test_the_demos_spectrum_and_amplitude_law_are_those_of_its_sea(demo):
    clutter = load(demo)[1]
    spectra = curves(charts.draw_spectrum(clutter, np.zeros(1)).axes[0])
    for label, hertz, level in (("as received", -300, 30), ("interference removed", 40, 0)):
        frequencies, levels = spectra[label]
        assert frequencies[levels.argmax()] == pytest.approx(hertz, abs=10)
        assert levels.max() == pytest.approx(level, abs=1.5)

    laws = curves(charts.draw_amplitudes(clutter).axes[0])
    above_2 = {label: np.interp(2, np.sort(x), np.sort(y)[::-1]) for label, (x, y) in laws.items()}
    k_law = (1 + 2 * np.sqrt(6)) * np.exp(-2 * np.sqrt(6))  # of shape 1.5
    assert above_2["before normalisation"] == pytest.approx(k_law, rel=0.25)
    assert above_2["Rayleigh"] == pytest.approx(np.exp(-4), rel=0.01)
    assert clutter.amplitudes["after normalisation"].max() < 3.1


def test_a_unit_tone_peaks_at_its_frequency_and_0_db():
    levels = spectrum(np.exp(2j * np.pi * 0.25 * np.arange(16))[None])
    assert np.nanargmax(levels) == 0.75 * len(levels)
    assert np.nanmax(levels) == pytest.approx(0, abs=1e-9)


def test_a_jammers_rounding_error_is_not_passed_off_as_clutter(tmp_path):
    streamproc.run("demo", tmp_path, {"source.inr_db": 200, "source.seconds": 1}, processes=False)
    assert list(load(tmp_path)[1].amplitudes) == ["after normalisation"]


@pytest.mark.parametrize(
    ("has_truth", "label", "rate"), [(1, "Achieved Pfa", 2e-4), (0, "Crossing rate", 0.05)]
)
def test_a_rate_is_called_a_pfa_only_with_the_truth(has_truth, label, rate):
    tally = {"stage": "s", "detector": "d", "pfa": 1e-4, "tests": 10**6, "crossing_rate": 0.05}
    axes = charts.draw_rates([tally | {"truth": {"achieved_pfa": 2e-4}}], has_truth).axes[0]
    assert axes.get_ylabel() == label
    assert np.ravel(curves(axes)["d"]).tolist() == [1e-4, rate]


def test_bins_that_are_not_adjacent_keep_their_ranges(tmp_path, script):
    scene = script([*range(1, 5), *range(31, 35)])
    scores = (scene.arm(), scene.scores(0, 20, [(7, 31)], power=10.0 ** np.arange(8)))
    picture, _ = drawn(record(tmp_path, scene, *scores, End(20)))
    metres = [float(label.get_text()) for label in picture.get_yticklabels()]
    [[seconds, height]] = picture.collections[0].get_offsets()
    assert seconds == pytest.approx(0.075)
    assert np.interp(height, picture.get_yticks(), metres) == pytest.approx(15 * 32.5, abs=1)
    assert picture.images[0].get_array()[:, 0].tolist() == pytest.approx(range(0, 80, 10))


def test_sampling_a_large_run_hides_no_detection(tmp_path, script, monkeypatch):
    monkeypatch.setattr(timeline, "MOST_VALUES", 50_000)
    monkeypatch.setattr(reading, "_SAMPLED_PIECES", 100)
    scene, hits = script(range(1, 2049)), [(1, 1), (803, 1000), (1700, 2045)]
    line = record(tmp_path, scene, scene.arm(), scene.scores(0, 1701, hits), End(1701))
    picture, trace = drawn(line)
    assert line.intensity.shape == (567, 256)
    assert np.isnan(line.intensity).any()  # so it was a sample
    errors = picture.collections[0].get_offsets() - (np.array(hits) + 0.5) * [0.01, 1]
    assert (np.abs(errors) <= [0.015, 4]).all()
    seconds, peaks = curves(trace)["largest test"]
    assert seconds[peaks > 1] == pytest.approx([0.015, 8.035, 17.005], abs=0.015)


@pytest.mark.parametrize("statistics", [True, False])
def test_a_hundred_swaps_a_drop_and_a_restart_are_placed(tmp_path, script, statistics):
    scene, messages = script(), []
    for swap in range(101):
        messages += [scene.arm(f"d{swap % 3}", threshold=swap + 1.0), scene.scores(4 * swap, 4)]
    messages += [scene.scores(410, 10)]
    messages += [scene.scores(420, 10, [(425, 3)], epoch=5.0, stretch=1), End(432)]
    line = record(tmp_path, scene, *messages, statistics=statistics)
    _, trace = drawn(line)
    swaps, drops, restarts = ([x for (x, _), _ in c.get_segments()] for c in trace.collections)
    assert swaps == pytest.approx(0.04 * np.arange(1, 101))
    assert drops == pytest.approx(0.01 * (np.r_[404:410, 430:432] + 0.5))
    assert restarts == pytest.approx([4.2])
    peaks = curves(trace)["largest test"][1]
    assert peaks[425] == 3
    assert (peaks[:404] == 0.5).all() == statistics  # each against the threshold of its time


def test_a_crossing_is_above_one_whatever_the_signs():
    statistic, threshold = np.random.default_rng(0).integers(-3, 4, (2, 200)).astype(float)
    assert ((timeline.over_threshold(statistic, threshold) > 1) == (statistic > threshold)).all()


def test_a_target_stands_out_from_a_long_runs_false_alarms(tmp_path, script):
    scene = script()
    hits = [(frame, 2) for frame in range(9600)]
    hits += [(frame, (7, 12)[frame % 2]) for frame in range(0, 9600, 7)]
    line = record(tmp_path, scene, scene.arm(), scene.scores(0, 9600, hits))
    dots = drawn(line)[0].collections[0]
    on_track, opacity = dots.get_offsets()[:, 1] == 2.5, dots.get_alpha()
    assert on_track.sum() == 800
    assert opacity[on_track].min() > 1.6 * opacity[~on_track].max()
    assert opacity.min() > 0.15
