"""How long a live frame takes from the source to the sink.

A virtual core that has gone idle may wait long for its hypervisor, and a frame wakes cores a dozen
times. So each run is made twice: as the machine is, and with its cores kept awake.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import streamproc
from common import STREAMPROC, command, released, show, summary, write_sea

BINS, N_FRAMES, FRAME_PERIOD = 34, 5000, 0.01


@contextlib.contextmanager
def cores_awake() -> Iterator[None]:
    """A loop on each core, which runs only while nothing else wants to. So does idle=poll."""
    with contextlib.ExitStack() as stack:
        for core in os.sched_getaffinity(0):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(loop.kill)
            os.sched_setaffinity(loop.pid, {core})
            os.sched_setscheduler(loop.pid, os.SCHED_IDLE, os.sched_param(0))
        yield


def with_jammer(pulses: np.ndarray) -> np.ndarray:
    """It comes on after 10 s and hops every 10 s, which keeps the chain calibrating."""
    times = np.arange(len(pulses))[:, None] / 1000
    jammer = (times > 10) * 10 * np.exp(2j * np.pi * (100 + 90 * (times // 10)) * times)
    return (pulses + jammer).astype(pulses.dtype)


def paced(program: list, pulses: np.ndarray, out: Path) -> dict:
    """Send pulses to a live chain in real time. Returns its summary."""
    with streamproc.Publisher("tcp://127.0.0.1:*") as publisher:
        source = f'source={{type="live", n_bins={BINS}, address="{publisher.address}"}}'
        arguments = (*program, "run", "live", "--out", out, "--overwrite", "--set", source)
        (chain := threading.Thread(target=command, args=arguments)).start()
        if not publisher.wait(300):
            raise SystemExit("The chain did not start.")
        started = time.monotonic()
        for index, frame in enumerate(np.split(pulses, N_FRAMES)):
            time.sleep(max(started + index * FRAME_PERIOD - time.monotonic(), 0))
            publisher.send(frame)
    chain.join()
    return summary(out)


def measure(scratch: Path, data: Path | None) -> None:
    sea = np.load(write_sea(scratch / "sea.npy", N_FRAMES, BINS))
    cases = {
        "the last release": (released(scratch), sea),
        "on a steady sea": (STREAMPROC, sea),
        "while recalibrating": (STREAMPROC, with_jammer(sea)),
    }
    for cores, state in ((cores_awake, "cores awake"), (contextlib.nullcontext, "as it is")):
        for label, (program, pulses) in cases.items():
            before = psutil.cpu_times()
            with cores():
                result = paced(program, pulses, scratch / "run")
            spent = before._make(np.subtract(psutil.cpu_times(), before))
            show(
                f"99th percentile over a frame, {label}, {state}",
                result["stages"]["sink"]["latency_p99"] / FRAME_PERIOD,
                f"{result.get('recalibrations', 0)} new calibrations; "
                f"the hypervisor took {100 * spent.steal / sum(spent):.0f} %",
            )
