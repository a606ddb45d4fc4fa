import numpy as np
import pytest
from scipy import stats

import streamproc
from harness import sea


def samples(overrides=None, **source):
    config = sea(**{"targets": [], "seconds": 20, "cnr_db": 60} | source)
    return np.concatenate(
        [b.samples for b in streamproc.iterate(config, overrides, stage="source")]
    )


@pytest.mark.parametrize(
    "clutter, texture",
    [
        ("k", stats.gamma(3, scale=1 / 3)),
        ("inverse-gamma", stats.invgamma(3, scale=2)),
        ("gaussian", stats.uniform(1, 1e-9)),
    ],
)
def test_clutter_power_follows_its_law(clutter, texture):
    power = abs(samples(clutter=clutter, shape=3, texture_seconds=1e-4)[:, 0]).ravel() ** 2
    law = texture.rvs(100_000, random_state=1) * stats.expon.rvs(size=100_000, random_state=2)
    assert stats.ks_2samp(power, law).pvalue > 1e-3


def test_clutter_has_its_doppler_spectrum():
    pulses = samples(clutter="gaussian", doppler_hz=-120, width_hz=50)
    lag_one = np.mean(pulses[:, 1:] * pulses[:, :-1].conj()) / np.mean(abs(pulses) ** 2)
    assert np.angle(lag_one) * 1000 / (2 * np.pi) == pytest.approx(-120, abs=1)
    assert np.sqrt(-np.log(abs(lag_one)) / 2) * 1000 / np.pi == pytest.approx(50, abs=2)


def test_targets_and_the_jammer_have_their_power():
    model, target = {"model.interference": [100, 300]}, {"bin": 5, "extent": 2, "snr_db": 10}
    quiet = samples(model)
    echo = abs(samples(model, targets=[target]) - quiet) ** 2
    np.testing.assert_allclose(echo.mean(axis=(0, 1)), 10 * np.isin(range(1, 15), [5, 6]), rtol=0.1)
    assert np.mean(abs(samples(model, inr_db=20) - quiet) ** 2) == pytest.approx(100, rel=0.05)


def test_the_seed_decides_the_sea():
    np.testing.assert_array_equal(samples(seconds=1), samples({"run.batch_frames": 3}, seconds=1))
    assert not np.allclose(samples(seconds=1), samples(seconds=1, seed=1))


SWELL = {"clutter": "swell", "carrier": 9.39e9, "range_response": "sinc", "land": [12, 13]}


def echo_of(target, **source):
    """A target's own pulses (pulses, bins)."""
    source = {"carrier": 9.39e9, "seconds": 8} | source
    return (samples(targets=[target], **source) - samples(**source)).reshape(-1, 14)


def test_a_swell_with_all_that_is_in_it_does_not_depend_on_the_batches():
    target = {"bin": 6, "course": [[0, 300], [1, -300]], "swerling": 1, "bob_hz": 20}
    scene = SWELL | {"seconds": 3, "targets": [target], "breakers_per_hour": 1000}
    np.testing.assert_allclose(samples(**scene), samples({"run.batch_frames": 7}, **scene), 1e-12)


def test_swell_has_unit_power_and_travels_at_the_phase_speed_of_deep_water():
    pulses = samples(clutter="swell", seconds=120, breakers_per_hour=0, swell_seconds=10)
    assert np.mean(abs(pulses) ** 2) == pytest.approx(1, rel=0.25)
    levels = np.log(np.mean(abs(pulses.reshape(-1, 100, 14)) ** 2, axis=1))
    levels -= levels.mean()
    alike = [np.mean(levels[lag:, :-2] * levels[: len(levels) - lag, 2:]) for lag in range(50)]
    # The periods of its trains scatter by 15 %.
    assert 30 / (0.1 * np.argmax(alike)) == pytest.approx(9.81 * 10 / (2 * np.pi), rel=0.25)


def test_a_target_on_a_course_moves_as_its_doppler_says():
    target = {"bin": 12, "course": [[2, 1200], [6, -400]], "swerling": 0}
    echo, times = echo_of(target, range_response="tapered"), np.arange(8000) / 1000
    hertz = np.interp(times, [2, 6], [1200, -400])
    places = 12 - np.cumsum(hertz) / 1000 * 299_792_458 / 9.39e9 / 2 / 15
    np.testing.assert_allclose(abs(echo) @ np.arange(1, 15) / abs(echo).sum(1), places, atol=0.01)
    wave = echo.sum(axis=1)
    steps = wave[1:] / wave[:-1] * np.exp(-2j * np.pi * hertz[1:] / 1000)
    assert abs(np.angle(steps)).max() < 0.002


def test_an_unweighted_pulse_has_the_sidelobes_of_a_sinc():
    echo = echo_of({"bin": 6.5, "swerling": 0}, range_response="sinc", seconds=1)
    np.testing.assert_allclose(abs(echo[5]), 1 / (np.pi * abs(np.arange(1, 15) - 6.5)))


@pytest.mark.parametrize("case, law", [(1, stats.expon()), (3, stats.gamma(2, scale=0.5))])
def test_a_fading_target_follows_its_swerling_law(case, law):
    powers = abs(echo_of({"bin": 3, "swerling": case, "fade_hz": 30})[:, 2]) ** 2
    assert stats.kstest(powers[::20], law.cdf).pvalue > 1e-3
    assert np.corrcoef(powers[1:], powers[:-1])[0, 1] == pytest.approx(
        np.exp(-((2 * np.pi * 0.03) ** 2)), abs=0.01
    )
