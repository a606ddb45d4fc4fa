"""Files that hold several channels."""

import json

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io

from harness import cli, noise, write_dartmouth
from streamproc import StreamprocError
from streamproc_replay import load

CUBE = noise(np.random.default_rng(0), 200, 3, 12).astype(np.complex64)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_the_axes_may_come_in_any_order(tmp_path, order):
    np.save(tmp_path / "cube.npy", CUBE.transpose(order))
    axes = ",".join(np.array(["pulse", "channel", "bin"])[list(order)])
    assert (load(tmp_path / "cube.npy", correction="raw", axes=axes).samples == CUBE).all()


def test_unnamed_axes_are_refused_with_the_flag_that_reads_them(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    assert "--axes pulse,channel,bin reads 200 pulses of 3 channels" in cli(
        "info", tmp_path / "cube.npy", fails=True
    )
    said = cli("info", tmp_path / "cube.npy", "--axes=pulse,channel,bin", "--element-spacing=0.5")
    assert "in each of 3 channels, in a line" in said and "Channel 3" in said


def test_named_axes_need_no_flag(tmp_path):
    with netCDF4.Dataset(tmp_path / "cube.nc", "w") as file:
        for name, length in zip(("pulse", "antenna", "range"), CUBE.shape, strict=True):
            file.createDimension(name, length)
        for name, part in (("I", CUBE.real), ("Q", CUBE.imag)):
            file.createVariable(name, "f4", ("pulse", "antenna", "range"))[:] = part
    assert (load(tmp_path / "cube.nc", correction="raw").samples == CUBE).all()


def test_sigmf_channels_are_antennas_once_a_pulse_has_a_length(tmp_path):
    CUBE.swapaxes(1, 2).copy().tofile(tmp_path / "array.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 12_000}
    (meta := tmp_path / "array.sigmf-meta").write_text(json.dumps({"global": fields}))
    as_bins = load(meta)
    assert as_bins.samples.shape == (2400, 3) and "If they are antennas" in as_bins.notices[0]
    array = load(meta, n_bins=12, element_spacing=0.5)
    assert (array.samples == CUBE).all() and array.prf == 1000


def test_polarisations_stand_side_by_side_and_are_each_corrected(tmp_path):
    write_dartmouth(path := tmp_path / "sea.cdf")
    each = [load(path, pol, "robust").samples for pol in ("vv", "hh", "hv")]
    np.testing.assert_array_equal(load(path, "vv,hh,hv").samples, np.stack(each, axis=1))
    with h5py.File(tmp_path / "one.h5", "w") as file:
        file["samples"] = CUBE[:, 0]
    with pytest.raises(StreamprocError, match="does not hold hh,vv as separate series"):
        load(tmp_path / "one.h5", "hh,vv")


def test_a_mountaintop_file_is_read_by_its_header(tmp_path):
    blocks = CUBE[:32].swapaxes(1, 2).reshape(2, -1, 3)
    header = {"npulses": 16, "pri": 0.002, "fxmit": 4.35e8, "trecord": 100, "wrecord": 42}
    times = [[1994, 2, 10, 10, 56, 5.0], [1994, 2, 10, 10, 56, 5.5]]
    scipy.io.savemat(
        tmp_path / "a.mat", header | {"cpi1": blocks[0], "cpi2": blocks[1], "cpitime": times}
    )
    both, second = load(tmp_path / "a.mat"), load(tmp_path / "a.mat", variable="cpi2")
    assert (both.samples == CUBE[:32]).all() and (second.samples == CUBE[16:32]).all()
    assert both.prf == 500 and both.ranges[:2] == pytest.approx([17_238, 17_388], abs=1)
    assert "gap of 0.468 s" in both.notices[0]
