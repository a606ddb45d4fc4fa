"""What a sudden change of sea or a crowd of targets costs a wide swath, in time and in memory."""

from functools import partial
from pathlib import Path

import numpy as np

from common import STREAMPROC, command, medians, peak_memory, sea_replay, show, summary, write_sea

BINS, SECONDS, N_TARGETS = 2048, 64, 200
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


def write_crowded(path: Path, steady: Path) -> Path:
    """The same sea, with targets of any Doppler and of −5 to 15 dB over it."""
    pulses, rng = np.load(steady, mmap_mode="r"), np.random.default_rng(0)
    crowded = np.lib.format.open_memmap(path, "w+", pulses.dtype, pulses.shape)
    bins = np.linspace(8, BINS - 8, N_TARGETS).astype(int)
    hertz = rng.uniform(-500, 500, N_TARGETS)
    amplitudes = pulses[:1000].std() * 10 ** (rng.uniform(-5, 15, N_TARGETS) / 20)
    for part in np.split(np.arange(len(pulses)), SECONDS):
        block = pulses[part]
        block[:, bins] += amplitudes * np.exp(2j * np.pi * hertz * part[:, None] / 1000)
        crowded[part] = block
    crowded.flush()
    return path


def write_brief(path: Path, whole: Path) -> Path:
    pulses = np.load(whole, mmap_mode="r")
    np.save(path, pulses[: len(pulses) // 10])
    return path


def measure(scratch: Path, data: Path | None) -> None:
    steady, out = write_sea(scratch / "steady.npy", 100 * SECONDS, BINS), scratch / "run"
    files = {
        "a steady sea": steady,
        "a jumping sea": write_jumping(scratch / "jumping.npy", steady),
        f"{N_TARGETS} targets": write_crowded(scratch / "crowded.npy", steady),
    }

    def seconds(file: Path) -> float:
        command(*sea_replay(STREAMPROC, file, out))
        return summary(out)["wall_seconds"]

    def memory(file: Path) -> float:
        return peak_memory(*sea_replay(STREAMPROC, file, out)).proportional

    calm, *others = medians(*(partial(seconds, file) for file in files.values()), rounds=3)
    for label, own in zip(list(files)[1:], others, strict=True):
        detail = f"{own:.1f} s and {calm:.1f} s, for {SECONDS} s of sea"
        show(f"time with {label} over that on a steady one", own / calm, detail)
    for label, file in files.items():
        whole, brief = memory(file), memory(write_brief(scratch / "brief.npy", file))
        detail = f"{whole:.0f} and {brief:.0f} MiB"
        show(f"peak memory with {label}, over that for its first tenth", whole / brief, detail)
