"""The usual chain for a radar on land: a two-pulse canceller, a CA-CFAR and Stone Soup's tracker.

The CFAR is OpenRadar's if the package `openradar` is installed. If not, the same average is taken
with SciPy, which gives the same plots.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
from scipy import ndimage
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from scoring.measures import ROW
from scoring.scenes import Scene

try:
    from mmwave.dsp import ca_ as openradar_cfar
except ImportError:
    openradar_cfar = None

_SCAN_SECONDS = 0.08  # over which the power is averaged, unless two pulses take longer
_GUARD_BINS = 4  # on each side, as OpenRadar has it by default
_TRAINING_BINS = 8  # likewise
_THRESHOLD_DB = 8.0
_PLOTS_TO_CONFIRM = 5
_TENTATIVE_COAST_SCANS = 2
_COAST_SECONDS = 1.0
_SPEED_DEVIATION = 10.0  # of a new track, in bins a second
_PROCESS_NOISE = 4.0  # in square bins per cubed second
_GATE = 3.0  # standard deviations
_START = datetime(2000, 1, 1)


def _floor(decibels: np.ndarray) -> np.ndarray:
    """Give the mean of each bin's training cells."""
    if openradar_cfar:
        return openradar_cfar(decibels, _GUARD_BINS, _TRAINING_BINS, mode="reflect")[1]
    side = np.full(_TRAINING_BINS, 0.5 / _TRAINING_BINS)
    weights = np.concatenate([side, np.zeros(2 * _GUARD_BINS + 1), side])
    return ndimage.convolve1d(decibels, weights, mode="reflect")


def _scans(scene: Scene, n_pulses: int, sensor: LinearGaussian) -> Iterator[tuple[datetime, set]]:
    """Give the time and the plots of each scan. A plot is a peak in range over the threshold."""
    power = np.abs(np.diff(scene.samples, axis=0)) ** 2
    for stop in range(n_pulses, len(power) + 1, n_pulses):
        decibels = 10 * np.log10(power[stop - n_pulses : stop].mean(axis=0) + 1e-30)
        crosses = decibels > _floor(decibels) + _THRESHOLD_DB
        peaks = decibels == ndimage.maximum_filter1d(decibels, 5)
        time = _START + timedelta(seconds=stop / scene.prf)
        bins = np.flatnonzero(crosses & peaks) + 1.0
        yield time, {Detection([place], time, sensor) for place in bins}


def canceller(scene: Scene) -> np.ndarray:
    """Give the rows of the tracks. The state is a bin and its rate."""
    n_pulses = max(round(_SCAN_SECONDS * scene.prf), 2)
    sensor = LinearGaussian(2, (0,), np.eye(1))
    updater = KalmanUpdater(sensor)
    predictor = KalmanPredictor(ConstantVelocity(_PROCESS_NOISE))
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), _GATE))
    tentative_coast = timedelta(seconds=(_TENTATIVE_COAST_SCANS - 0.5) * n_pulses / scene.prf)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState([0, 0], np.diag([0, _SPEED_DEVIATION**2])),
        measurement_model=sensor,
        deleter=UpdateTimeDeleter(tentative_coast),
        data_associator=associator,
        updater=updater,
        min_points=_PLOTS_TO_CONFIRM,
    )
    deleter = UpdateTimeDeleter(timedelta(seconds=_COAST_SECONDS))
    scans = _scans(scene, n_pulses, sensor)

    numbers: dict[str, int] = {}
    rows = []
    for time, tracks in MultiTargetTracker(initiator, deleter, scans, associator, updater):
        for track in tracks:
            number = numbers.setdefault(track.id, len(numbers) + 1)
            coasting = not hasattr(track.state, "hypothesis")
            rows.append(((time - _START).total_seconds(), number, track.state_vector[0], coasting))
    return np.array(rows, ROW)
