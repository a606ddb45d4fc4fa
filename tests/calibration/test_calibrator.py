"""`fit`, `update` and the change detector between them, on blocks of 1 s and with no chain."""

import functools

import numpy as np
import pytest

from harness import add_target, clutter_of, k_clutter, search_design
from streamproc.calibration.calibrator import Blocks, Calibrator
from streamproc.calibration.change import ChangeDetector
from streamproc.model.settings import ModelSettings


@functools.cache
def fitted():
    clutter = clutter_of(k_clutter(24, 56)[:10_000])
    return Calibrator(ModelSettings(), search_design(clutter)).fit(clutter)


def later(shift_hz=0.0):
    """The next 46 s of that sea. From 10 s on, its spectrum is shifted."""
    times = np.arange(46_000)[:, None] / 1000
    return k_clutter(24, 56)[10_000:] * np.exp(2j * np.pi * shift_hz * times * (times >= 10))


def blocks(pulses):
    return [clutter_of(own, 1000 + 100 * at) for at, own in enumerate(np.split(pulses, 46))]


def first_alarm(pulses):
    """The second of the first alarm, and that in which it says the change began."""
    detector = ChangeDetector(fitted(), fitted().clutter.stream, 100)
    for second, block in enumerate(blocks(pulses)):
        if lasted := detector.add(block.samples):
            return second, second + 1 - lasted
    return None


def renewals(pulses):
    calibrator = Calibrator(ModelSettings(), fitted().design)
    calibrator.follow(fitted(), Blocks(100, 2, 20))
    updates = enumerate(map(calibrator.update, blocks(pulses)))
    return {second: calibration for second, calibration in updates if calibration}


def centre_hz(calibration):
    return 1000 * np.angle(calibration.shape[1, 0]) / (2 * np.pi)


def test_a_steady_sea_raises_no_alarm_whatever_its_power():
    assert first_alarm(later()) is None
    assert first_alarm(100 * later()) is None


def test_the_larger_a_change_the_sooner_it_is_called():
    large, small = first_alarm(later(200)), first_alarm(later(12))
    assert large == (10, 10) and 10 < small[0] < 25 and small[1] >= 10


def test_a_new_sea_is_learnt_at_once_and_again_as_more_of_it_gathers():
    made = renewals(later(-200))
    assert min(made) == 12 and centre_hz(fitted()) == pytest.approx(40, abs=3)
    assert [len(own.clutter.frames) for own in made.values()] == [200, 600, 1800, 2000]
    assert [centre_hz(own) for own in made.values()] == pytest.approx([-160] * 4, abs=5)


def test_a_target_that_arrives_is_no_new_sea():
    assert not renewals(add_target(later(), 9, 4, 250, 30, slice(10_000, None)))
