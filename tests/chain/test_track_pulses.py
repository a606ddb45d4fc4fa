"""The pulses that `Tracks` carry to a user, though the tracker sees no samples."""

import h5py
import numpy as np
import pytest

import streamproc
from harness import sea

TARGETS = [
    {"bin": 3, "doppler_hz": 230, "snr_db": 10},
    {"bin": 18, "doppler_hz": -310, "snr_db": 10},
]
CONFIG = sea(seconds=3, n_bins=24, targets=TARGETS)


class SavePulses(streamproc.Stage):
    takes = streamproc.Tracks

    def open(self):
        self.pulses = []

    def process(self, batch):
        self.pulses.append(batch.pulses)

    def close(self):
        np.save(self.context.folder / "pulses.npy", np.concatenate(self.pulses))


class DropEchoes(streamproc.Stage):
    takes = gives = streamproc.Scores

    def process(self, batch):
        yield streamproc.Scores(
            batch.span, batch.picture, batch.detector, batch.statistic, batch.thresholds
        )


def rows_and_pulses(overrides=None):
    batches = list(streamproc.iterate(CONFIG, overrides, stage="tracks"))
    rows = [row for batch in batches for row in batch.rows]
    return rows, np.concatenate([batch.pulses for batch in batches])


@pytest.mark.parametrize("batch_frames", [7, 300])
def test_each_row_has_the_samples_of_its_bin_up_to_the_end_of_its_frame(batch_frames):
    rows, pulses = rows_and_pulses({"run.batch_frames": batch_frames})
    samples = np.concatenate([b.samples for b in streamproc.iterate(CONFIG, stage="source")])
    assert len({row["track"] for row in rows}) == 2
    assert pulses.dtype == np.complex64
    for row, of_row in zip(rows, pulses, strict=True):
        step = samples[row["frame"] - 19 : row["frame"] + 1, :, round(row["bin"]) - 1]
        np.testing.assert_allclose(of_row, step.ravel(), rtol=1e-5)


@pytest.mark.parametrize("chosen", [{}, {"run.split": 2}, {"tracks.process": "alone"}])
def test_a_stage_in_another_process_gets_the_pulses_that_the_sink_stores(tmp_path, chosen):
    summary = streamproc.run(CONFIG | {"save": {"type": SavePulses}}, tmp_path, chosen)
    assert summary["complete"]
    numbers = streamproc.open_run(tmp_path).tracks["track"]
    pulses = np.load(tmp_path / "pulses.npy")
    with h5py.File(tmp_path / "track-pulses.h5") as file:
        np.testing.assert_array_equal(pulses[numbers == 2], file["2/pulses"])


def test_scores_with_no_echoes_give_nan():
    chosen = {"source.seconds": 6, "drop.type": DropEchoes, "tracks.input": "drop"}
    rows, pulses = rows_and_pulses(chosen)
    assert rows and pulses.shape == (len(rows), 200)
    assert np.isnan(pulses).all()


def test_a_chain_in_which_no_user_takes_the_tracks_has_no_stage_for_them(tmp_path):
    assert "tracks.rows" not in streamproc.run(CONFIG, tmp_path, processes=False)["stages"]
