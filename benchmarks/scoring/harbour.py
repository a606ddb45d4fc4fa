"""Real plots of a turning marine radar in a harbour, with the GPS of two boats as the truth.

They are from the sensor fusion data set of NTNU's Autoferry project (CC0). Other things in the
harbour have no truth, so a track that is on neither boat need not be false.
"""

import itertools
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import streamproc
from streamproc.scoring.score import score_tracks
from streamproc.scoring.truth import Truth

_ROW = np.dtype([("seconds", "f8"), ("track", "i8"), ("range_m", "f8"), ("bearing_deg", "f8")])
_PEER_ERROR_M = 8.0
_PEER_PLOTS_TO_CONFIRM = 4
_PEER_COAST_SECONDS = 8.0
_NEAR_M = 30.0
_START = datetime(2000, 1, 1)


class Figures(NamedTuple):
    """What one tracker made of some scenes."""

    held: list[float]  # for each boat, the share of its time with a track of its own on it
    near: list[float]  # the same with any track near it, though that may be the other boat's
    n_on_boats: int
    n_tracks: int


def scenes(data: Path) -> list[Path]:
    files = (data / "harbour").glob("plots*.csv")
    return sorted(file for file in files if ".truth" not in file.name)


def _table(file: Path) -> np.ndarray:
    return np.genfromtxt(file, delimiter=",", names=True)


def _places(table: np.ndarray) -> np.ndarray:
    """Return metres north as the real part, and metres east as the imaginary one."""
    return table["range_m"] * np.exp(1j * np.radians(table["bearing_deg"]))


def ours(file: Path, settings: dict) -> np.ndarray:
    tracks = streamproc.track(file, overrides=settings).tracks
    return np.array(tracks[list(_ROW.names)].tolist(), _ROW)


def stone_soup(file: Path, settings: dict) -> np.ndarray:
    """Run its global nearest neighbour tracker, with a constant velocity in the plane."""
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition import linear
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0.5)] * 2)
    sensor = LinearGaussian(4, (0, 2), _PEER_ERROR_M**2 * np.eye(2))
    updater = KalmanUpdater(sensor)
    hypothesiser = DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), 3.5)
    associator = GNNWith2DAssignment(hypothesiser)
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(4), np.diag([0.0, 25.0, 0.0, 25.0])),
        measurement_model=sensor,
        deleter=UpdateTimeDeleter(timedelta(seconds=_PEER_COAST_SECONDS / 2)),
        data_associator=associator,
        updater=updater,
        min_points=_PEER_PLOTS_TO_CONFIRM,
    )
    plots = _table(file)

    def scans():
        for seconds in np.unique(plots["seconds"]):
            time = _START + timedelta(seconds=seconds)
            places = _places(plots[plots["seconds"] == seconds])
            yield time, {Detection([place.real, place.imag], time, sensor) for place in places}

    deleter = UpdateTimeDeleter(timedelta(seconds=_PEER_COAST_SECONDS))
    numbers = {}
    counter = itertools.count(1)
    rows = []
    for time, tracks in MultiTargetTracker(initiator, deleter, scans(), associator, updater):
        for track in tracks:
            number = numbers.get(track.id) or numbers.setdefault(track.id, next(counter))
            place = complex(track.state_vector[0], track.state_vector[2])
            seconds = (time - _START).total_seconds()
            rows.append((seconds, number, abs(place), np.degrees(np.angle(place)) % 360))
    return np.array(rows, _ROW)


def figures(tracker, files: list[Path], settings: dict) -> Figures:
    """Run a tracker on some scenes, and score it as `streamproc score` does."""
    held = []
    near = []
    n_on_boats = 0
    n_tracks = 0
    for file in files:
        rows = tracker(file, settings)
        log = _table(file.with_suffix(".truth.csv"))
        paths = [log[log["target"] == target] for target in np.unique(log["target"])]
        truths = [
            Truth(number, path["seconds"], path["range_m"], path["bearing_deg"])
            for number, path in enumerate(paths, 1)
        ]
        scan_seconds = float(np.median(np.diff(paths[0]["seconds"])))
        score = score_tracks(rows, truths, row_seconds=scan_seconds)
        held += score.targets["held"].tolist()
        near += [_share_near(rows, path, scan_seconds) for path in paths]
        n_on_boats += int(score.targets["tracks"].sum())
        n_tracks += len(np.unique(rows["track"]))
    return Figures(held, near, n_on_boats, n_tracks)


def _share_near(rows: np.ndarray, path: np.ndarray, scan_seconds: float) -> float:
    at_once = abs(path["seconds"][:, None] - rows["seconds"]) < scan_seconds / 2
    is_near = abs(_places(path)[:, None] - _places(rows)) < _NEAR_M
    return float((at_once & is_near).any(axis=1).mean())
