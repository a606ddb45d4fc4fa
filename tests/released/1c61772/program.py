"""A user's program, written against the manual of commit 1c61772. It runs in an empty folder."""

import dataclasses
import json
from pathlib import Path

import numpy as np

import streamproc
import streamproc_replay

PRF = 1000
TRACK_COLUMNS = (
    *("time", "seconds", "frame", "track", "bin", "range_m", "doppler_hz", "speed_m_s"),
    *("strength_db", "extent_bins", "coasting", "confidence", "range_rate_m_s", "bearing_deg"),
    *("latitude", "longitude"),
)
DETECTION_COLUMNS = {
    *("time", "seconds", "frame", "first_bin", "last_bin", "bin", "extent_bins", "range_m"),
    *("doppler_hz", "speed_m_s", "strength_db", "bearing_deg", "latitude", "longitude", "test"),
    *("clipped", "statistic", "threshold", "detector", "stage"),
}
SUMMARY_KEYS = {
    *("version", "complete", "stopped", "frames", "dropped_frames", "gaps", "first_frame"),
    *("resumes", "statistics_stopped", "tracking", "tracks", "caveat", "sensitivity"),
    *("strongest_plot", "radar", "fixed_echoes", "tests", "skipped_tests", "crossings"),
    *("detections", "chance_detections", "detectors", "source", "eta", "recalibrations"),
    *("wall_seconds", "notices", "stages"),
}
RADAR_KEYS = {
    *("latitude", "longitude", "bearing", "carrier", "range_step", "last_range"),
    *("assumed_ranges", "dated", "simulated"),
}

# What the plugins below have been shown.
track_rows = []
reports = []
echo_shapes = []
messages = set()
examples = []


class Whitened(streamproc.Detector):
    """A detector with one statistic, which uses the prior."""

    bayesian = True

    class Settings(streamproc.Settings):
        scale: float = 1.0

    def statistic(self, cells, scatter, model):
        weights = np.linalg.solve(scatter + model.eta * model.prior, model.signal)
        gain = np.einsum("np,tnp->t", model.signal.conj(), weights).real
        outputs = weights.conj().swapaxes(1, 2) @ cells
        return self.settings.scale * (abs(outputs) ** 2).sum(axis=(1, 2)) / gain


class Rao(streamproc.SubspaceDetector):
    """A detector that only names a compiled statistic."""

    form = "rao"
    bayesian = True


class Averaging(streamproc.Detector):
    """A detector that scores all hypotheses at once, on cells that are not normalised."""

    needs_amplitude = True
    needs_covariance = False

    def score_all(self, tests):
        under_test = (abs(tests.project(tests.cells)) ** 2).mean(axis=(2, 3))
        around = (abs(tests.project(tests.training)) ** 2).mean(axis=(2, 3))
        return under_test / around


class LongEnergy(streamproc.Detector):
    """A detector that takes long looks of its own."""

    look_seconds = 0.25
    needs_covariance = by_doppler = False

    def score_all(self, tests):
        under_test = (abs(tests.looks) ** 2).mean(axis=(1, 2))
        around = (abs(tests.training_looks) ** 2).mean(axis=(1, 2))
        return (under_test / around)[:, None]


class Learner(streamproc.Detector):
    """A detector that asks for examples, and for the filter and amplitude tests."""

    assisted = True

    def learn(self, clutter):
        without, with_target = next(iter(clutter.with_targets(scr_db=(0, 10))))
        examples.append(without.cells.shape == with_target.cells.shape)

    def score_all(self, tests):
        return tests.compare("energy", True)


class Bench(streamproc.Source):
    """A source of the pulses below."""

    stream = streamproc.Stream("bench", prf=1000.0, bins=np.arange(1, 17), ranges=np.arange(16.0))

    def read(self, batch_frames):
        samples = pulses.reshape(-1, 10, 16)
        yield streamproc.Frames(streamproc.Span(first_frame=0, n_frames=len(samples)), samples)


class Double(streamproc.Stage):
    """A stage in line on the frames."""

    takes = gives = streamproc.Frames

    def process(self, batch):
        yield dataclasses.replace(batch, samples=2 * batch.samples)


class PassScores(streamproc.Stage):
    """A stage in line on the scores, which keeps their echoes."""

    takes = gives = streamproc.Scores

    def process(self, batch):
        echo_shapes.append((batch.span.n_frames, batch.echoes.shape))
        yield dataclasses.replace(batch, statistic=batch.statistic.copy())


class Report(streamproc.Stage):
    """A stage that listens to the scores."""

    takes = streamproc.Scores

    def process(self, batch):
        reports.extend(self.reports(batch))


class LogTracks(streamproc.Stage):
    """A stage that listens to the tracks, and writes a file."""

    takes = streamproc.Tracks

    def open(self):
        self.file = (self.context.folder / "log.jsonl").open("w")

    def handle(self, message, sender):
        messages.add(type(message))
        return super().handle(message, sender)

    def process(self, batch):
        track_rows.extend(batch.rows)
        self.file.writelines(json.dumps(row) + "\n" for row in batch.rows)

    def close(self):
        self.file.close()


