"""Real recordings of vehicles, people and empty rooms, from short-range radars on land.

Every path is model-labelled from a picture of the moving echoes. It is good to a few bins, and may
cover only a part of its target's life. Both halves of the scoreboard have the same recordings.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from scoring.cases import Case
from scoring.scenes import Scene, Truth

LABELLED = ("car", "trucks", "mover", "walker")  # each has a file of its paths
EMPTY = ("empty_bin", "empty_room")
# The one path of each of these recordings, as pairs of seconds and bin.
ROUGH_PATHS = {
    "breath": [(0, 9.5), (14.8, 9.5)],
    "out_and_back": [(0, 10.3), (20, 12.3), (32, 14.2), (41, 12), (51, 9.5), (55.7, 9.2)],
    "to_and_fro": [(2.4, 4), (3.8, 11), (5.3, 3), (6.7, 11), (8.2, 3)],
    "turning_walker": [(0.5, 5.5), (3, 4.8), (7, 3), (10, 4.5), (13.7, 5.5)],
}
CORRECTIONS = {"as it is": "raw", "corrected": "robust"}
_LABELLED_REACH = 4.0  # bins
_ROUGH_REACH = 3.0  # bins, since these swaths are narrow


def row_name(recording: str, treatment: str) -> str:
    return f"{recording}, {treatment}"


def _labelled_paths(file: Path, ranges: np.ndarray) -> tuple[Truth, ...]:
    table = np.genfromtxt(file, delimiter=",", names=True)
    bins = np.interp(table["range_m"], ranges, np.arange(1, len(ranges) + 1))
    paths = []
    for target in np.unique(table["target"]):
        chosen = table["target"] == target
        paths.append(Truth(table["seconds"][chosen], bins[chosen], _LABELLED_REACH))
    return tuple(paths)


def recording(data: Path, name: str, correction: str = "raw") -> Scene:
    """Load one recording of the folder `land`, with its paths."""
    with np.load(data / "land" / f"{name}.npz") as file:
        ranges = file["range"].astype(float)
        scene = Scene(
            file["samples"],
            prf=float(file["prf"]),
            carrier=float(file["carrier"]),
            range_step=float(np.diff(ranges).mean()),
            partly_labelled=True,
            may_be_refused=True,
        )
    if name in LABELLED:
        scene = replace(scene, truths=_labelled_paths(data / "land" / f"{name}.truth.csv", ranges))
    if name in ROUGH_PATHS:
        seconds, bins = np.array(ROUGH_PATHS[name], float).T
        scene = replace(scene, truths=(Truth(seconds, bins, _ROUGH_REACH),))
    return scene.told(source__first_range=float(ranges[0]), source__correction=correction)


def land(data: Path, half: int) -> Iterator[Case]:
    """Give each recording as it is, and with the replay's default correction, in either half."""
    for treatment, correction in CORRECTIONS.items():
        for name in (*LABELLED, *EMPTY, *ROUGH_PATHS):
            yield Case(row_name(name, treatment), partial(recording, data, name, correction))
