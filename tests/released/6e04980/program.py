"""A user's program, written against the manual of commit 6e04980. It runs in an empty folder."""

import dataclasses

import numpy as np

import streamproc


class Halve(streamproc.Stage):
    takes = gives = streamproc.Frames

    def process(self, batch):
        yield dataclasses.replace(batch, samples=batch.samples / 2)


class Log(streamproc.Stage):
    takes = streamproc.Tracks

    def process(self, batch):
        logged.extend(batch.rows)


class Count(streamproc.Stage):
    takes = streamproc.Scores

    def process(self, batch):
        crossings.append(np.count_nonzero(batch.statistic > batch.thresholds))
        reports.extend(self.reports(batch))


class Energy(streamproc.Detector):
    def statistic(self, cells, scatter, model):
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2))


logged, crossings, reports = [], [], []
pulses = np.random.default_rng(0).normal(size=(12_000, 16, 2)) @ [1, 1j]
pulses[4000:, 8] += 4 * np.exp(2j * np.pi * 0.18 * np.arange(8000))

for detector in ("b-rao-i", Energy):
    result = streamproc.detect(pulses, 1000, detector=detector, overrides={"source.carrier": 1e10})
    (track,) = result.summary["tracks"]
    assert round(track["bin"]) == 9 and abs(track["doppler_hz"] - 180) < 3
    assert abs(track["speed_m_s"] - 2.7) < 0.1 and 4 < track["start_seconds"] < 6
    assert {"start", "end", "end_seconds", "first_range_m", "last_range_m"} <= track.keys()
    assert result.summary["tracking"] and abs(track["strength_db"] - 9) < 2
    assert result.tracks.dtype.names[:11] == (
        *("time", "seconds", "frame", "track", "bin", "range_m", "doppler_hz", "speed_m_s"),
        *("strength_db", "extent_bins", "coasting"),
    )
    assert np.allclose(np.diff(result.tracks["seconds"]), 0.2)

target = {"bin": 5, "extent": 2, "doppler_hz": -200, "snr_db": 10, "bins_per_second": 0.5}
config = {
    "source": {"type": "synthetic", "seconds": 4, "n_bins": 16, "targets": [target]},
    "halve": {"type": Halve},
    "log": {"type": Log},
    "count": {"type": Count},
    "tracks": {"false_per_hour": 0.5, "enabled": True},
}
summary = streamproc.run(config, "run", {"calibration.seconds": 5}, processes=False)
stored = streamproc.open_run("run")
assert len(summary["tracks"]) == 1 and summary["detectors"][0]["truth"]["pd"] > 0.9
assert [row["frame"] for row in logged] == stored.tracks["frame"].tolist()
assert (sum(crossings), len(reports)) == (summary["crossings"], len(stored.detections))
batches = streamproc.iterate(config, {"calibration.seconds": 5}, stage="tracks")
assert [row["bin"] for batch in batches for row in batch.rows] == stored.tracks["bin"].tolist()
