"""The synthetic source's raw samples, held against the textbook's formulas."""

import tracemalloc

import numpy as np
import pytest

import streamproc
from streamproc.io.sources.synthetic import Synthetic
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Context
from streamproc.model.waveform import Waveform

POINT = {"bin": 11.3, "doppler_hz": 160, "snr_db": 120, "swerling": 0}
STARTS = np.arange(10)[:, None] / 1000


def source_of(compress, **source):
    context = Context("source", ModelSettings(), waveform=Waveform(**compress))
    return Synthetic(Synthetic.Settings(**source), context)


def first_frame(compress, **source):
    return next(source_of(compress, **source).read(1)).samples[0]


def assert_alike(got, wanted):
    """They may differ by one complex factor."""
    factor = np.vdot(wanted, got) / np.vdot(wanted, wanted)
    np.testing.assert_allclose(got / factor, wanted, atol=1e-3)


@pytest.mark.parametrize("directions", [(1,), (-1,), (1, -1)])
def test_a_beat_has_the_frequency_of_its_delay_less_its_doppler(directions):
    compress = {"fmcw": True, "bandwidth": directions[0] * 250e6, "triangle": len(directions) == 2}
    got = first_frame(compress | {"seconds": 1e-3, "sample_rate": 64e3}, targets=[POINT])
    within = (np.arange(64) - 32) / 64e3
    slopes = np.resize(directions, 10)[:, None] * 250e6 / 1e-3
    delay = 10.3 / 250e6
    assert_alike(got, np.exp(2j * np.pi * (slopes * delay * within - 160 * (STARTS + within))))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bandwidth", [1e8, -1e8])
def test_land_beats_as_a_still_target_does(bandwidth, real):
    got = first_frame({"fmcw": True, "bandwidth": bandwidth, "real": real}, land=[8], land_db=140)
    powers = abs(np.fft.fft(got[0])) ** 2
    lines = [7, -7] if real else [7 if bandwidth > 0 else -7]
    assert powers[lines].sum() == pytest.approx(powers.sum())


def test_a_chirp_comes_back_delayed_and_shifted():
    chirp = {"bandwidth": 5e4, "seconds": 3e-4, "sample_rate": 1e5}
    times = (np.arange(64) - 10.3 - 14.5) / 1e5
    pulse = (abs(times) < 1.5e-4) * np.exp(1j * np.pi * 5e4 / 3e-4 * times**2)
    wanted = pulse * np.exp(2j * np.pi * 160 * (STARTS + times))
    assert_alike(first_frame(chirp, targets=[POINT]), wanted)


def test_the_channels_have_their_phases_and_delays():
    array = {"n_channels": 2, "channel_phases": [0, 30], "channel_delays": [0, 5e-4]}
    got = first_frame({"fmcw": True, "conjugate": True}, targets=[POINT], **array)
    assert np.degrees(np.angle(np.vdot(got[:10], got[10:]))) == pytest.approx(58.8, abs=0.01)


def test_the_clutter_of_a_long_chirp_is_made_a_little_at_a_time():
    source = source_of({"bandwidth": 8e6, "seconds": 1e-3, "sample_rate": 1e7}, n_bins=10_063)
    messages = source.read_clutter(None, 1000)
    tracemalloc.start()
    for _ in range(3):
        next(messages)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 << 20


def test_targets_that_cannot_be_seen_where_they_are_get_a_notice(tmp_path):
    targets = [{"bin": 30}, {"bin": 5, "bearing_deg": 20}, {"bin": 9, "bearing_deg": 190}]
    source = {"type": "synthetic", "seconds": 0.2, "n_bins": 40, "targets": targets}
    source |= {"n_channels": 2, "element_spacing": 0.5, "bearing": 180}
    compress = {"fmcw": True, "real": True}
    config = {"source": source, "compress": compress, "calibration": {"seconds": 2}}
    notices = streamproc.run(config, tmp_path, processes=False)["notices"]
    first, second = (own["text"] for own in notices if own["text"].startswith("Target"))
    assert "Target 1 starts in bin 30, beyond the last of the 20 range bins" in first
    assert "Target 2 at 20° is behind the array" in second