def has_track_in(summary, range_bin):
    return any(abs(track["bin"] - range_bin) < 1 for track in summary["tracks"])


# A tone comes into bin 9 after 4 s. Each kind of detector gives it a track.
pulses = np.random.default_rng(0).normal(size=(10_000, 16, 2)) @ [1, 1j]
pulses[4000:, 8] += 4 * np.exp(2j * np.pi * 0.18 * np.arange(6000))
ranges = 500 + 10 * np.arange(16)

for detector in ("b-rao-i", Whitened, Rao, Averaging, LongEnergy, Learner):
    result = streamproc.detect(pulses, PRF, ranges=ranges, detector=detector, pfa=1e-2)
    assert has_track_in(result.summary, 9), detector
    assert result.tracks.dtype.names[: len(TRACK_COLUMNS)] == TRACK_COLUMNS
    assert set(result.detections.dtype.names) >= DETECTION_COLUMNS
    assert result.summary.keys() >= SUMMARY_KEYS
    assert result.summary["radar"].keys() >= RADAR_KEYS
    assert all(isinstance(notice, str) for notice in result.notices)
assert examples and all(examples)

# With no target, a run says how weak a one it would have found.
quiet = streamproc.detect(pulses[:, :8], PRF).summary
assert quiet["tracks"] == []
assert quiet["sensitivity"].keys() >= {"in_band_db", "out_of_band_db", "seconds"}

# A chain of the user's own source and stages.
config = {
    "source": {"type": Bench},
    "detector": {"name": Whitened, "scale": 2.0, "pfa": 1e-2},
    "double": {"type": Double},
    "pass": {"type": PassScores},
    "report": {"type": Report},
    "log": {"type": LogTracks},
    "tracks": {"false_per_hour": 0.5},
}
summary = streamproc.run(config, "bench", processes=False)
stored = streamproc.open_run("bench")
assert summary["complete"] and summary["frames"] == 1000 and has_track_in(summary, 9)
assert [row["frame"] for row in track_rows] == stored.tracks["frame"].tolist()
assert track_rows[0].keys() >= set(TRACK_COLUMNS)
assert len(Path("bench/log.jsonl").read_text().splitlines()) == len(track_rows)
assert len(reports) == len(stored.detections) == summary["detections"]
assert all(shape == (n_frames, 16, 10) for n_frames, shape in echo_shapes)
assert messages >= {streamproc.Tracks, streamproc.End}
late = streamproc.open_run("bench", start=8, stop=9).tracks["seconds"]
assert len(late) and late.min() >= 8 and late.max() < 9

# A line array with raw chirps, at a site. A positive Doppler is an approach.
boat = {"bin": 10, "bearing_deg": 110, "doppler_hz": 300, "snr_db": 0, "swerling": 0}
array = {
    "source": {
        "type": "synthetic",
        "seconds": 3,
        "n_bins": 31,
        "n_channels": 2,
        "element_spacing": 0.5,
        "carrier": 9.4e9,
        "bearing": 90,
        "latitude": 44.6,
        "longitude": -63.4,
        "targets": [boat],
    },
    "compress": {"bandwidth": 8e6, "seconds": 0.8e-6, "sample_rate": 10e6},
    "calibration": {"seconds": 5},
}
summary = streamproc.run(array, "array", processes=False)
rows = streamproc.open_run("array").tracks
last = rows[abs(rows["bin"] - 10) < 1][-1]
assert abs(last["bearing_deg"] - 110) < 5 and last["speed_m_s"] > 0
assert last["latitude"] < 44.6 and last["longitude"] > -63.4
assert summary["radar"]["simulated"] and summary["detectors"][0]["truth"]["pd"] > 0.5
frames = next(streamproc.iterate(array, stage="source"))
assert frames.samples.shape[1:] == (20, 24)

# The functions for one test, a recording, and an error.
signal = np.ones((10, 1))
jammer = np.exp(2j * np.arange(10))[:, None]
training = pulses[:10, 4:]
scatter = training @ training.conj().T
arguments = (pulses[:10, :4], scatter, signal, jammer)
assert streamproc.statistic("b-rao-i", *arguments, prior=np.eye(10), eta=14) > 0
sizes = {"n_pulses": 10, "n_cells": 4, "n_training": 12, "signal_rank": 1, "interference_rank": 0}
assert streamproc.threshold("b-glrt-i", 1e-2, **sizes, eta=14) > 1

np.save("pulses.npy", pulses)
loaded = streamproc_replay.load("pulses.npy", correction="raw", prf=PRF)
assert loaded.samples.shape == pulses.shape and loaded.prf == PRF

try:
    streamproc.detect(pulses, PRF, detector="no-such-detector")
except streamproc.StreamprocError as error:
    refused = isinstance(error, ValueError)
assert refused
