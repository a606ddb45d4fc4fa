"""The single pulses of another radar are blanked and counted, and nothing else is."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from streamproc.arrays import complex_normal
from streamproc.calibration.blanking import PulseBlanker
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span

N_BINS = 24
PULSES = np.arange(4000)
HITS = np.arange(100, 3990, 37)  # which fall on every pulse of a frame in turn


def noise():
    return complex_normal(np.random.default_rng(0), len(PULSES), N_BINS)


def sea():
    return lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], noise(), axis=0)


def blank(pulses, batch_frames=50, prf=1000.0, n_channels=1):
    """Return the pulses that come out, and the count."""
    bins = np.arange(1, N_BINS + 1)
    blanker = PulseBlanker(Stream("test", prf, bins, 15.0 * bins, n_channels=n_channels), True)
    frames = pulses.reshape(-1, 10 * n_channels, N_BINS)
    parts = []
    for first in range(0, len(frames), batch_frames):
        part = frames[first : first + batch_frames]
        parts.append(blanker(Frames(Span(first, len(part)), part)).samples)
    return np.concatenate(parts).reshape(pulses.shape), blanker.n_pulses


def interfered(pulses, decibels, bins=slice(None)):
    phases = np.random.default_rng(1).random(pulses[HITS, bins].shape)
    pulses = pulses.copy()
    pulses[HITS, bins] += 10 ** (decibels / 20) * np.exp(2j * np.pi * phases)
    return pulses


@pytest.mark.parametrize(("decibels", "bins"), [(25, 7), (80, 0), (12, slice(None))])
def test_each_pulse_is_counted_once_and_gives_way_to_the_sea(decibels, bins):
    clean = sea()
    out, count = blank(interfered(clean, decibels, bins))
    assert count == len(HITS)
    assert np.mean(abs(out - clean)[HITS, bins] ** 2) < 1


def test_batch_cuts_change_nothing():
    pulses = interfered(sea(), 17, slice(3, 6))
    whole, count = blank(pulses, 400)
    for batch_frames in (1, 7):
        out, again = blank(pulses, batch_frames)
        assert np.array_equal(out, whole) and again == count > 0


def test_a_strong_tone_comes_out_whole():
    clean = noise() + 1000 * np.exp(2j * np.pi * 0.31 * PULSES)[:, None]
    out, count = blank(interfered(clean, 90))
    assert count == len(HITS) and abs(out - clean).max() < 10


def test_one_channel_is_mended_and_the_other_left_alone():
    first = sea().reshape(-1, 10, N_BINS)
    second = interfered(sea(), 30).reshape(first.shape)
    out, count = blank(np.concatenate([first, second], axis=1), n_channels=2)
    assert count == len(HITS) and np.array_equal(out[:, :10], first) and abs(out).max() < 6


@pytest.mark.parametrize(
    "envelope",
    [
        np.where(PULSES % 303 < 100, 30.0, 1.0),
        np.where(PULSES % 303 < 100, np.nan, 1.0),
        1 + 1000 * 2.0 ** -(((PULSES % 303 - 150) / 2) ** 2),
    ],
    ids=["bursts", "holes", "a beam of four pulses"],
)
def test_echoes_that_come_and_go_are_not_counted(envelope):
    assert blank(envelope[:, None] * noise())[1] == 0


def test_nothing_is_blanked_where_a_target_may_leave_its_bin_in_a_pulse():
    pulses = interfered(noise(), 30, 7)
    out, count = blank(pulses, prf=5.0)
    assert count == 0 and np.array_equal(out, pulses)


@pytest.mark.parametrize(("overrides", "fate"), [({}, "are"), ({"model.dopplers": [0]}, "are not")])
def test_a_run_counts_them_and_tells_of_them_once(overrides, fate):
    result = streamproc.detect(interfered(sea(), 30), 1000, overrides=overrides)
    (notice,) = [text for text in result.notices if "another radar" in text]
    assert f"They {fate} blanked" in notice
    assert result.summary["stages"]["source"]["single_pulses"] == len(HITS)
    assert not result.summary["tracks"]
