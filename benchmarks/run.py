"""Every figure of docs/performance.md, each as a ratio to a baseline measured in the same run.

python benchmarks/run.py [--data FOLDER] [PART ...]
"""

import argparse
import compileall
import importlib
import os
import tempfile
from pathlib import Path

import psutil

PARTS = (
    *("kernel", "chain", "array", "turning", "change", "compiling"),
    *("replay", "memory", "links", "live", "latency"),
)

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # which is also the faster for the baselines
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--data", type=Path, help="a folder with 19980205_185421_IPIX.mat")
    arguments = parser.parse_args()
    for package in ("streamproc", "streamproc_detectors", "streamproc_replay"):
        compileall.compile_dir(importlib.import_module(package).__path__[0], quiet=1)  # as pip does
    for part in arguments.parts or PARTS:
        print(f"\n{part}")
        psutil.cpu_times_percent()
        with tempfile.TemporaryDirectory() as scratch:
            importlib.import_module(f"measure_{part}").measure(Path(scratch), arguments.data)
        if (stolen := getattr(psutil.cpu_times_percent(), "steal", 0)) > 3:
            print(
                f"  The hypervisor took {stolen:.0f} % of the processor: measure this part again."
            )
