"""Timing, memory and printing, for all the benchmarks."""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import h5py
import numpy as np
import psutil

RELEASE = "1c61772"
STREAMPROC = [sys.executable, "-m", "streamproc"]
NAMED = ["--set=model.n_cells=4", "--set=tracks.enabled=false"]  # the tests that the script makes
SCRIPT = [sys.executable, str(Path(__file__).with_name("numpy_chain.py"))]


def show(what: str, ratio: float, detail: str = "") -> None:
    print(f"  {what:<62}{ratio:>8.2f} ×  {detail}", flush=True)


def install_release(scratch: Path) -> Path:
    """The folder into which the last release has been installed from this repository's history."""
    root, tree, site = Path(__file__).parents[1], scratch / "release", scratch / "release-site"
    command("git", "-C", root, "archive", "--output", scratch / "release.tar", RELEASE)
    shutil.unpack_archive(scratch / "release.tar", tree)
    command(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, tree)
    return site


def released(scratch: Path) -> list:
    """The command of the last release."""
    return [
        "env",
        f"PYTHONPATH={install_release(scratch)}",
        sys.executable,
        "-P",
        "-m",
        "streamproc",
    ]


def medians(*contenders: Callable[[], float], rounds: int = 5) -> list[float]:
    """The contenders take turns, so that a slow spell of the machine falls on all of them."""
    results = [[contender() for contender in contenders] for _ in range(rounds)]
    return [median(column) for column in zip(*results, strict=True)]


def timed(work: Callable[[], Any]) -> Callable[[], float]:
    def seconds() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return seconds


def command(*arguments: Any, **options: Any) -> str:
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


class Memory(NamedTuple):
    """Peaks in MiB, summed over a command's processes."""

    proportional: float  # a page that processes share is counted once
    resident: float  # and here once for each of them


def peak_memory(*arguments: Any) -> Memory:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process, peak = psutil.Popen(list(map(str, arguments)), **quiet), np.zeros(2)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [member.memory_full_info() for member in (process, *process.children())]
            peak = np.maximum(peak, np.sum([(own.pss, own.rss) for own in family], axis=0))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{arguments} failed")
    return Memory(*peak / 2**20)


def summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text())


def check_same_tests(run: Path, theirs: Path) -> int:
    """A baseline counts only if it finds the same. Returns how many detections it has.

    It merges crossings more simply, so each of its detections is looked up among our statistics.
    """
    found = np.genfromtxt(theirs, delimiter=",", names=True)
    with h5py.File(run / "run.h5") as file:
        statistic, dopplers = file["scores/detector/statistic"][:], file["model/dopplers"][:]
        crossed = statistic > file["scores/detector/armed/thresholds"][0]
    frames, windows = found["frame"].astype(int), found["first_bin"].astype(int) - 1
    places = frames, windows, np.searchsorted(dopplers, found["doppler_hz"] - 0.5)
    np.testing.assert_allclose(statistic[places], found["statistic"], rtol=1e-4)
    assert crossed[places].mean() > 0.999
    assert len(np.setxor1d(frames, np.flatnonzero(crossed.any(axis=(1, 2))))) <= len(crossed) / 1000
    return len(found)


def sea_replay(program: list, file: Path, out: Path) -> list:
    """The command that replays a file such as `write_sea` makes."""
    flags = ("--correction=raw", "--pulse-axis=0", "--overwrite")
    return [*program, "replay", file, *flags, "--out", out]


def write_sea(path: Path, n_frames: int, n_bins: int, **scene: Any) -> Path:
    """Spiky clutter with a Doppler spectrum, as complex64 pulses in a .npy file."""
    import streamproc

    source = {"type": "synthetic", "seconds": n_frames / 100, "n_bins": n_bins, **scene}
    config = {"source": source, "detector": {"pfa": 1e-2}}
    shape = (scene["n_channels"], n_bins) if "n_channels" in scene else (n_bins,)
    pulses = np.lib.format.open_memmap(path, "w+", np.complex64, (10 * n_frames, *shape))
    for batch in streamproc.iterate(config, stage="source"):
        frames = batch.samples.reshape(batch.span.n_frames, -1, 10, n_bins).swapaxes(1, 2)
        pulses[10 * batch.span.first_frame : 10 * batch.span.stop] = frames.reshape(-1, *shape)
    pulses.flush()
    return path
