"""The trackers that stand side by side. Each turns a scene into rows of tracks."""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import streamproc
from scoring.baseline import baseline
from scoring.measures import rows_of
from scoring.scenes import Scene

OURS, BASELINE, PEER, RELEASE = "streamproc", "NumPy baseline", "Stone Soup", "the release"
_SERVER = """
import json, logging, sys, numpy, streamproc
logging.disable()
for line in sys.stdin:
    file, prf, overrides = json.loads(line)
    numpy.save(file, streamproc.detect(numpy.load(file), prf, overrides=overrides).tracks)
    print(flush=True)
"""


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
        if not server.stdout.readline():
            raise SystemExit("The release has failed.")
        return rows_of(np.load(file))


def track(scene: Scene, names: list[str], site: Path | None = None) -> dict[str, np.ndarray]:
    """The rows of some contenders. The release is the one that is installed in `site`."""
    rows = {}
    if OURS in names:
        result = streamproc.detect(scene.samples, scene.prf, overrides=scene.overrides)
        rows[OURS] = rows_of(result.tracks)
    if PEER in names:
        from scoring.peer import stone_soup

        rows[PEER] = stone_soup(result.detections, scene)
    if BASELINE in names:
        rows[BASELINE] = baseline(scene)
    if RELEASE in names and site:
        rows[RELEASE] = _released(scene, site)
    return rows
