"""The whole chain on a wide swath: against the last release, against NumPy, and as it scales."""

import sys
from pathlib import Path

from common import (
    NAMED,
    SCRIPT,
    STREAMPROC,
    check_same_tests,
    command,
    medians,
    peak_memory,
    released,
    sea_replay,
    show,
    summary,
    write_sea,
)

BINS, FRAMES, FEW = 2048, 3000, 600
CALIBRATION_FRAMES, SCRIPT_FRAMES = 32, 200
SEARCH = [sys.executable, Path(__file__).with_name("numpy_search.py")]


def measure(scratch: Path, data: Path | None) -> None:
    long = write_sea(scratch / "long.npy", FRAMES, BINS)
    short = write_sea(scratch / "short.npy", FEW, BINS)
    tiny = write_sea(scratch / "tiny.npy", SCRIPT_FRAMES, BINS)
    release, theirs = released(scratch), scratch / "theirs.csv"

    def replay(program: list, file: Path, name: str) -> list:
        return sea_replay(program, file, scratch / f"{name}-{file.stem}")

    def steady(program: list, name: str, *flags: str) -> float:
        """Seconds a frame: what the long recording takes beyond the short one."""
        seconds = []
        for file in (long, short):
            command(*replay(program, file, name), *flags)
            seconds.append(summary(scratch / f"{name}-{file.stem}")["wall_seconds"])
        return (seconds[0] - seconds[1]) / (FRAMES - FEW)

    def script() -> float:
        loop, frames = command(*SCRIPT, tiny, theirs, CALIBRATION_FRAMES).split()
        return float(loop) / int(frames)

    def search() -> float:
        loop, alike = command(*SEARCH, short, scratch / "default-short", SCRIPT_FRAMES).split()
        assert float(alike) > 0.99, f"only {alike} of the script's statistics are ours"
        return float(loop) / SCRIPT_FRAMES

    command(*replay(release, tiny, "release"))  # it compiles its kernels
    before, default, numpy_search, named, numpy = medians(
        lambda: steady(release, "release"),
        lambda: steady(STREAMPROC, "default"),
        search,
        lambda: steady(STREAMPROC, "named", *NAMED),
        script,
        rounds=5,
    )
    command(*replay(STREAMPROC, tiny, "named"), *NAMED)
    check_same_tests(scratch / "named-tiny", theirs)

    def each(*seconds: float) -> str:
        return " and ".join(f"{1e6 * own / BINS:.2f} µs" for own in seconds) + " a cell"

    show("time of the default chain over the release's", default / before, each(default, before))
    show("default chain against its NumPy script", numpy_search / default, each(numpy_search))
    show("named tests against their NumPy script", numpy / named, each(named, numpy))
    speed = 0.01 / default
    show("speed over real time at 1 kHz", speed, f"about {round(speed * BINS, -2):.0f} bins")

    def written(name: str) -> float:
        folders = (scratch / f"{name}-{file.stem}" for file in (long, short))
        more, less = (sum(path.stat().st_size for path in own.iterdir()) for own in folders)
        return (more - less) / (FRAMES - FEW) / BINS

    ours, earlier = written("default"), written("release")
    show("bytes written over the release's", ours / earlier, f"{ours:.1f} and {earlier:.1f} a cell")
    brief, whole = (peak_memory(*replay(STREAMPROC, file, "default")) for file in (short, long))
    detail = f"{whole.proportional:.0f} MiB; {whole.resident:.0f} MiB if shared pages count in each"
    show("peak memory for five times the duration", whole.proportional / brief.proportional, detail)
