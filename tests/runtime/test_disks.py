"""A run's files under a bound, and the precision of its recording."""

import contextlib

import h5py
import numpy as np
import pytest

import streamproc
from harness import cli, noise, sea
from streamproc.io.storage import space
from streamproc.io.storage.pieces import pieces_of
from streamproc.io.storage.rolling import RollingCsv
from streamproc.pages.report import write_report

LONG = sea(seconds=60) | {"calibration": {"max_cells": 2000}, "run": {"batch_frames": 100}}
LONG["detector"] = {"pfa": 0.05}


def size_of(folder):
    total = 0
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):  # a scratch copy, put in place meanwhile
            total += path.stat().st_size
    return total


def run(config, folder, overrides=None, **options):
    return streamproc.run(config, folder, overrides, processes=False, **options)


def test_a_bound_holds_and_the_pieces_open_as_one_and_alone(tmp_path, monkeypatch):
    out, sizes, make_room = tmp_path / "run", [], space.Bound.make_room
    out.mkdir()
    mine = [out / name for name in ("notes.txt", "recorder.000002.h5", "detections.000001.csv")]
    for path in mine:
        path.write_text("mine")
    monkeypatch.setattr(
        space.Bound, "make_room", lambda *given: (sizes.append(size_of(out)), make_room(*given))
    )
    run(LONG, tmp_path / "free")
    result = run(LONG, out, {"recorder": {}, "run.max_disk_mb": 15})
    assert max(*sizes, size_of(out)) <= 15e6 and result["frames"] == 6000
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert not (out / "recorder.000001.h5").exists() and not (out / "run.000001.h5").exists()
    assert len(pieces_of(out / "detections.csv")) > 1

    free, bounded = streamproc.open_run(tmp_path / "free"), streamproc.open_run(out)
    assert bounded.detections.tobytes() == free.detections.tobytes()
    assert bounded.tracks.tobytes() == free.tracks.tobytes()
    assert "<img" in write_report(out).read_text()

    cli("replay", out / "recorder.h5", "--out", tmp_path / "again")
    again = streamproc.open_run(tmp_path / "again")
    first = again.summary["first_frame"]
    assert first and (again.summary["frames"], again.summary["dropped_frames"]) == (6000 - first, 0)
    settled = [r.detections[r.detections["frame"] > first + 20] for r in (free, again)]
    assert settled[0].tobytes() == settled[1].tobytes() and len(settled[0])
    counts = []
    for piece in pieces_of(out / "recorder.h5"):
        batches = streamproc.iterate(
            {"source": {"type": "playback", "file": piece}}, stage="source"
        )
        counts.append(sum(batch.span.n_frames for batch in batches))
    assert len(counts) > 1 and sum(counts) == 6000 - first

    run(sea(seconds=0.2), out, {"recorder": {}}, overwrite=True)
    assert sorted(out.glob("*.0*")) == sorted(mine[1:])


def test_results_go_last_and_oldest_first(tmp_path):
    bulk, results = tmp_path / "run.h5", tmp_path / "detections.csv"
    bound = space.Bound(6_000_000, tmp_path, (bulk,), (results,))
    table = RollingCsv(results, {"text": str}, bound, resumed=False)

    def add_rows(count):
        for _ in range(count):
            table.append([{"text": "x" * 100_000}])

    add_rows(6)
    for _ in range(4):
        (tmp_path / f"run.{bound.claim(bulk, 300_000):06}.h5").write_bytes(bytes(300_000))
    add_rows(12)
    assert len(pieces_of(bulk)) < 4 and pieces_of(results)[0].name == "detections.000001.csv"
    add_rows(40)
    table.close()
    numbers = [int(piece.stem[-6:]) for piece in pieces_of(results)]
    assert len(pieces_of(bulk)) == 1 and numbers == list(range(numbers[0], 30)) and numbers[0] > 1


def test_a_bound_may_be_set_on_resuming_and_one_too_small_is_refused(tmp_path):
    chosen = {"recorder": {}, "detector.pfa": 0.01, "tracks.enabled": False}
    run(LONG, tmp_path, chosen | {"source.seconds": 55})
    with pytest.raises(streamproc.StreamprocError, match="too small for this chain"):
        run(LONG, tmp_path, chosen | {"run.max_disk_mb": 5}, resume=True)
    assert size_of(tmp_path) > 15e6
    result = run(LONG, tmp_path, chosen | {"run.max_disk_mb": 15}, resume=True)
    assert size_of(tmp_path) <= 15e6 and result["frames"] == 6000
    assert streamproc.open_run(tmp_path).detections["frame"][-1] > 5900
    assert "<img" in write_report(tmp_path).read_text()


def test_a_run_whose_statistics_have_all_given_way_still_has_a_report(tmp_path, monkeypatch):
    chosen = {"detector.pfa": 0.3, "tracks.enabled": False}
    run(LONG, tmp_path, chosen | {"source.seconds": 5})
    monkeypatch.setattr("streamproc.io.sinks.statistics.nearly_full", lambda folder: True)
    result = run(
        LONG, tmp_path, chosen | {"source.seconds": 200, "run.max_disk_mb": 11}, resume=True
    )
    assert result["complete"] and not pieces_of(tmp_path / "run.h5")
    assert streamproc.open_run(tmp_path).detections["frame"][-1] > 19_900
    page = write_report(tmp_path).read_text()
    assert "There are no figures" in page and "the disk is nearly full" in page


class Mixed(streamproc.Source):
    """Single precision, and then double."""

    samples = noise(np.random.default_rng(0), 300, 10, 12)
    samples[:200] = samples[:200].astype(np.complex64)

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.stream = streamproc.Stream("mixed", 1000, np.arange(1, 13), np.arange(12.0))

    def read(self, batch_frames):
        for first in (0, 100, 200):
            yield streamproc.Frames(streamproc.Span(first, 100), self.samples[first : first + 100])


def test_samples_are_recorded_at_their_own_precision_and_lose_none(tmp_path):
    config = {"source": {"type": Mixed}, "calibration": {"seconds": 1}, "detector": {"pfa": 0.05}}
    run(config, tmp_path, {"recorder": {}})
    for name, kind in [("recorder.h5", np.complex64), ("recorder.000001.h5", np.complex128)]:
        with h5py.File(tmp_path / name) as file:
            assert file["frames/samples"].dtype == kind
    playback = {"source": {"type": "playback", "file": tmp_path / "recorder.h5"}}
    batches = [batch.samples for batch in streamproc.iterate(playback, stage="source")]
    assert {batch.dtype.name for batch in batches} == {"complex128"}
    np.testing.assert_array_equal(np.concatenate(batches), Mixed.samples)
