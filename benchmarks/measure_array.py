"""The whole chain on a line of four elements with a barrage jammer, against NumPy."""

from pathlib import Path

from common import STREAMPROC, command, medians, peak_memory, show, summary, write_sea
from measure_chain import SEARCH

BINS, FRAMES, FEW, SCRIPT_FRAMES = 256, 4000, 1200, 200
SCENE = {"n_channels": 4, "element_spacing": 0.5, "barrages": [{"bearing_deg": 35, "inr_db": 40}]}
FLAGS = ("--axes=pulse,channel,bin", "--element-spacing=0.5", "--overwrite")


def measure(scratch: Path, data: Path | None) -> None:
    long = write_sea(scratch / "long.npy", FRAMES, BINS, **SCENE)
    short = write_sea(scratch / "short.npy", FEW, BINS, **SCENE)

    def replay(file: Path) -> list:
        return [*STREAMPROC, "replay", file, *FLAGS, "--out", scratch / file.stem]

    def steady() -> float:
        """Seconds a frame: what the long recording takes beyond the short one."""
        seconds = []
        for file in (long, short):
            command(*replay(file))
            seconds.append(summary(scratch / file.stem)["wall_seconds"])
        return (seconds[0] - seconds[1]) / (FRAMES - FEW)

    def script() -> float:
        loop, alike = command(*SEARCH, short, scratch / "short", SCRIPT_FRAMES).split()
        assert float(alike) > 0.99, f"only {alike} of the script's statistics are ours"
        return float(loop) / SCRIPT_FRAMES

    ours, numpy = medians(steady, script, rounds=3)
    show(
        "four channels against their NumPy script",
        numpy / ours,
        f"{1e6 * ours / BINS:.1f} µs a cell",
    )
    memory = peak_memory(*replay(long)).proportional
    show(f"speed over real time at {BINS} bins and 1 kHz", 0.01 / ours, f"in {memory:.0f} MiB")
