"""A long run's rows: all of them in about their own size, or a span of them."""

import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

import streamproc
from harness import sea


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    streamproc.run(sea(seconds=4), folder := tmp_path_factory.mktemp("run"), processes=False)
    return folder


def test_a_span_is_given_in_seconds_or_by_the_clock(folder):
    whole = streamproc.open_run(folder)
    start = whole.detections["time"][0] - np.timedelta64(
        round(whole.detections["seconds"][0] * 1e6)
    )
    first, last = (start + np.timedelta64(ms, "ms") for ms in (1500, 3000))
    for span in [(1.5, 3), (first, last), (str(first), last.astype(datetime).replace(tzinfo=UTC))]:
        part = streamproc.open_run(folder, start=span[0], stop=span[1])
        for name in ("detections", "tracks"):
            rows = getattr(whole, name)
            wanted = rows[(rows["seconds"] >= 1.5) & (rows["seconds"] < 3)]
            assert len(wanted) and getattr(part, name)["time"].tolist() == wanted["time"].tolist()
    assert not len(streamproc.open_run(folder, start=99).detections)
    with pytest.raises(streamproc.StreamprocError, match="stop must be seconds"):
        streamproc.open_run(folder, stop="noon")


def test_the_rows_take_little_more_memory_than_their_array(folder, tmp_path):
    header, *lines = (folder / "detections.csv").read_text().splitlines(keepends=True)
    (tmp_path / "detections.csv").write_text("".join([header, *lines * (100_000 // len(lines))]))
    (tmp_path / "summary.json").write_text((folder / "summary.json").read_text())
    tracemalloc.start()
    try:
        rows = streamproc.open_run(tmp_path).detections
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(rows) > 99_000 and peak < 2 * rows.nbytes
