"""Raw I/Q and WAV, as software radios write them."""

import gzip
import os
import struct
import wave

import numpy as np
import pytest
import scipy.constants
import scipy.io.wavfile
from numpy.testing import assert_allclose, assert_array_equal

from streamproc import StreamprocError
from streamproc_replay import load

PARTS = np.random.default_rng(0).integers(1, 100, (800, 2))
SAMPLES = (PARTS @ [1, 1j]).reshape(100, 8)


def raw(path, **options):
    return load(path, correction="raw", **options).samples


@pytest.mark.parametrize(
    ("item_type", "dtype"),
    [
        *[
            (name, np.dtype(name).newbyteorder("<"))
            for name in ("int8", "uint8", "int16", "uint16")
        ],
        ("complex64", "<f4"),
        ("complex128", "<f8"),
        ("sc16", "<i2"),
        ("CI16_BE", ">i2"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_item_type(tmp_path, item_type, dtype, pack):
    (tmp_path / "a.bin").write_bytes(pack(PARTS.astype(dtype).tobytes()))
    assert_array_equal(raw(tmp_path / "a.bin", item_type=item_type, n_bins=8), SAMPLES)


def test_an_unknown_file_shows_how_even_if_it_begins_like_a_pickle(tmp_path):
    (tmp_path / "a.cu8").write_bytes(b"\x80\x05" + (PARTS + 100).astype("u1").tobytes())
    with pytest.raises(StreamprocError, match='item_type="uint8", n_bins=64, prf=1000'):
        load(tmp_path / "a.cu8")
    loaded = load(tmp_path / "a.cu8", correction="raw", item_type="uint8", n_bins=8)
    assert loaded.samples[0, 0] == 128 + 5j and loaded.samples.shape == (100, 8)
    assert any("1 samples fill no pulse" in notice for notice in loaded.notices)


@pytest.mark.parametrize(
    ("dtype", "item_type"), [("<i2", "complex64"), ("<f8", "complex64"), (">f4", "complex64")]
)
def test_floats_that_cannot_be_samples_are_refused(tmp_path, clutter, dtype, item_type):
    clutter().view(float).astype(dtype).tofile(tmp_path / "a.bin")
    with pytest.raises(StreamprocError, match="another type"):
        load(tmp_path / "a.bin", item_type=item_type)


def test_a_file_with_a_header_is_not_read_as_raw(saved):
    loaded = load(saved(SAMPLES), correction="raw", item_type="int8", n_bins=8)
    assert_array_equal(loaded.samples, SAMPLES)
    assert "has no effect" in loaded.notices[0]
    with pytest.raises(StreamprocError, match="8 range bins of its own"):
        load(saved(SAMPLES), n_bins=4)


def test_reading_needs_no_positioned_read(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "pread", raising=False)
    PARTS.astype("<i2").tofile(tmp_path / "a.bin")
    assert_array_equal(raw(tmp_path / "a.bin", item_type="int16", n_bins=8), SAMPLES)


def test_a_one_channel_sigmf_is_folded_at_its_sample_rate(tmp_path, write_sigmf):
    write_sigmf(SAMPLES.astype("<c8"))
    assert "n_bins=" in load(tmp_path / "sea.sigmf-meta").notices[0]
    loaded = load(tmp_path / "sea.sigmf-meta", correction="raw", n_bins=8)
    assert_array_equal(loaded.samples, SAMPLES)
    assert loaded.prf == 2000 / 8
    assert_allclose(np.diff(loaded.ranges), scipy.constants.c / 2 / 2000)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_scipys_wav_files(tmp_path, dtype):
    scipy.io.wavfile.write(
        tmp_path / "a.wav", 8000, PARTS.astype(dtype) + (128 if dtype == "u1" else 0)
    )
    assert_array_equal(raw(tmp_path / "a.wav", n_bins=8), SAMPLES)
    assert_array_equal(raw(tmp_path / "a.wav", n_bins=8, axes="pulse,qi"), 1j * SAMPLES.conj())
    assert [load(tmp_path / "a.wav", n_bins=n).prf for n in (None, 8)] == [8000, 1000]


def test_24_bits(tmp_path):
    values = (PARTS - 50) * 100_000
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 8000, 0, "NONE", ""))
        file.writeframes(b"".join(int(v).to_bytes(3, "little", signed=True) for v in values.flat))
    assert_array_equal(raw(tmp_path / "a.wav")[:, 0], values @ [1, 1j])


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_streamed_wav_with_its_tuning(tmp_path, replayed, size):
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, PARTS.astype("i2"))
    header, _, rest = (tmp_path / "a.wav").read_bytes().partition(b"data")
    tuning = struct.pack("<4sI8H16xI", b"auxi", 36, 2001, 9, 0, 9, 1, 46, 40, 500, 2_400_000_000)
    (tmp_path / "a.wav").write_bytes(
        header + tuning + struct.pack("<4sI", b"data", size) + rest[4:]
    )
    stream, (frames,) = replayed(tmp_path / "a.wav", n_bins=8)
    assert (stream.carrier, frames.span.epoch) == (2.4e9, 1_000_000_000.5)
    assert_array_equal(frames.samples.reshape(-1, 8), SAMPLES)


def test_a_mono_or_truncated_wav_is_refused(tmp_path):
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, PARTS[:, 0].astype("i2"))
    with pytest.raises(StreamprocError, match=r"1 channel\. .* stereo"):
        load(tmp_path / "a.wav")
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, PARTS.astype("i2"))
    os.truncate(tmp_path / "a.wav", 1000)
    with pytest.raises(StreamprocError, match="truncated"):
        load(tmp_path / "a.wav")
