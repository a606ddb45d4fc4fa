"""A live chain's memory behind a slow consumer."""

import threading
from pathlib import Path

import numpy as np

import streamproc
from common import STREAMPROC, peak_memory, show, summary
from streamproc.arrays import complex_normal

BINS = 34


def flood(scratch: Path, n_frames: int) -> float:
    """Send faster than the slowest estimator can score. Returns the peak memory."""
    publisher, out = streamproc.Publisher("tcp://127.0.0.1:*"), scratch / f"flood-{n_frames}"
    block = complex_normal(np.random.default_rng(0), 5000, BINS).astype(np.complex64)

    def produce() -> None:
        with publisher:
            publisher.wait()
            for _ in range(n_frames // 500):
                publisher.send(block)

    threading.Thread(target=produce, daemon=True).start()
    source = f'source={{type="live", n_bins={BINS}, address="{publisher.address}"}}'
    slow = ("--set", "training.estimator=fixed-point", "--set", "detector.pfa=1e-3")
    memory = peak_memory(*STREAMPROC, "run", "live", "--out", out, "--set", source, *slow)
    scored, dropped = summary(out)["frames"], summary(out)["dropped_frames"]
    show(
        "frames scored + dropped over frames sent",
        (scored + dropped) / n_frames,
        f"{scored} + {dropped} of {n_frames}",
    )
    return memory.proportional


def measure(scratch: Path, data: Path | None) -> None:
    short, long = flood(scratch, 200_000), flood(scratch, 2_000_000)
    show(
        "peak memory behind a slow consumer, ten times as long",
        long / short,
        f"{short:.0f} MiB and {long:.0f} MiB",
    )
