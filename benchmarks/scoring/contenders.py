"""The trackers that stand side by side. Each turns a scene into rows of tracks."""

import functools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import streamproc
from scoring.baseline import baseline
from scoring.measures import ROW, rows_of
from scoring.scenes import Scene

OURS, BASELINE, PEER, RELEASE = "streamproc", "NumPy baseline", "Stone Soup", "the release"
CANCELLER = "canceller, CFAR and Stone Soup"
_SERVER = """
import json, logging, sys, numpy, streamproc
logging.disable()
for line in sys.stdin:
    file, prf, overrides = json.loads(line)
    try:
        numpy.save(file, streamproc.detect(numpy.load(file), prf, overrides=overrides).tracks)
        print(flush=True)
    except streamproc.StreamprocError as error:
        print(repr(str(error)), flush=True)
"""


@dataclass(frozen=True)
class Column:
    """One column of a table: a contender, and the settings of the chain that it runs."""

    heading: str
    contender: str = OURS
    settings: Mapping[str, Any] = field(default_factory=dict)

    def told(self, scene: Scene) -> Scene:
        """The scene, with these settings over its own."""
        return replace(scene, settings=scene.settings | dict(self.settings))


@functools.cache
def _server(site: Path) -> subprocess.Popen:
    """Another version of the package needs a process of its own. It ends when this one does."""
    command = ["env", f"PYTHONPATH={site}", sys.executable, "-P", "-c", _SERVER]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _released(scene: Scene, site: Path) -> np.ndarray:
    server = _server(site)
    with tempfile.TemporaryDirectory() as scratch:
        np.save(file := f"{scratch}/scene.npy", scene.samples)
        print(json.dumps([file, scene.prf, scene.overrides]), file=server.stdin, flush=True)
        answer = server.stdout.readline()
        if not answer:
            raise SystemExit("The release has failed.")
        if answer.strip():
            return _refused(scene, RELEASE, answer.strip())
        return rows_of(np.load(file))


def _refused(scene: Scene, contender: str, reason: str) -> np.ndarray:
    """Give no rows, and say why. Raises StreamprocError if the scene may not be refused."""
    if not scene.may_be_refused:
        raise streamproc.StreamprocError(reason)
    stream = f"{scene.seconds:.1f} s at {scene.prf:.0f} Hz"
    print(f"({contender} refuses {stream}: {reason:.80})", file=sys.stderr)
    return np.zeros(0, ROW)


def track(scene: Scene, names: list[str], site: Path | None = None) -> dict[str, np.ndarray]:
    """The rows of some contenders. The release is the one that is installed in `site`."""
    rows = {}
    if OURS in names:
        try:
            result = streamproc.detect(scene.samples, scene.prf, overrides=scene.overrides)
            rows[OURS] = rows_of(result.tracks)
        except streamproc.StreamprocError as error:
            rows[OURS] = _refused(scene, OURS, str(error))
    if PEER in names:
        from scoring.peer import stone_soup

        rows[PEER] = stone_soup(result.detections, scene)
    if CANCELLER in names:
        from scoring.canceller import canceller

        rows[CANCELLER] = canceller(scene)
    if BASELINE in names:
        rows[BASELINE] = baseline(scene)
    if RELEASE in names and site:
        rows[RELEASE] = _released(scene, site)
    return rows


def track_columns(
    scene: Scene, columns: Iterable[Column], site: Path | None = None
) -> dict[str, np.ndarray]:
    """The rows of each column, by its heading. Those with equal settings share a run."""
    rows = {}
    waiting = list(columns)
    while waiting:
        alike = [column for column in waiting if column.settings == waiting[0].settings]
        found = track(alike[0].told(scene), [column.contender for column in alike], site)
        rows |= {column.heading: found[column.contender] for column in alike}
        waiting = [column for column in waiting if column not in alike]
    return rows
