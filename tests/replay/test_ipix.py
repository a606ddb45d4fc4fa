import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from streamproc import StreamprocError
from streamproc_replay import ReadOptions, load
from streamproc_replay.recording import open_recording

DARTMOUTH = {"Campaign": "OHGR - Dartmouth", "Data_collection_date": "1993/11/10 00:16:35"}
GRIMSBY = {"Campaign": "Grimsby", "Data_collection_date": "1998/02/23 17:04:35"}
# The transmit index and the channel of I. Q is in the next.
DARTMOUTH_PLACES = {"hh": (0, 0), "hv": (0, 2), "vv": (1, 0), "vh": (1, 2)}
GRIMSBY_PLACES = {"hh": (0, 2), "hv": (0, 0), "vv": (1, 2), "vh": (1, 0)}


def random_counts(shape, bits=8):
    return np.random.default_rng(1).integers(0, 2**bits, shape, np.uint8 if bits == 8 else np.int16)


def assert_reads(path, pol, counts, channel, **options):
    samples = load(path, pol, "raw", **options).samples
    assert np.array_equal(samples.real, counts[..., channel])
    assert np.array_equal(samples.imag, counts[..., channel + 1])


@pytest.mark.parametrize(
    ("shape", "bits", "header", "places"),
    [
        ((131072, 2, 14, 4), 8, {**DARTMOUTH, "channels": (0, 1, 2, 3)}, DARTMOUTH_PLACES),
        ((60000, 2, 34, 4), 10, GRIMSBY, GRIMSBY_PLACES),
    ],
)
@pytest.mark.parametrize("sent", "AHV")
def test_full_size_files_read_back_exactly(write_ipix, shape, bits, header, places, sent):
    counts = random_counts(shape, bits)
    stored = counts if sent == "A" else counts[:, "HV".index(sent)]
    path = write_ipix(stored, TX_polarization=sent, **header)
    for pol, (transmit, channel) in places.items():
        if sent in ("A", pol[0].upper()):
            assert_reads(path, pol, counts[:, transmit], channel)
        else:
            with pytest.raises(StreamprocError, match=f"no {pol} .* only {sent}"):
                load(path, pol)


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_every_kind_of_netcdf(write_ipix, form, record):
    counts = random_counts((700, 2, 3, 4))
    path = write_ipix(counts, form=form, record=record, **DARTMOUTH)
    assert_reads(path, "vh", counts[:, 1], 2)
    loaded = load(path)
    assert (loaded.prf, loaded.ranges.tolist()) == (800, [2574, 2589, 2604])


def test_the_channel_order_is_the_users_then_the_files_then_the_campaigns(write_ipix):
    counts = random_counts((100, 2, 3, 4), 10)
    assert "assumed that of Grimsby" in load(write_ipix(counts, **GRIMSBY)).notices[0]
    path = write_ipix(counts, channels=(0, 1, 2, 3), **GRIMSBY)
    assert_reads(path, "hh", counts[:, 0], 0)
    assert_reads(path, "hh", counts[:, 0], 2, channels="2,3,0,1")
    assert not any("assumed" in notice for notice in load(path).notices)


def test_counts_copied_to_matlab_have_their_axes_reversed(write_mat):
    counts = random_counts((100, 2, 3, 4))
    assert_reads(write_mat(adc_data=counts.view(np.int8).T), "vv", counts[:, 1], 0)


@pytest.mark.parametrize(
    ("n_bins", "header", "bins"),
    [(14, DARTMOUTH, (5, 6, 7, 8)), (13, DARTMOUTH, ()), (14, GRIMSBY, ())],
)
def test_the_target_is_known_by_date_in_whole_files(write_ipix, n_bins, header, bins):
    with open_recording(write_ipix(random_counts((50, 2, n_bins, 4)), **header)) as recording:
        assert recording.target_bins == bins


@pytest.mark.parametrize("turn", [0, 30])
def test_a_moving_antenna_is_followed_and_north_is_not_a_jump(write_ipix, turn):
    with open_recording(write_ipix(random_counts((100, 2, 1, 4)), turn=turn)) as recording:
        assert recording.turning == bool(recording.antenna.rpm) == bool(turn)
        assert recording.antenna.bearing == (0 if turn else None)


@pytest.mark.parametrize("pol", DARTMOUTH_PLACES)
def test_grimsby_counts_equal_their_published_conversion(data, pol):
    converted = data / "19980223_191919_antstep.mat"
    theirs = scipy.io.loadmat(converted)
    expected = theirs[f"I{pol}"] + 1j * theirs[f"Q{pol}"]
    original, copy = load(data / "grimsby105_one_bin.CDF", pol), load(converted, pol)
    assert_allclose(original.samples, expected, rtol=0, atol=1e-10)
    assert_allclose(copy.samples, expected, rtol=0, atol=1e-10)
    assert_array_equal(copy.ranges, original.ranges)


def test_repaired_counts_equal_the_original(data):
    wrapped = data / "dartmouth40_bin7_wrapped.npy"
    assert any("unwrap=True" in notice for notice in load(wrapped).notices)
    with (
        open_recording(wrapped, ReadOptions(unwrap=True, correction="raw")) as repaired,
        open_recording(data / "dartmouth40_two_bins.cdf", ReadOptions(correction="raw")) as whole,
    ):
        assert whole.start_time == 752890595
        for blank in (False, True):
            assert_array_equal(repaired.read(0, 131072, blank), whole.read(0, 131072, blank)[:, :1])


@pytest.mark.parametrize(
    ("name", "pol", "warnings"),
    [
        ("19980205_185421_IPIX.mat", "hh", {"receiver noise"}),
        ("19980223_191919_antstep.mat", "hh", set()),
        ("dartmouth17_two_bins.cdf", "hh", set()),
        ("dartmouth17_two_bins.cdf", "vv", {"constant"}),
        ("dartmouth40_two_bins.cdf", "hh", {"clips"}),
        ("hi.zip", "hh", set()),
    ],
)
def test_real_recordings_get_the_warnings_they_deserve(data, name, pol, warnings):
    said = " ".join(load(data / name, pol).notices)
    possible = {"receiver noise", "constant", "clips", "dead", "unwrap"}
    assert {warning for warning in possible if warning in said} == warnings
