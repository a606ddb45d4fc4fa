"""A day of live stream, fed fast: python benchmarks/endurance.py [--hours H]

The sea changes, the producer restarts and detectors are swapped. Each of the `FAULTS` ends the
chain, which is then resumed with the command that started it. The benchmark fails unless every
fault is named, every frame is accounted for, memory is level and the bound holds.
"""

import argparse
import contextlib
import itertools
import logging
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import psutil

import streamproc
from common import STREAMPROC, summary

PRF, N_PULSES, N_BINS = 500, 10, 8
STEP_SECONDS = 30  # of stream, sent at once
BOUND_MB = 100
MOST_GROWTH = 1.05
# What the chain must say of each. They come early, which leaves a long life to show any leak.
FAULTS = {
    "kill": "Resuming the run",
    "frozen buffer": "frozen buffer",
    "other PRF": "PRF has changed",
    "hang": "hangs: it has not answered",
    "abort": "was killed by SIGABRT",
    "damaged calibration": "calibration cannot be used",
}
RESTARTS, SWAPS = np.arange(0.03, 1, 0.08), np.arange(0.02, 1, 0.04)  # as shares of the stream
SEAS = [
    {"shape": 1.5, "doppler_hz": 20, "width_hz": 18},
    {"shape": 0.7, "doppler_hz": 24, "width_hz": 20},
    {"shape": 4.0, "doppler_hz": 15, "width_hz": 15},
]
TARGET = {"bin": 3, "doppler_hz": 150, "snr_db": 0, "start": 10, "stop": 20}
DETECTORS = [("b-glrt-i", 2e-4), ("b-rao-i", 1e-4)]

CONFIG = f"""
[source]
type = "live"
address = "ipc://{{scratch}}/radar"
n_bins = {N_BINS}
prf = {PRF}
overflow = "block"
buffer_mb = 8

[detector]
pfa = 1e-4

[run]
max_disk_mb = {BOUND_MB}
batch_frames = {STEP_SECONDS * PRF // N_PULSES}
hang_timeout = 20

[calibration]
seconds = {STEP_SECONDS}

[recorder]
"""

PLUGIN = """
import os, pathlib, time, streamproc

class Fickle(streamproc.Detector):
    def statistic(self, cells, scatter, model):
        if pathlib.Path("abort").exists():
            os.abort()
        while pathlib.Path("hang").exists():
            time.sleep(1)
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2))
"""


def steps_of(sea: dict) -> list[np.ndarray]:
    """Ten steps of pulses. A target crosses the last."""
    steps = []
    for seed in range(10):
        source = {"type": "synthetic", "seconds": STEP_SECONDS, "prf": PRF, "n_bins": N_BINS, **sea}
        source |= {"seed": seed, "targets": [TARGET] * (seed == 9)}
        config = {"source": source, "calibration": {"seconds": 5}, "detector": {"pfa": 1e-2}}
        frames = [batch.samples for batch in streamproc.iterate(config, stage="source")]
        steps.append(np.concatenate(frames).reshape(-1, N_BINS).astype(np.complex64))
    return steps


def until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("The chain has stopped answering.")
        time.sleep(0.02)


class Chain:
    """Started as a service would start it, and watched from outside."""

    def __init__(self, scratch: Path) -> None:
        self.folder, self._config = scratch / "run", scratch / "radar.toml"
        self._config.write_text(CONFIG.format(scratch=scratch))
        (scratch / "fickle.py").write_text(PLUGIN)
        self.scratch, self.log, self.peak_disk = scratch, scratch / "log", 0
        self.start()
        threading.Thread(target=self._watch_disk, daemon=True).start()

    def start(self) -> None:
        command = [*STREAMPROC, "run", self._config, "--out", self.folder, "--resume"]
        with self.log.open("a") as log:
            self.process = psutil.Popen(
                [*command, "--plugin", "fickle.py"], stdout=log, stderr=log, cwd=self.scratch
            )
        until(self.status)

    def status(self) -> dict:
        if self.process.poll() is not None:
            raise SystemExit(f"The chain has ended with status {self.process.returncode}.")
        with contextlib.suppress(streamproc.StreamprocError):
            return streamproc.status(self.folder)
        return {}

    def in_force(self) -> tuple[str, float] | None:
        own = self.status().get("detector", {})
        return (own["detector"], own["pfa"]) if own.get("armed") else None

    def kill(self) -> None:
        if self.process.poll() is None:
            for member in (*self.process.children(), self.process):
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            self.process.wait()

    def memory(self) -> float:
        """In MiB over all its processes, with a page that they share counted once."""
        family = (self.process, *self.process.children())
        return sum(member.memory_full_info().pss for member in family) / 2**20

    def _watch_disk(self) -> None:
        while True:
            with contextlib.suppress(FileNotFoundError):
                sizes = [path.stat().st_size for path in self.folder.iterdir()]
                self.peak_disk = max(self.peak_disk, sum(sizes))
            time.sleep(0.05)


