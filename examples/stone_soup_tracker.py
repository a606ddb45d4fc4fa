"""Stone Soup's nearest neighbour tracker, in the place of the chain's own. It needs stonesoup.

streamproc replay FILE --plugin examples/stone_soup_tracker.py --set tracks.type=StoneSoup
"""

from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

import streamproc

LEAST_LOG_RATIO = 20.0  # that the plots at one place must add up to in a step
SPEED_DEVIATION = 10.0  # of a new track, in m/s


def strong_ranges(batches: list[streamproc.Plots], width_m: float) -> list[float]:
    """Merge the plots that lie together, since Stone Soup expects one detection of each target."""
    ranges = np.array([range_m for batch in batches for range_m in batch.range_m])
    log_ratios = np.array([ratio for batch in batches for ratio in batch.log_ratio]).clip(0)
    is_near = abs(ranges[:, None] - ranges) < width_m
    found = []
    while (sums := is_near @ log_ratios).max(initial=0) >= LEAST_LOG_RATIO:
        group = is_near[sums.argmax()]
        found.append(np.average(ranges[group], weights=log_ratios[group]))
        log_ratios[group] = 0
    return found


class StoneSoup(streamproc.TrackerStage):
    """Takes `Plots` and gives `Tracks`. A track's state is its range and its range rate."""

    def start(self, setup):
        self.bin_m = abs(setup.stream.range_step)
        self.sensor = LinearGaussian(2, (0,), np.array([[(self.bin_m / 2) ** 2]]))
        updater = KalmanUpdater(self.sensor)
        predictor = KalmanPredictor(ConstantVelocity(1.0))
        hypothesiser = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=3)
        associator = GNNWith2DAssignment(hypothesiser)
        initiator = MultiMeasurementInitiator(
            prior_state=GaussianState([0, 0], np.diag([0, SPEED_DEVIATION**2])),
            measurement_model=self.sensor,
            deleter=UpdateTimeStepsDeleter(2),
            data_associator=associator,
            updater=updater,
            min_points=6,
        )
        deleter = UpdateTimeStepsDeleter(15)
        self.tracker = MultiTargetTracker(initiator, deleter, None, associator, updater)
        yield setup

    def step(self, seconds, batches):
        time = datetime(2000, 1, 1) + timedelta(seconds=seconds)
        ranges = strong_ranges(batches, 1.5 * self.bin_m)
        detections = {Detection([range_m], time, self.sensor) for range_m in ranges}
        _, tracks = self.tracker.update_tracker(time, detections)
        # A set has no order, and new tracks are numbered as they come.
        for track in sorted(tracks, key=lambda track: track.state_vector[0]):
            range_m, rate = track.state_vector.ravel().tolist()
            yield {
                "track": track.id,
                "range_m": range_m,
                "range_rate_m_s": round(rate, 2),
                "speed_m_s": round(-rate, 2),
                "coasting": not isinstance(track.state, Update),
            }
