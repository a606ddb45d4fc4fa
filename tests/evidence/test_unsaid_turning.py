"""An antenna that turns without saying so shows by echoes that come back at equal intervals."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import streamproc
from harness import noise
from streamproc.evidence.unsaid_turning import UnsaidTurning

SECONDS = np.arange(4000) / 100


def sea(shape=4.0, n_bins=24):
    """Return the powers of 40 s of frames, with a mean of 1."""
    return np.random.default_rng(0).gamma(shape, 1 / shape, (len(SECONDS), n_bins))


def watch_on(n_bins, **known):
    bins = np.arange(1, n_bins + 1)
    stream = streamproc.Stream("radar", 1000.0, bins, 15.0 * bins, **known)
    return UnsaidTurning(SimpleNamespace(stream=stream, frame_period=0.01))


def said_of(powers, size=64, **known):
    watch = watch_on(powers.shape[1], **known)
    notices = []
    for first in range(0, len(powers), size):
        part = powers[first : first + size]
        notices += watch.notices(streamproc.Span(first, len(part)), part)
    assert bool(watch.caveat) == bool(notices)
    return [notice.text for notice in notices]


def rpm_in(text):
    return float(re.search(r"source\.rpm = (\S+)", text)[1])


def with_boat(powers, rpm, bins_a_turn):
    for turn, seconds in enumerate(np.arange(0.7, 39, 60 / rpm)):
        powers[round(100 * seconds), 3 + int(turn * bins_a_turn) % 20] += 30
    return powers


@pytest.mark.parametrize(("rpm", "bins_a_turn"), [(24, 0), (13.7, 0.6), (47, 1.5), (6, 0)])
def test_a_boat_shows_the_rate_however_the_batches_are_cut(rpm, bins_a_turn):
    powers = with_boat(sea(), rpm, bins_a_turn)
    (text,) = said_of(powers)
    assert rpm_in(text) == pytest.approx(rpm, rel=0.01)
    assert said_of(powers, 7) == said_of(powers, 4000) == [text]
    assert not said_of(powers, rpm=float(rpm))


def test_a_coast_shows_the_rate():
    powers = sea()
    powers[SECONDS * 20 / 60 % 1 > 0.7, 16:] *= 100
    assert rpm_in(*said_of(powers)) == pytest.approx(20, rel=0.01)


def test_a_spiky_sea_a_swell_and_uneven_flashes_do_not_turn():
    assert not said_of(sea(shape=0.1))
    assert not said_of(sea() * 10 ** np.sin(2 * np.pi * SECONDS / 6)[:, None])
    powers = sea()
    powers[np.cumsum([210, 330, 170, 460, 250, 390, 280, 510, 190, 420]), 5] += 100
    assert not said_of(powers)


def test_the_start_of_a_burst_is_no_onset():
    watch = watch_on(24)
    for dwell, first in enumerate(range(0, 4000, 200)):
        assert not watch.notices(streamproc.Span(first, 60, dwell=dwell), sea()[first : first + 60])


def test_azimuths_that_begin_to_move_are_named():
    watch = watch_on(24, bearing=10.0)
    assert not watch.notices(streamproc.Span(0, 2, azimuths=(10.0, 10.2)), sea()[:2])
    (notice,) = watch.notices(streamproc.Span(2, 2, azimuths=(14.0, 18.0)), sea()[:2])
    assert "source.rpm" in notice.text and watch.caveat


def test_the_summary_gives_no_all_clear():
    seconds = np.arange(14_000) / 1000
    pulses = noise(np.random.default_rng(0), len(seconds), 12)
    off_axis = (180 * seconds + 90) % 360 - 180
    pulses[:, 5] += 15 * 0.5 ** (off_axis**2) * np.exp(2j * np.pi * 230 * seconds)
    result = streamproc.detect(pulses, 1000)
    (text,) = [notice for notice in result.notices if "source.rpm" in notice]
    assert rpm_in(text) == pytest.approx(30, rel=0.01)
    assert "source.rpm" in result.summary["caveat"]
    assert not result.summary["sensitivity"]
