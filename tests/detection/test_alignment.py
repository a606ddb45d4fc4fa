"""Line arrays whose channels have their own phases and delays, or are numbered the other way."""

import numpy as np
import pytest

import streamproc
from harness import noise
from streamproc import StreamprocError

PRF = 1000
PHASES = [0, 180, 180, 40]
DELAYS = [0, 0, 0.5 / PRF, 0.5 / PRF]


def plane_wave(hertz, phases=0, delays=0):
    """Noise, and a target at 20° on four elements that are half a wavelength apart."""
    seconds = np.arange(1500)[:, None] / PRF + delays
    path = np.pi * np.arange(4) * np.sin(np.radians(20))
    samples = noise(np.random.default_rng(0), 1500, 4, 24)
    samples[:, :, 9] += 2 * np.exp(1j * (2 * np.pi * hertz * seconds + path + np.radians(phases)))
    return samples


def bearings(samples, **source):
    settings = {f"source.{key}": value for key, value in source.items()}
    rows = streamproc.detect(
        samples, PRF, overrides={"source.element_spacing": 0.5} | settings
    ).tracks
    assert len(set(rows["track"])) == 1
    return rows["bearing_deg"]


@pytest.mark.parametrize("hertz", [437, -262])
def test_phases_and_delays_are_allowed_for(hertz):
    samples = plane_wave(hertz, PHASES, DELAYS)
    got = bearings(samples, channel_phases=PHASES, channel_delays=DELAYS)
    np.testing.assert_allclose(got, 20, atol=1.5)


def test_elements_may_be_numbered_the_other_way():
    got = bearings(plane_wave(200)[:, ::-1], element_spacing=-0.5)
    np.testing.assert_allclose(got, 20, atol=1.5)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"channel_phases": [0, 90]}, "It has 2, and the source gives 4"),
        ({"channel_delays": [0] * 5}, "channel_delays needs one value for each channel"),
        ({"element_spacing": 0}, "in one place"),
    ],
)
def test_an_array_that_cannot_be_is_refused(source, cause):
    with pytest.raises(StreamprocError, match=cause):
        bearings(plane_wave(200), **source)


def test_a_live_source_takes_them_all_with_a_triangle(tmp_path):
    target = {"bin": 10, "doppler_hz": 180, "bearing_deg": 20, "snr_db": 10, "swerling": 0}
    source = {
        "type": "live",
        "n_bins": 32,
        "bins": "3-28",
        "n_channels": 4,
        "element_spacing": 0.5,
        "channel_phases": PHASES,
        "channel_delays": DELAYS,
        "overflow": "block",
        "simulate": {"seconds": 3, "speed": 10, "targets": [target | {"start": 2}]},
    }
    compress = {"fmcw": True, "triangle": True, "bandwidth": 150e6}
    config = {"source": source, "compress": compress, "calibration": {"seconds": 2}}
    (track,) = streamproc.run(config, tmp_path, processes=False)["tracks"]
    assert track["last_range_m"] == pytest.approx(9, abs=0.3)
    assert track["doppler_hz"] == pytest.approx(180, abs=3)
    assert streamproc.open_run(tmp_path).tracks["bearing_deg"][-1] == pytest.approx(20, abs=1.5)
