"""Arrays of other shapes than pulses × bins, and files of several arrays."""

import itertools
import re

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from streamproc import StreamprocError
from streamproc_replay import ReadOptions, load
from streamproc_replay.recording import open_recording


def raw(path, **options):
    return load(path, correction="raw", **options).samples


@pytest.mark.parametrize("shape", [(32, 400), (400, 32), (4, 1000)])
def test_a_guess_at_the_pulse_axis_gives_the_other_reading(saved, clutter, shape):
    path = saved(clutter(*shape))
    axis = re.search(r"give pulse_axis=(\d)", " ".join(load(path).notices))[1]
    assert_array_equal(raw(path, pulse_axis=axis), raw(path).T)


def test_an_axis_of_one_and_rows_of_i_and_q_need_no_option(saved, clutter):
    z = clutter()
    assert_array_equal(raw(saved(z[:, None])), z)
    assert_array_equal(raw(saved(np.stack([z.real, z.imag]))), z)
    path = saved(np.stack([z.imag[:, 0], z.real[:, 0]]))
    assert 'axes="qi,pulse"' in load(path).notices[0]
    assert_array_equal(raw(path, axes="qi,pulse"), z[:, :1])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_frames_are_joined_and_a_channel_picked_in_any_order(saved, clutter, order):
    z = clutter(600, 4)
    path = saved(z.reshape(20, 30, 4).transpose(order))
    with pytest.raises(StreamprocError, match=r"3 axes.* axes=\"\S*channel.* axes=\"\S*frame"):
        load(path)
    assert_array_equal(raw(path, axes=[(2, "pulse", "bin")[k] for k in order]), z[30:60])
    joined = ReadOptions(axes=[("frame", "pulse", "bin")[k] for k in order], correction="raw")
    with open_recording(path, joined) as recording:
        for start, stop in [(0, 600), (7, 11), (29, 31), (30, 60), (15, 200)]:
            assert_array_equal(recording.read(start, stop), z[start:stop])


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("pulse,bin", "has 3 axes, and .* names 2"),
        ("9,pulse,bin", "items 1 to 2, not 9"),
        ("iq,pulse,bin", "real axis of 2"),
        ("bin,bin,pulse", "name each axis"),
    ],
)
def test_wrong_axes_are_explained(saved, clutter, axes, message):
    with pytest.raises(StreamprocError, match=message):
        load(saved(clutter().reshape(2, 300, 3)), axes=axes)


def test_ipix_counts_without_their_name(saved):
    counts = np.random.default_rng(0).integers(0, 256, (200, 2, 3, 4), np.uint8)
    assert_array_equal(raw(saved(counts), pol="vh"), counts[:, 1, :, 2:] @ [1, 1j])
    assert "like IPIX counts" in load(saved(counts)).notices[0]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("cuts", [[200, 400], [250, 500], [100, 100]], ids=str)
def test_appended_arrays_are_read_to_the_end(tmp_path, clutter, turned, cuts):
    z = clutter()
    with (tmp_path / "a.npy").open("wb") as file:
        for part in np.split(z, cuts):
            np.save(file, part.T if turned else part)
    assert_array_equal(raw(tmp_path / "a.npy"), z)
    assert "Joined the" in load(tmp_path / "a.npy").notices[0]


def test_unlike_appended_arrays_are_offered_by_name(tmp_path, clutter):
    z = clutter(n_bins=4)
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, z.real)
        np.save(file, z.imag)
    with pytest.raises(StreamprocError, match=r"array1 .* array2"):
        load(tmp_path / "a.npy")
    assert_array_equal(raw(tmp_path / "a.npy", variable="array1,array2"), z)


def test_matlab_v4(tmp_path, clutter):
    variables = {"note": "calm", "sig": clutter(), "PRF": 500.0}
    scipy.io.savemat(tmp_path / "a.mat", variables, format="4")
    assert_array_equal(raw(tmp_path / "a.mat"), clutter())
    assert load(tmp_path / "a.mat").prf == 500
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:9000])
    with pytest.raises(StreamprocError, match="truncated"):
        load(tmp_path / "a.mat")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_sprawling_matlab_variable_is_left_out(tmp_path, clutter, compressed):
    deep = {"PRF": 500.0}
    for _ in range(33):
        deep = {"inner": deep}
    variables = {"sig": clutter(), "deep": deep, "wide": np.ones(10_001, object)}
    scipy.io.savemat(tmp_path / "a.mat", variables, do_compression=compressed)
    loaded = load(tmp_path / "a.mat", correction="raw")
    assert_array_equal(loaded.samples, clutter())
    assert [notice[:4] for notice in loaded.notices if "limit" in notice] == ["deep", "wide"]


def test_matlab_objects_are_passed_over(tmp_path, clutter):
    def element(kind, data):
        return np.uint32([kind, len(data)]).tobytes() + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return element(6, np.uint32([matlab_class, 0]).tobytes())

    index = (
        flags(13) + element(5, np.int32([1, 1]).tobytes()) + element(1, b"") + element(6, bytes(4))
    )
    names = b"".join(element(1, name) for name in (b"site", b"MCOS", b"string"))
    string = element(14, flags(17) + names + element(14, index))
    scipy.io.savemat(tmp_path / "a.mat", {"sig": clutter()})
    data = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat").write_bytes(data[:128] + string + data[128:] + string)
    assert_array_equal(raw(tmp_path / "a.mat"), clutter())
    (tmp_path / "a.mat").write_bytes(data[:128] + string)
    with pytest.raises(StreamprocError, match="other objects"):
        load(tmp_path / "a.mat")
