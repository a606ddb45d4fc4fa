"""How long a first run spends compiling, against the last release."""

import tempfile
from pathlib import Path

from common import STREAMPROC, command, medians, released, show, timed


def measure(scratch: Path, data: Path | None) -> None:
    def compiling(program: list) -> float:
        """What the demo takes with an empty cache, beyond what it takes with a full one."""
        cache = f"NUMBA_CACHE_DIR={tempfile.mkdtemp(dir=scratch)}"
        demo = ("env", cache, *program, "run", "demo", "--out", scratch / "run", "--overwrite")
        run = timed(lambda: command(*demo))
        return run() - run()

    release = released(scratch)
    ours, before = medians(lambda: compiling(STREAMPROC), lambda: compiling(release), rounds=3)
    show("time to compile over the release's", ours / before, f"{ours:.0f} and {before:.0f} s")
