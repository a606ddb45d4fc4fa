"""A turning antenna through the whole chain, on echoes that the tests build from physics."""

import numpy as np
import pytest

import streamproc
from harness import noise

PRF, BEAMWIDTH, N_BINS = 1000, 3.0, 24
WAVELENGTH = 299_792_458 / 9.39e9
RADAR = {
    "source.carrier": 9.39e9,
    "source.first_range": 1000,
    "source.range_step": 15,
    "source.beamwidth": BEAMWIDTH,
}


def gain(off_deg):
    return 2.0 ** -((2 * ((off_deg + 180) % 360 - 180) / BEAMWIDTH) ** 2)


def at(range_m, bearing_deg):
    """North is the real part, and east the imaginary one."""
    return range_m * np.exp(1j * np.radians(bearing_deg))


def scene(rpm, seconds, boats=(), coast_db=None, amplitude=6):
    rng = np.random.default_rng(0)
    times = np.arange(seconds * PRF) / PRF
    azimuths = (90 + 6 * rpm * times) % 360
    samples = noise(rng, len(times), N_BINS)
    for boat in boats:
        places = boat(times)
        bins = (abs(places[:, None]) - 1000) / 15 - np.arange(N_BINS)
        wave = gain(np.angle(places, deg=True) - azimuths) * np.exp(
            -4j * np.pi * abs(places) / WAVELENGTH
        )
        samples += amplitude * wave[:, None] * np.exp(-(bins**2))
    if coast_db:
        bearings = np.arange(180, 270, 1.5)
        rocks = noise(rng, len(bearings), 12) * 10 ** (coast_db / 20)
        samples[:, 12:] += gain(azimuths[:, None] - bearings) @ rocks
    return samples, azimuths


def run(samples, azimuths, **settings):
    return streamproc.detect(samples, PRF, azimuths=azimuths, overrides=RADAR | settings)


def crossing_north(times):
    return at(1150, -4) + at(8, 75) * times


@pytest.fixture(scope="module")
def crossing():
    return scene(40, 18, [crossing_north], coast_db=30)


@pytest.mark.parametrize("rpm", [40, -40])
def test_a_boat_that_crosses_north_is_one_track_with_its_course(rpm):
    result = run(*scene(rpm, 18, [crossing_north], coast_db=30))
    tracks = result.tracks
    truth = crossing_north(tracks["seconds"])
    assert set(tracks["track"]) == {1} and not tracks["coasting"].any()
    assert tracks["seconds"][0] < 5.5 * 1.5
    assert abs(np.angle(at(1, tracks["bearing_deg"]) / truth, deg=True)).max() < BEAMWIDTH / 2
    assert abs(tracks["range_m"] - abs(truth)).max() < 15
    assert np.nanmax(abs(tracks["course_deg"][tracks["seconds"] > 10] - 75)) < 15
    assert tracks["ground_speed_m_s"][-1] == pytest.approx(8, abs=1.5)


def test_each_pass_is_one_plot_with_a_bearing():
    result = run(*scene(20, 18, [crossing_north], amplitude=100))
    plots = result.detections
    truth = crossing_north(plots["seconds"])
    near = abs(at(plots["range_m"], plots["bearing_deg"]) - truth) < 100
    near &= plots["strength_db"] > 15
    assert np.count_nonzero(near) == 6
    errors = np.angle(at(1, plots["bearing_deg"]) / truth, deg=True)[near]
    assert abs(errors).max() < BEAMWIDTH / 10
    assert len(result.summary["tracks"]) == 1


def test_the_results_do_not_depend_on_where_batches_are_cut(crossing):
    whole = run(*crossing)
    cut = run(*crossing, **{"run.batch_frames": 7})
    assert str(cut.tracks) == str(whole.tracks) and len(whole.tracks)
    np.testing.assert_array_equal(cut.detections["bearing_deg"], whole.detections["bearing_deg"])


@pytest.mark.parametrize("coast_db", [8, 40])
def test_a_coast_gets_no_track_and_a_buoy_does(coast_db):
    result = run(*scene(40, 24, [lambda times: at(1100, 120) + 0 * times], coast_db))
    (track,) = result.summary["tracks"]
    assert track["bearing_deg"] == pytest.approx(120, abs=1)
    assert result.tracks["ground_speed_m_s"][-1] < 1
    assert np.isnan(result.tracks["course_deg"][-1])


def test_two_boats_at_one_range_are_two_tracks():
    boats = [lambda t, deg=deg: at(1200 - 5 * t, deg) for deg in (20, 32)]
    tracks = run(*scene(40, 12, boats)).summary["tracks"]
    assert sorted(round(track["bearing_deg"]) for track in tracks) == [20, 32]


def test_a_boat_that_alters_course_keeps_its_number():
    def boat(times):
        headings = np.interp(times, [12, 27], [150, 60])
        return at(1250, 340) + np.cumsum(at(7, headings)) / PRF

    tracks = run(*scene(30, 44, [boat])).tracks
    assert set(tracks["track"]) == {1}
    assert tracks["course_deg"][-1] == pytest.approx(60, abs=15)


def test_a_boat_that_has_gone_coasts_and_ends():
    samples, azimuths = scene(40, 26, [crossing_north])
    samples[10_000:] = scene(40, 26)[0][10_000:]
    tracks = run(samples, azimuths).tracks
    assert tracks["seconds"][tracks["coasting"] == 0].max() < 10 + 2 * 1.5
    assert tracks["seconds"][-1] < 10 + 13


def test_two_targets_of_an_array_at_one_range_and_doppler_are_two_tracks():
    samples = noise(np.random.default_rng(1), 4000, 8, 16)
    tone = np.exp(2j * np.pi * 0.3 * np.arange(4000))
    for amplitude, degrees in ((2, -20), (0.9, 25)):
        wave = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(degrees)))
        samples[:, :, 9] += amplitude * np.outer(tone, wave)
    result = streamproc.detect(samples, PRF, overrides={"source.element_spacing": 0.5})
    bearings = sorted(track["bearing_deg"] for track in result.summary["tracks"])
    assert bearings == pytest.approx([-20, 25], abs=2)


def test_a_table_of_plots_gives_the_course_of_a_boat_that_passes_close_by():
    seconds = np.arange(40) * 2.0
    places = 30 - 240j + 6j * seconds + 2 * noise(np.random.default_rng(2), 40)
    table = {"seconds": seconds, "range_m": abs(places), "bearing_deg": np.angle(places, deg=True)}
    tracks = streamproc.track(table).tracks
    assert set(tracks["track"]) == {1} and not tracks["coasting"].any()
    assert abs(tracks["course_deg"][3:] - 90).max() < 10
