"""Files that look like something that they are not, and breaks that could shift the bins."""

import json
import re
import struct
import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from numpy.testing import assert_array_equal

from harness import cli, noise
from streamproc import StreamprocError
from streamproc_replay import load

N_BINS = 16
TRUTH = np.round(100 * noise(np.random.default_rng(0), 600, N_BINS)).astype(np.complex64)
STEREO = TRUTH.ravel().view(np.float32).reshape(-1, 2).astype(np.int16)


def raw(path, **options):
    return load(path, correction="raw", **options)


def said(recording):
    return " ".join(recording.notices)


def sigmf(folder, samples, captures=({},), rate=16_000, before=None, **fields):
    fields = {"datatype": "cf32_le", "sample_rate": rate, **fields}
    metadata = {
        **(before or {}),
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{f"core:{key}": value for key, value in own.items()} for own in captures],
    }
    samples.tofile(folder / "a.sigmf-data")
    (folder / "a.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "a.sigmf-meta"


def broken(folder, cut, lost, rate, digits, late=0.0):
    """Two captures, with some samples lost between them."""
    captures = [
        {"sample_start": row, "datetime": f"2024-05-01T10:00:{seconds:0{digits + 3}.{digits}f}Z"}
        for row, seconds in ((0, 0.25), (cut, 0.25 + (cut + lost) / rate + late))
    ]
    return sigmf(folder, np.delete(TRUTH.ravel(), np.s_[cut : cut + lost]), captures, rate)


def whole_pulses(cut, lost):
    return np.delete(TRUTH, np.s_[cut // N_BINS : -(-(cut + lost) // N_BINS)], axis=0)


@pytest.mark.parametrize(("rate", "digits"), [(16_000, 6), (48_000, 6), (20e6, 9)])
@pytest.mark.parametrize(("cut", "lost"), [(4005, 806), (4000, 3), (77, 1)])
def test_exact_times_keep_the_bins_in_place(tmp_path, rate, digits, cut, lost):
    recording = raw(broken(tmp_path, cut, lost, rate, digits), n_bins=N_BINS)
    assert_array_equal(recording.samples, whole_pulses(cut, lost))
    assert f"{lost} lost samples" in said(recording)


@pytest.mark.parametrize(("digits", "late"), [(6, 0.00173), (6, -0.004), (2, 0.02)])
def test_loose_times_leave_the_count_running_and_say_so(tmp_path, digits, late):
    recording = raw(broken(tmp_path, 4005, 0, 16_000, digits, late), n_bins=N_BINS)
    assert_array_equal(recording.samples, whole_pulses(4005, 0))
    assert "alignment may be lost" in said(recording)


def test_dwells_of_whole_pulses_each_begin_with_bin_1(tmp_path):
    captures = [
        {"sample_start": 3200 * k, "datetime": f"2024-05-01T10:00:0{k}.000{k * 125:03}Z"}
        for k in range(3)
    ]
    recording = raw(sigmf(tmp_path, TRUTH, captures), n_bins=N_BINS)
    assert_array_equal(recording.samples, TRUTH)
    assert "alignment" not in said(recording)


def test_sigmf_is_known_by_its_whole_metadata_and_other_json_is_not_taken_for_samples(tmp_path):
    path = sigmf(tmp_path, TRUTH, before={"x:pattern": [0.5] * 3000})
    assert_array_equal(raw(path, n_bins=N_BINS).samples, TRUTH)
    path.write_text(json.dumps({"pattern": [0.5] * 3000}))
    assert "--item-type" not in cli("info", path, fails=True)


def test_two_real_sigmf_channels_are_i_and_q(tmp_path):
    path = sigmf(tmp_path, STEREO, datatype="ri16_le", num_channels=2)
    assert_array_equal(raw(path, n_bins=N_BINS).samples, TRUTH)


@pytest.mark.parametrize("continuous", [False, True])
def test_digital_rf_keeps_its_bins_over_a_gap_and_across_files(tmp_path, continuous):
    first, lead, kind = 1_714_557_600 * 16_000, 7 * continuous, [("r", "<i2"), ("i", "<i2")]
    facts = {"digital_rf_version": "2.6.0", "is_complex": 1, "is_continuous": int(continuous)}
    facts |= {"sample_rate_numerator": 16_000, "sample_rate_denominator": 1}
    (hour := tmp_path / "ch0" / "2024-05-01T10-00-00").mkdir(parents=True)
    with h5py.File(hour.parent / "drf_properties.h5", "w") as file:
        file.attrs.update(facts)
    fill = np.array((-32768, -32768), kind)
    rows = np.concatenate([np.full((lead, 1), fill), STEREO.view(kind)])
    there = np.ones(len(rows), bool)
    there[lead + 4005 : lead + 4811] = False
    rows[~there] = fill
    for numbers in np.array_split(np.flatnonzero(there | continuous), 3):
        starts = np.flatnonzero(np.diff(numbers, prepend=-2) > 1)
        with h5py.File(hour / f"rf@{(first + numbers[0]) / 16_000:.3f}.h5", "w") as file:
            file.create_dataset("rf_data", data=rows[numbers], fillvalue=fill).attrs.update(facts)
            file["rf_data_index"] = np.column_stack([first + numbers[starts], starts])
    recording = raw(tmp_path, n_bins=N_BINS)
    assert recording.prf == 1000
    whole = np.isfinite(recording.samples).all(axis=1)
    assert_array_equal(recording.samples[whole], whole_pulses(4005, 806))


def wav(folder, size=None, before=b"", after=b""):
    scipy.io.wavfile.write(path := folder / "a.wav", 16_000, STEREO)
    header, _, rest = path.read_bytes().partition(b"data")
    count = rest[:4] if size is None else struct.pack("<I", size)
    path.write_bytes(header + before + b"data" + count + rest[4:] + after)
    return path


@pytest.mark.parametrize("size", [0, 12_800, 0x7FFFF000, 0x80000000, 0xFFFFFFDB])
def test_a_wav_is_read_whole_whatever_size_its_writer_left(tmp_path, size):
    recording = raw(wav(tmp_path, size), n_bins=N_BINS)
    assert_array_equal(recording.samples, TRUTH)
    assert ("recorder is killed" in said(recording)) == (size == 12_800)


def test_a_chunk_after_a_wavs_samples_is_not_read_as_more(tmp_path):
    path = wav(tmp_path, after=struct.pack("<4sI", b"LIST", 128) + bytes(128))
    assert_array_equal(raw(path, n_bins=N_BINS).samples, TRUTH)


@pytest.mark.parametrize("hertz", [433_920_000, 5_800_000_000, 10_525_000_000, 24_125_000_000])
def test_a_wavs_carrier_is_unwrapped_and_its_time_doubted(tmp_path, hertz):
    tuning = struct.pack("<4sI8H16xI", b"auxi", 36, 2024, 5, 3, 1, 12, 0, 0, 0, hertz % 2**32)
    recording = raw(wav(tmp_path, before=tuning), n_bins=N_BINS)
    assert recording.carrier == hertz and "local time" in said(recording)
    assert ("32 bits" in said(recording)) == (hertz > 2**32)


def first_hint(path):
    with pytest.raises(StreamprocError) as refusal:
        load(path)
    return re.search(r'axes="(\S+)"', str(refusal.value))[1]


def test_another_radars_adc_data_is_not_taken_for_ipix_counts(tmp_path):
    path = tmp_path / "ti.mat"
    scipy.io.savemat(path, {"adc_data": TRUTH})
    assert_array_equal(raw(path).samples, TRUTH)
    scipy.io.savemat(path, {"adc_data": STEREO.reshape(600, N_BINS, 2)})
    assert_array_equal(raw(path).samples, TRUTH)
    cube = TRUTH[:, :, None] * np.arange(1, 5)
    scipy.io.savemat(path, {"adc_data": cube})
    assert_array_equal(raw(path, axes=first_hint(path)).samples, cube.swapaxes(1, 2))
    scipy.io.savemat(path, {"adc_data": cube.real.astype(np.int16)})
    with pytest.raises(StreamprocError, match="real-valued"):
        load(path)


@pytest.mark.parametrize("n_frames", [10, 20, 60])
def test_the_hint_for_frames_of_sweeps_keeps_time_in_order(saved, n_frames):
    path = saved(TRUTH.reshape(n_frames, -1, N_BINS))
    assert_array_equal(raw(path, axes=first_hint(path)).samples, TRUTH)


def test_samples_in_a_cell_of_a_new_mat_file(tmp_path, write_v73):
    write_v73(path := tmp_path / "cell.mat", {"#refs#": {"a": 3.0, "b": TRUTH}})
    with h5py.File(path, "r+") as file:
        file["c"] = np.array([[file["#refs#/a"].ref, file["#refs#/b"].ref]], h5py.ref_dtype)
        file["c"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_array_equal(raw(path).samples, TRUTH)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_q_that_was_not_written_to_the_end_is_missing_there(tmp_path, form):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=form) as file:
        file.createDimension("time", None)
        file.createDimension("range", N_BINS)
        for name, values in (("I", TRUTH.real), ("Q", TRUTH.imag[:-1])):
            file.createVariable(name, "f4", ("time", "range"))[: len(values)] = values
    samples = raw(path).samples
    assert_array_equal(samples[:-1], TRUTH[:-1])
    assert np.isnan(samples[-1]).all()


WRITER = """
import sys, h5py, numpy as np
with h5py.File(sys.argv[1], "w", libver="latest") as file:
    file.create_dataset("sig", data=np.load(sys.argv[2]), maxshape=(None, 16))
    file.swmr_mode = True
    print(flush=True)
    sys.stdin.read()
"""


def test_a_file_whose_writer_allows_readers_is_read_as_far_as_it_goes(tmp_path, saved):
    command = [sys.executable, "-c", WRITER, tmp_path / "a.h5", saved(TRUTH)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        recording = raw(tmp_path / "a.h5")
    assert_array_equal(recording.samples, TRUTH)
    assert "still writing" in said(recording)