def suffer(
    fault: str, chain: Chain, publisher: streamproc.Publisher, pulses: np.ndarray, utc: float
) -> None:
    """Send a step of pulses with a fault, and leave the chain ended."""
    if fault in ("hang", "abort"):
        streamproc.swap(chain.folder, "Fickle")
        (chain.scratch / fault).touch()
    elif fault in ("kill", "damaged calibration"):
        chain.kill()  # with pulses still on their way, and this step is sent to nobody
    for at, block in enumerate(np.split(pulses, STEP_SECONDS)):
        block = pulses[:PRF] if fault == "frozen buffer" else block
        publisher.send(block, time=utc + at * (0.8 if fault == "other PRF" else 1))
    if fault in ("frozen buffer", "other PRF"):
        until(lambda: FAULTS[fault] in str(streamproc.status(chain.folder).problems))
        chain.process.terminate()
    chain.process.wait(300)
    if fault == "damaged calibration":
        (chain.folder / "calibration.h5").write_bytes(b"")
    (chain.scratch / fault).unlink(missing_ok=True)


def feed(chain: Chain, address: str, n_steps: int) -> list[float]:
    """Returns the memory through the chain's last life."""
    seas, memory = [steps_of(sea) for sea in SEAS], []
    faults = {(n_steps * count) // 16: fault for count, fault in enumerate(FAULTS, 1)}
    restarts, swaps = ({max(round(at * n_steps), 2) for at in own} for own in (RESTARTS, SWAPS))
    # Just after a fault the chain may be warming up, and has only a clock to place a new producer.
    restarts, swaps = (own - {step + 1 for step in faults} for own in (restarts, swaps))
    detectors, in_force = itertools.cycle(DETECTORS), DETECTORS[-1]
    publisher, began = streamproc.Publisher(address), time.time()
    publisher.wait()
    for step in range(n_steps):
        if step in restarts:
            publisher.close(end=False)
            publisher = streamproc.Publisher(address)
            publisher.wait()
        if step in swaps or step in faults:
            until(lambda: chain.in_force() == in_force)  # noqa: B023
        if step in swaps:
            name, pfa = in_force = next(detectors)
            streamproc.swap(chain.folder, name, pfa=pfa)
        sea = seas[step * 24 // n_steps % len(seas)]
        pulses, utc = sea[step % len(sea)], began + step * STEP_SECONDS
        if fault := faults.get(step):
            suffer(fault, chain, publisher, pulses, utc)
            in_force = DETECTORS[-1] if fault in ("hang", "abort") else in_force
            chain.start()
            until(lambda: chain.status().get("source", {}).get("connected"))
            publisher.wait()
            memory.clear()
            continue
        publisher.send(pulses, time=utc)
        if step % max(n_steps // 150, 1) == 0:
            memory.append(chain.memory())
    publisher.close()
    return memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of stream; at least 1")
    n_steps = round(max(parser.parse_args().hours, 1) * 3600 / STEP_SECONDS)
    logging.getLogger("streamproc").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        started, chain = time.monotonic(), Chain(Path(scratch))
        try:
            memory = feed(chain, f"ipc://{scratch}/radar", n_steps)
            chain.process.wait(300)
        finally:
            chain.kill()
        result, run = summary(chain.folder), streamproc.open_run(chain.folder)
        n_rows, tracks = len(run.detections), np.unique(run.tracks["track"])
        said = " ".join(chain.log.read_text().split())
        in_order = (np.diff(run.detections["frame"]) >= 0).all()

    sent = n_steps * STEP_SECONDS * PRF // N_PULSES
    scored, dropped = result["frames"], result["dropped_frames"]
    _, early, *_, late = map(median, np.array_split(memory, 6))
    checks = {
        f"{sent:,} frames sent, {scored:,} scored and {dropped:,} dropped": (
            sent == scored + dropped and result["complete"]
        ),
        f"resumed {len(result['resumes'])} times": len(result["resumes"]) == len(FAULTS),
        **{f"named the fault: {fault}": text in said for fault, text in FAULTS.items()},
        f"memory {early:.0f} MiB early in the last life and {late:.0f} MiB at its end": (
            late < MOST_GROWTH * early
        ),
        f"disk at most {chain.peak_disk / 1e6:.1f} MB of {BOUND_MB}": (
            chain.peak_disk <= BOUND_MB * 1e6
        ),
        f"{n_rows:,} of {result['detections']:,} detections kept, and {len(tracks):,} tracks": (
            in_order and 0 < n_rows <= result["detections"]
        ),
    }
    print(f"{n_steps * STEP_SECONDS / 3600:g} h of stream in {time.monotonic() - started:.0f} s")
    for text, passed in checks.items():
        print(f"  {'ok' if passed else 'FAILED':<8}{text}")
    raise SystemExit(not all(checks.values()))


if __name__ == "__main__":
    main()
