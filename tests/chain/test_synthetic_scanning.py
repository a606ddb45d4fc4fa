"""The synthetic source in bursts and with a turning antenna, held against geometry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamproc import Context, StreamprocError
from streamproc.io.sinks.synthetic_score import SyntheticScore
from streamproc.io.sources.paths import SyntheticPaths
from streamproc.io.sources.synthetic import Synthetic
from streamproc.model.settings import ModelSettings
from streamproc.scoring.coverage import Coverage

WAVELENGTH = 299_792_458 / 9.4e9
BURSTS = {"dwell_pulses": 32, "dwell_seconds": 0.1037}
TURNING = {"prf": 2000, "rpm": 24, "carrier": 9.4e9}
LOUD = {"snr_db": 120, "swerling": 0}
BOAT = {"bin": 11, "bearing_deg": 357, "course_deg": 60, "speed_m_s": 10, **LOUD}


def source_of(**settings):
    parsed = Synthetic.Settings.parse({"n_bins": 24, **settings}, "source")
    return Synthetic(parsed, Context("source", ModelSettings()))


def pulses_of(source, batch_frames=500):
    """Return the pulses (pulses, bins), and the time of each."""
    batches, prf = list(source.read(batch_frames)), source.stream.prf
    times = [
        own.span.epoch + np.arange(10 * own.span.first_frame, 10 * own.span.stop) / prf
        for own in batches
    ]
    samples = np.concatenate([own.samples for own in batches])
    return samples.reshape(-1, samples.shape[-1]), np.concatenate(times)


def boat_at(seconds):
    """Return the range and the bearing of BOAT."""
    east = 1150 * np.sin(np.radians(357)) + 10 * np.sin(np.radians(60)) * seconds
    north = 1150 * np.cos(np.radians(357)) + 10 * np.cos(np.radians(60)) * seconds
    return np.hypot(east, north), np.degrees(np.arctan2(east, north))


def test_a_target_moves_on_through_the_pauses():
    target = {"bin": 3, "doppler_hz": 123, "bins_per_second": 5, **LOUD}
    source = source_of(seconds=2, targets=[target], **BURSTS)
    pulses, times = pulses_of(source)
    assert_allclose(times, (0.1037 * np.arange(20)[:, None] + np.arange(30) / 1000).ravel())
    assert_allclose(pulses.sum(axis=1) / 1e6, np.exp(2j * np.pi * 123 * times), atol=1e-4)
    assert (np.abs(pulses[::10]).argmax(axis=1) + 1 == np.round(3 + 5 * times[::10])).all()
    last = list(source_of(seconds=2, **BURSTS).read(500))[-1].span
    assert (last.dwell, last.stop - last.idle, last.stop) == (19, 60, source.stream.n_frames)


def test_the_texture_changes_in_a_pause():
    def likeness(every):
        bursts = {"dwell_pulses": 10, "dwell_seconds": every}
        pulses, _ = pulses_of(source_of(seconds=300 * every, shape=0.5, cnr_db=60, **bursts))
        levels = np.log((np.abs(pulses) ** 2).reshape(-1, 10, 24).mean(axis=1))
        return np.corrcoef(levels[1:].ravel(), levels[:-1].ravel())[0, 1]

    assert likeness(0.02) > 0.6 and abs(likeness(3)) < 0.05


@pytest.mark.parametrize(
    "scene",
    [
        {**BURSTS, "clutter": "swell", "targets": [{"bin": 4, "swerling": 1}]},
        {**BURSTS, **TURNING, "land": "3-9", "targets": [BOAT]},
        {**TURNING, "land": "3-9", "land_deg": [20, 50], "n_channels": 2},
    ],
)
def test_the_samples_do_not_depend_on_the_batches(scene):
    one, other = (pulses_of(source_of(seconds=0.5, **scene), size)[0] for size in (1, 37))
    assert_allclose(one, other, rtol=1e-9)


@pytest.mark.parametrize("rpm", [24, -24])
def test_the_beam_lights_a_boat_that_sails_across_north(rpm):
    scene = {**TURNING, "rpm": rpm, "bearing": 90, "range_response": "tapered"}
    pulses, times = pulses_of(source_of(seconds=10, targets=[BOAT], **scene))
    ranges, bearings = boat_at(times)
    off_axis = (90 + 6 * rpm * times - bearings + 180) % 360 - 180
    in_range = 4.0 ** -(((1000 + 15 * np.arange(24) - ranges[:, None]) / 15) ** 2)
    echo = 2.0 ** -((off_axis / 0.75) ** 2) * np.exp(-4j * np.pi * ranges / WAVELENGTH)
    assert_allclose(pulses / 1e6, echo[:, None] * in_range, atol=1e-4)


def test_the_truth_of_the_frames_is_where_the_beam_is_on_the_boat():
    batches = list(source_of(seconds=10, targets=[BOAT], bearing=90, **TURNING).read(500))
    truth = np.concatenate([own.truth for own in batches])
    seconds = truth[:, 0] / 200
    ranges, bearings = boat_at(seconds)
    assert 8 <= len(truth) <= 16
    assert np.abs((90 + 144 * seconds - bearings + 180) % 360 - 180).max() < 1.5
    assert_allclose(
        truth[:, 4], -2 * (boat_at(seconds + 1e-3)[0] - ranges) * 1e3 / WAVELENGTH, 1e-4
    )


def test_the_sea_follows_the_wind_and_the_coast_keeps_to_its_sector():
    land = {"land": "201-300", "land_deg": [350, 20], "land_db": 40}
    source = source_of(seconds=2.5, n_bins=300, clutter="gaussian", wind_deg=90, **TURNING, **land)
    pulses, times = pulses_of(source)

    def towards(bearing):
        return pulses[np.abs((144 * times - bearing + 180) % 360 - 180) < 4]

    def level(samples):
        return 10 * np.log10(np.mean(np.abs(samples) ** 2))

    def doppler(samples):
        return np.angle(np.vdot(samples[:-1], samples[1:])) * 2000 / (2 * np.pi)

    upwind, across, downwind = (towards(bearing)[:, :200] for bearing in (90, 180, 270))
    assert_allclose([level(upwind) - level(own) for own in (across, downwind)], [6, 3], atol=0.6)
    assert_allclose([doppler(own) for own in (upwind, across, downwind)], [40, 0, -40], atol=6)
    assert level(pulses[:, :200]) == pytest.approx(0, abs=0.2)
    assert level(towards(5)[:, 200:]) == pytest.approx(40, abs=1)
    assert level(towards(30)[:, 200:]) < 5


def test_the_clutter_to_calibrate_on_is_spread_round_the_circle():
    batches = list(source_of(**TURNING).read_clutter(None, 128))[1:]
    degrees = np.sort(np.concatenate([own.span.azimuths for own in batches]))
    assert len(degrees) == 128 and np.diff(degrees, append=degrees[0] + 360).max() < 20


@pytest.mark.parametrize(("off_by", "held"), [(0, 1), (30, 0)])
def test_a_row_in_each_scan_holds_a_boat_if_its_bearing_is_right(off_by, held):
    source = source_of(targets=[BOAT], **TURNING)
    paths = SyntheticPaths(source.settings.model_dump(), source.stream)
    score = SyntheticScore(paths, Coverage(source.stream, 0.005), 0.0)
    seconds = 2.5 * np.arange(8)
    rows = [
        {"seconds": at, "track": 1, "range_m": metres, "bearing_deg": (degrees + off_by) % 360}
        for at, metres, degrees in zip(seconds, *boat_at(seconds), strict=True)
    ]
    score.add([row | {"coasting": 0} for row in rows])
    score.reach(20.0)
    result = score.tally.score()
    assert (result.targets["held"][0], result.false_tracks) == (held, 1 - held)


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"dwell_pulses": 32}, "need both"),
        ({"dwell_pulses": 8, "dwell_seconds": 1}, "a frame needs 10"),
        ({"dwell_pulses": 32, "dwell_seconds": 0.01}, "lasts 0.032 s"),
        ({"rpm": 24, "clutter": "swell"}, "antenna that stares"),
        ({"land": "3", "land_deg": [0, 90]}, "source.rpm"),
        ({"rpm": 24, "targets": [BOAT]}, "source.carrier"),
        ({"targets": [{"bin": 3, "course_deg": 90}]}, "go together"),
    ],
)
def test_a_scene_that_cannot_be_is_refused(scene, cause):
    with pytest.raises(StreamprocError, match=cause):
        source_of(**scene)
