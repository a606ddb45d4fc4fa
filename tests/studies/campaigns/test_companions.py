"""A recording that keeps its samples in another file changes when that file does."""

import json

import h5py
import numpy as np
import pytest

from streamproc.studies.campaigns.recordings import checksum, find_recordings, stamp
from streamproc.studies.campaigns.run import Run


@pytest.fixture(params=["hdf5", "sigmf"])
def recording(request, tmp_path):
    np.ones(100, "<c8").tofile(tmp_path / "samples.dat")
    if request.param == "hdf5":
        with h5py.File(tmp_path / "sea.h5", "w") as file:
            file.create_dataset("sig", (100,), "<c8", external=[("samples.dat", 0, 800)])
        return tmp_path / "sea.h5"
    fields = {"core:datatype": "cf32_le", "core:dataset": "samples.dat"}
    (tmp_path / "sea.sigmf-meta").write_text(json.dumps({"global": fields}))
    return tmp_path / "sea.sigmf-meta"


def test_a_run_is_outdated_when_those_samples_change(tmp_path, recording):
    for name in ("summary.json", "detections.csv", "run.h5"):
        (tmp_path / name).touch()
    run = Run(tmp_path, recording, "done", stamp=stamp(recording), sha256=checksum(recording))
    assert run.reviewed("").status == "done"
    np.zeros(101, "<c8").tofile(tmp_path / "samples.dat")
    assert run.reviewed("").status == "outdated"


def test_the_bare_samples_are_no_recording_of_their_own(tmp_path, recording):
    told = []
    assert [path.name for path in find_recordings([tmp_path], [], told.append)] == [recording.name]
    assert "samples.dat" in told[0]
