"""The weakest target of each kind that is confirmed within 5 s on a real sea.

Many targets visit one wide swath, each at a place, time and Doppler of its own. The swath is run
five times, and each target's strength is bisected from run to run.
"""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scoring.cases import centre_hz
from scoring.contenders import Column, track_columns
from scoring.measures import judge
from scoring.scenes import Scene, built

WITHIN = 5.0  # seconds
_STARTS, _LANES, _LANE_BINS = (14, 26, 38, 50), 8, 11
_MIDDLE_DB, _RANGE_DB, _RUNS = -12.0, 64.0, 5
_BOBBING = {"swerling": 1, "bob_hz": 30}
# Whether each lies in the sea's band, and what else it is.
KINDS: dict[str, tuple[bool, dict[str, Any]]] = {
    "steady, in the sea's band": (True, {"swerling": 0}),
    "bobbing and fading, in the band": (True, _BOBBING),
    "rough, 15 Hz wide, in the band": (True, {"swerling": 1, "fade_hz": 15}),
    "four bins long and fading, in the band": (True, {"swerling": 1, "extent": 4}),
    "steady, outside the band": (False, {"swerling": 0}),
    "bobbing and fading, outside": (False, _BOBBING),
    "new in every frame, outside": (False, {"swerling": 2}),
    "fading, at a bin a second": (False, {"swerling": 1}),
}
# These visit a run of the swath by themselves, so that the visits of the others stay as they are.
ROUGH: dict[str, tuple[bool, dict[str, Any]]] = {
    "rough, 8 Hz wide, in the band": (True, {"swerling": 1, "fade_hz": 8}),
    "rough, 15 Hz wide, in the same run as that": (True, {"swerling": 1, "fade_hz": 15}),
}

STEADY = [kind for kind in KINDS if kind.startswith("steady")]


def _visits(sea: Scene, kinds: list[str], rng: np.random.Generator) -> list[dict[str, Any]]:
    """Each kind comes once at each start, in a lane that changes.

    The lanes shift from start to start, or a track that still coasts would meet the next visit.
    """
    centre, visits = centre_hz(sea), []
    for turn, start in enumerate(_STARTS):
        for lane, name in zip(rng.permutation(_LANES), kinds, strict=True):
            inside, own = (KINDS | ROUGH)[name]
            away = rng.uniform(-40, 40) if inside else rng.uniform(250, 750)
            hertz = (centre + away + 500) % 1000 - 500
            hertz -= np.copysign(1000, hertz) * ("a bin a second" in name)
            place = (
                (lane + 0.25 + turn % 2 / 2) * _LANE_BINS
                + 3
                + rng.random()
                + 2.5 * hertz / sea.hertz(1)
            )
            when = start + rng.random()
            visits.append({"bin": place, "course": [(0, hertz)], "start": when, **own})
            visits[-1]["stop"] = when + WITHIN + 0.2
    return visits


def sea_of(data: Path, name: str, seed: int) -> Scene:
    whole = built(data, name, _LANES * _LANE_BINS + 8, seed, backwards=bool(seed % 2))
    return replace(whole, samples=whole.samples[:57_000]).told(calibration__seconds=13)


def weakest(
    data: Path, name: str, seed: int, column: Column, site: Path | None, kinds: Collection = KINDS
) -> np.ndarray:
    """The SCR in dB that each visit needs: (visits, kinds). Fewer kinds get more visits."""
    sea = sea_of(data, name, seed)
    visits = _visits(sea, [*kinds] * (_LANES // len(kinds)), np.random.default_rng(seed))
    decibels = np.full(len(visits), _MIDDLE_DB)
    for run in range(_RUNS):
        targets = [own | {"snr_db": level} for own, level in zip(visits, decibels, strict=True)]
        scene = sea.with_targets(targets, seed)
        outcome = judge(track_columns(scene, [column], site)[column.heading], scene)
        found = np.array([held.confirmed <= WITHIN for held in outcome.targets])
        decibels += np.where(found, -1, 1) * _RANGE_DB / 2 ** (run + 2)
    return decibels.reshape(-1, len(kinds))
