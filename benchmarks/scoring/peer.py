"""Stone Soup's global nearest neighbour tracker, fed with our detections.csv."""

import itertools
from datetime import datetime, timedelta

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from scoring.measures import ROW
from scoring.scenes import Scene

_SCAN_SECONDS, _SCANS_TO_CONFIRM, _COAST_SECONDS = 0.2, 6, 5.0
_START = datetime(2000, 1, 1)


def stone_soup(detections: np.ndarray, scene: Scene) -> np.ndarray:
    """The state is the bin, its rate and the Doppler in cells.

    A scan holds the reports of the last three frames of each 0.2 s. All of them would take hours.
    """
    period = 10 / scene.prf
    n_frames = max(round(_SCAN_SECONDS / period), 1)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(1.0), RandomWalk(2.0)])
    sensor = LinearGaussian(3, (0, 2), np.diag([0.25, 0.04]))
    updater = KalmanUpdater(sensor)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), missed_distance=3.5)
    )

    def deleter(seconds: float) -> UpdateTimeDeleter:
        return UpdateTimeDeleter(timedelta(seconds=seconds))

    prior = GaussianState([0, 0, 0], np.diag([0.0, 100.0, 0.0]))
    initiator = MultiMeasurementInitiator(
        prior_state=prior,
        measurement_model=sensor,
        deleter=deleter(0.5 * n_frames * period),
        data_associator=associator,
        updater=updater,
        min_points=_SCANS_TO_CONFIRM,
    )

    def scans():
        for stop in range(n_frames, int(scene.seconds / period) + 1, n_frames):
            frames, time = detections["frame"], _START + timedelta(seconds=(stop - 1) * period)
            own = detections[(frames >= stop - min(n_frames, 3)) & (frames < stop)]
            places = np.column_stack([own["bin"], own["doppler_hz"] * period])
            twins = np.tril(np.abs(places[:, None] - places).max(axis=2) < 2, -1).any(axis=1)
            yield time, {Detection(place, time, sensor) for place in places[~twins]}

    tracker = MultiTargetTracker(initiator, deleter(_COAST_SECONDS), scans(), associator, updater)
    numbers, counter, rows = {}, itertools.count(1), []
    for time, tracks in tracker:
        for track in tracks:
            number = numbers.get(track.id) or numbers.setdefault(track.id, next(counter))
            coasting = not hasattr(track.state, "hypothesis")
            rows.append(((time - _START).total_seconds(), number, track.state_vector[0], coasting))
    return np.array(rows, ROW)
