"""What a sudden change of sea costs a wide swath, in time and in memory."""

from pathlib import Path

import numpy as np

from common import STREAMPROC, command, medians, peak_memory, sea_replay, show, summary, write_sea

BINS, SECONDS = 2048, 64
JUMP_HZ, JUMP_SECONDS = 60, 16


def write_jumping(path: Path, steady: Path) -> Path:
    """The same sea, with a Doppler that jumps."""
    pulses = np.load(steady, mmap_mode="r")
    jumping = np.lib.format.open_memmap(path, "w+", pulses.dtype, pulses.shape)
    for part in np.split(np.arange(len(pulses)), SECONDS):
        times = part[:, None] / 1000
        hertz = JUMP_HZ * (times // JUMP_SECONDS)
        jumping[part] = pulses[part] * np.exp(2j * np.pi * hertz * times)
    jumping.flush()
    return path


def measure(scratch: Path, data: Path | None) -> None:
    steady = write_sea(scratch / "steady.npy", 100 * SECONDS, BINS)
    jumping, out = write_jumping(scratch / "jumping.npy", steady), scratch / "run"

    def seconds(file: Path) -> float:
        command(*sea_replay(STREAMPROC, file, out))
        return summary(out)["wall_seconds"]

    calm, rough = medians(lambda: seconds(steady), lambda: seconds(jumping), rounds=3)
    detail = f"{rough:.1f} s and {calm:.1f} s, for {SECONDS} s of sea"
    show("time on a jumping sea over that on a steady one", rough / calm, detail)
    replays = (sea_replay(STREAMPROC, file, out) for file in (steady, jumping))
    calm, rough = (peak_memory(*replay).proportional for replay in replays)
    show("peak memory, likewise", rough / calm, f"{rough:.0f} and {calm:.0f} MiB")
