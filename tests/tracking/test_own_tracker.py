"""A user's tracker stands in the place of the bundled one."""

import subprocess
import sys

import numpy as np
import pytest

import streamproc
from harness import ROOT

BOAT = {"bin": 8, "course": [[0, -200]], "snr_db": 10, "swerling": 0, "start": 2}
SOURCE = {"type": "synthetic", "seconds": 8, "n_bins": 16, "carrier": 9.39e9, "targets": [BOAT]}


class Loudest(streamproc.TrackerStage):
    """Follows the likeliest plot of each step, and gives the count of plots as its extent."""

    def step(self, seconds, batches):
        plots = [pair for b in batches for pair in zip(b.log_ratio, b.range_m, strict=True)]
        if seconds > 3:
            yield {"track": "boat", "range_m": max(plots)[1], "extent_bins": len(plots)}


def tracks_of(folder, tables, overrides=None):
    streamproc.run({"source": SOURCE, **tables}, folder, overrides, processes=False)
    return streamproc.open_run(folder).tracks


def test_the_example_gives_the_tracks_of_a_run(tmp_path):
    pytest.importorskip("stonesoup")
    (tmp_path / "sea.toml").write_text(
        '[source]\ntype = "synthetic"\nseconds = 8\nn_bins = 16\ncarrier = 9.39e9\n'
        "latitude = 44.6\nlongitude = -63.4\nbearing = 130\n"
        "targets = [{ bin = 8, course = [[0, -200]], snr_db = 10, swerling = 0, start = 2 }]\n"
    )
    plugin = ["--plugin", ROOT / "examples/stone_soup_tracker.py", "--set", "tracks.type=StoneSoup"]
    command = [sys.executable, "-m", "streamproc", "run", "sea.toml", "--out", "run", *plugin]
    subprocess.run(command, cwd=tmp_path, check=True)

    result = streamproc.open_run(tmp_path / "run")
    (track,) = result.summary["tracks"]
    assert track["bin"] == pytest.approx(8.7, abs=1)
    assert np.isnan(result.tracks["confidence"]).all()  # which the bundled tracker would give
    assert np.isfinite(result.tracks["latitude"]).all()
    assert result.score().targets["held"][0] > 0.7
    assert result.summary["complete"]


def test_its_steps_depend_neither_on_batches_nor_on_its_name(tmp_path):
    whole = tracks_of(tmp_path / "a", {"tracks": {"type": Loudest}})
    cut = tracks_of(tmp_path / "b", {"mine": {"type": Loudest}}, {"run.batch_frames": 7})
    columns = ["seconds", "frame", "track", "range_m", "bin", "extent_bins"]
    assert whole[columns].tolist() == cut[columns].tolist()
    assert whole["frame"].tolist() == list(range(319, 800, 20))
    assert set(whole["track"]) == {1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"track": 1, "range": 5.0}, "Did you mean range_m"),
        ({"track": 1, "range_m": np.nan}, "finite range_m"),
        ({"range_m": 5.0}, "needs a track"),
    ],
)
def test_a_wrong_row_is_refused_with_its_cause(tmp_path, row, message):
    class Wrong(streamproc.TrackerStage):
        def step(self, seconds, batches):
            return [row]

    with pytest.raises(streamproc.StreamprocError, match=message):
        tracks_of(tmp_path, {"tracks": {"type": Wrong}})
