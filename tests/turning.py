"""A turning radar off a coast, and a tracker that is told where the boats are."""

import dataclasses
import math

import numpy as np

import streamproc
from streamproc.arrays import complex_normal

START = 1_772_409_595.0  # 2026-03-01T23:59:55Z
FRAME_SECONDS = 0.01
FIRST_AZIMUTH = 100.0
# Metres east and north at the start, the course, the speed, and when the track ends.
BOATS = [(-40, 700, 90, 12, math.inf), (-500, -300, 200, 6, 5), (150, -600, 315, 9, math.inf)]


def boat_at(boat, seconds):
    east, north, course, speed, _ = boat
    east = east + speed * seconds * np.sin(np.radians(course))
    north = north + speed * seconds * np.cos(np.radians(course))
    return np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360


def radar(rpm=24.0, seconds=9, n_bins=64, site=(44.6, -63.4)):
    """Land lies from 60° to 120°, beyond 600 m. The swath reaches 960 m."""
    bins = np.arange(1, n_bins + 1)
    ranges = 960 / n_bins * bins
    n_frames = round(seconds / FRAME_SECONDS)

    class Radar(streamproc.Source):
        stream = streamproc.Stream(
            "harbour", 1000.0, bins, ranges, site=site, bearing=0.0, turning=True, rpm=rpm
        )

        def read(self, batch_frames):
            rng = np.random.default_rng(0)
            for first in range(0, n_frames, 50):
                times = (first + np.arange(50) + 0.5) * FRAME_SECONDS
                azimuths = (FIRST_AZIMUTH + 6 * rpm * times) % 360
                is_land = (abs(azimuths - 90) < 30)[:, None] & (ranges > 600)
                upwind = 1 + 0.5 * np.cos(np.radians(azimuths - 240))
                amplitudes = upwind[:, None] * (1 + 200 / (ranges + 100)) + 30 * is_land
                samples = amplitudes[:, None] * complex_normal(rng, 50, 10, n_bins)
                span = streamproc.Span(first, 50, START, azimuths=tuple(azimuths.tolist()))
                yield streamproc.Frames(span, samples)

    return Radar


class Told(streamproc.TrackerStage):
    def step(self, seconds, batches):
        for name, boat in enumerate(BOATS):
            range_m, bearing = boat_at(boat, seconds)
            if seconds < boat[4]:
                place = {"track": name, "range_m": range_m, "bearing_deg": bearing}
                yield place | {"course_deg": boat[2], "ground_speed_m_s": boat[3]}


def config(**scene):
    tables = {"source": {"type": radar(**scene)}, "tracks": {"type": Told}}
    return tables | {"calibration": {"seconds": 3, "follow": False}}


def turned(setup, rpm):
    stream = dataclasses.replace(setup.stream, bearing=0.0, turning=True, rpm=rpm)
    return dataclasses.replace(setup, stream=stream)
