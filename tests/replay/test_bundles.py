"""A recording for each channel, a file's own site, units that say nothing, and a WAV's sides."""

import json
import tarfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from harness import noise
from streamproc import StreamprocError
from streamproc_replay import load
from streamproc_replay.options import ReadOptions
from streamproc_replay.recording import open_recording

SAMPLES = noise(np.random.default_rng(0), 3, 800).astype(np.complex64)
PULSES = SAMPLES.reshape(3, 100, 8).swapaxes(0, 1)
NAMES = ["ch1", "ch2", "ch10"]


def write_sigmf(folder, name, samples, fields=None, capture=None):
    samples.tofile(folder / f"{name}.sigmf-data")
    metadata = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": 8000} | (fields or {}),
        "captures": [{"core:sample_start": 0} | (capture or {})],
    }
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return folder / f"{name}.sigmf-meta"


def collection(folder):
    for name, samples in zip(NAMES, SAMPLES, strict=True):
        write_sigmf(folder, name, samples)
    streams = [{"name": name} for name in NAMES]
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    return path


def archive(folder):
    collection(folder)
    parts = list(folder.iterdir())
    with tarfile.open(folder / "all.sigmf", "w") as file:
        for part in parts:
            file.add(part, f"{part.stem}/{part.name}")
    return folder / "all.sigmf"


def digital_rf(folder):
    facts = {"is_complex": 1, "sample_rate_numerator": 8000, "sample_rate_denominator": 1}
    for name, samples in zip(NAMES, SAMPLES, strict=True):
        (folder / name / "hour").mkdir(parents=True)
        with h5py.File(folder / name / "drf_properties.h5", "w") as file:
            file.attrs.update(facts | {"digital_rf_version": "2.6"})
        with h5py.File(folder / name / "hour" / "rf@1700000000.000.h5", "w") as file:
            file["rf_data"] = samples[:, None]
            file["rf_data_index"] = [[1_700_000_000 * 8000, 0]]
    return folder


@pytest.mark.parametrize("write", [collection, archive, digital_rf])
def test_a_recording_for_each_channel(tmp_path, write):
    path = write(tmp_path)
    for member, due in ((None, PULSES), ("ch10,ch1", PULSES[:, [2, 0]]), ("ch2", PULSES[:, 1])):
        loaded = load(path, n_bins=8, correction="raw", member=member)
        assert_array_equal(loaded.samples, due)
        assert loaded.prf == 1000


def test_recordings_of_other_times_are_no_channels(tmp_path):
    path = collection(tmp_path)
    write_sigmf(tmp_path, "ch2", SAMPLES[1], capture={"core:datetime": "2026-01-01T00:00:00Z"})
    with pytest.raises(StreamprocError, match="same times"):
        load(path, n_bins=8)


@pytest.mark.parametrize("where", ["fields", "capture"])
def test_a_geolocation_is_the_site(tmp_path, where):
    def site(coordinates, **options):
        point = {"core:geolocation": {"type": "Point", "coordinates": coordinates}}
        path = write_sigmf(tmp_path, "one", SAMPLES[0], **{where: point})
        with open_recording(path, ReadOptions(**options)) as recording:
            return recording.site, "core:geolocation" in str(recording.notices)

    assert site([-63.5, 44.6, 30]) == ((44.6, -63.5), False)
    assert site([-63.5, 44.6], latitude=1, longitude=2) == ((1, 2), False)
    assert site([44.6, -163.5]) == site("here") == site(None) == (None, True)


@pytest.mark.parametrize("units", ["-,-,-", "[-],[-],[-]", "n/a,V,V", "--,--,--", "–,–,–"])
def test_units_that_say_nothing_leave_the_times_their_prf(tmp_path, units):
    rows = [f"{k / 2500},{z.real},{z.imag}" for k, z in enumerate(SAMPLES[0])]
    (tmp_path / "a.csv").write_text("\n".join(["time,I,Q", units, *rows]), encoding="utf-8")
    assert load(tmp_path / "a.csv").prf == 2500


def test_a_variable_is_obeyed_or_refused(tmp_path):
    sides = np.stack([SAMPLES[0].real, SAMPLES[0].imag], axis=1)
    wavfile.write(path := tmp_path / "a.wav", 8000, sides)
    swapped = load(path, variable="2,1", correction="raw").samples[:, 0]
    assert_array_equal(swapped, sides[:, 1] + 1j * sides[:, 0])
    beat = load(path, variable="2", real=True, correction="raw").samples[:, 0]
    assert_array_equal(beat, sides[:, 1])
    for variable, cause in (("1", "has no Q"), ("left", "no channel left")):
        with pytest.raises(StreamprocError, match=cause):
            load(path, variable=variable)
    with pytest.raises(StreamprocError, match="no names"):
        load(write_sigmf(tmp_path, "one", SAMPLES[0]), variable="1")
