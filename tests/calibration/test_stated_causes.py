"""A run claims what it has measured, and no more."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from streamproc.arrays import complex_normal
from streamproc.pages.answer import answer

PRF = 1000


def noise(*shape):
    return complex_normal(np.random.default_rng(0), *shape)


def sea(seconds, n_bins):
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise(seconds * PRF, n_bins), axis=0)


def tone(seconds, hertz):
    return np.exp(2j * np.pi * hertz * np.arange(seconds * PRF) / PRF)


def test_no_sensitivity_is_stated_that_no_probe_reached():
    summary = streamproc.detect(noise(600, 32), 10).summary
    assert summary["sensitivity"] is None and not summary["tracks"]


def test_the_answer_says_what_its_sensitivity_means_and_claims_no_count():
    summary = streamproc.detect(noise(6000, 8), PRF).summary
    note = answer(summary, 10).note
    assert "half of the time" in note and "Chance" not in note
    assert summary["chance_detections"] == pytest.approx(1e-3 * summary["tests"], abs=0.1)


@pytest.mark.parametrize("overrides", [{}, {"model.dopplers": [130]}])
def test_an_extreme_scale_changes_nothing(overrides):
    samples = noise(4000, 8)
    samples[:, 3] += 0.4 * tone(4, 130)
    plain = streamproc.detect(samples, PRF, overrides=overrides)
    assert len(plain.summary["tracks"]) == 1
    for scale in (1e20, 1e-20):
        scaled = streamproc.detect(scale * samples, PRF, overrides=overrides)
        assert scaled.summary["crossings"] == plain.summary["crossings"]
        assert np.array_equal(scaled.tracks["frame"], plain.tracks["frame"])
        assert sum("single precision" in text for text in scaled.notices) == 1


def test_a_new_calibration_says_what_moved_and_does_not_blame_the_sea():
    samples = sea(12, 16)
    samples[5000:] *= 10 * tone(7, 200)[:, None]
    result = streamproc.detect(samples, PRF, overrides={"calibration.seconds": 4})
    notice = next(text for text in result.notices if "calibrated anew" in text)
    before, after = re.search(r"Doppler went from (\S+) to (\S+) Hz", notice).groups()
    assert (float(before), float(after)) == pytest.approx((0, 200), abs=3)
    assert "rose by 20 dB" in notice and "sea" not in notice


@pytest.mark.parametrize("fading", [0.0, 0.8])
def test_a_lasting_target_gives_named_tests_no_new_calibration(fading):
    samples = sea(24, 8)
    samples[:, 3] += (1 + fading * tone(24, 0.05).imag) * tone(24, 250)
    named = {"model.dopplers": [250], "integrate.frames": 8, "detector.pfa": 1e-2}
    assert streamproc.detect(samples, PRF, overrides=named).summary["recalibrations"] == 0


def test_the_notices_of_the_rate_do_not_flap_with_the_sectors():
    """A sixth of the circle lies in a lee, and has only noise."""
    azimuths = 24 * np.arange(60 * PRF) / PRF % 360
    white = noise(2, 60 * PRF, 48)
    spectrum = np.exp(-((np.fft.fftfreq(60 * PRF, 1 / PRF) / 70) ** 2))
    narrow = np.fft.ifft(white[0] * spectrum[:, None], axis=0)
    samples = 30 * (azimuths > 60)[:, None] * narrow / narrow.std() + white[1]
    quick = {"looks.enabled": False, "power.enabled": False, "calibration.follow": False}
    result = streamproc.detect(samples, PRF, overrides=quick, azimuths=azimuths)
    assert not any("The crossing rate" in text for text in result.notices)
