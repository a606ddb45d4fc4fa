"""The figures of docs/detection.md, from the chain with its defaults.

python benchmarks/detection.py FOLDER [false-alarms] [coverage]

FOLDER holds the recordings that seas.py names.
"""

import csv
import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import streamproc
from common import STREAMPROC, command
from seas import PRF, SERIES, built


def crossings(pulses: np.ndarray, overrides: dict[str, Any]) -> np.ndarray:
    """Of the second half, calibrated on the first: (frames, windows, Doppler cells)."""
    source = {"type": "array", "prf": PRF, "correction": "raw", "samples": pulses}
    config = {"source": source, "calibration": {"seconds": len(pulses) // 20 / 100}}
    batches = streamproc.iterate(config, overrides)
    crossed = np.concatenate([batch.statistic > batch.thresholds for batch in batches])
    return crossed[len(crossed) // 2 :]


def false_alarms(folder: Path) -> None:
    print("| series | 24 bins: 1e-2 | 1e-3 | one bin: 1e-2 | 1e-3 |")
    for label, series in SERIES.items():
        one = series.read(folder)
        rates = [
            crossings(pulses, {"detector.pfa": pfa}).mean() / pfa
            for pulses in (built(one, 24), one)
            for pfa in (1e-2, 1e-3)
        ]
        print(f"| {label} | {' | '.join(f'{rate:.2f}' for rate in rates)} |", flush=True)


def study(source: list[str], extents: list[int], first: int, last: int) -> list[list[dict]]:
    """The rows of summary.csv and of coverage.csv."""
    sweep = f"coverage.scr_db={{first={first},last={last},step=4}}"
    chosen = [f"--set={each}" for each in (*source, f"coverage.extents={extents}", sweep)]
    with tempfile.TemporaryDirectory() as out:
        command(*STREAMPROC, "study", "coverage", "--out", out, "--workers=1", *chosen)
        texts = [Path(out, name).read_text() for name in ("summary.csv", "coverage.csv")]
    return [list(csv.DictReader(text.splitlines())) for text in texts]


def column(rows: list[dict], name: str, **where: object) -> np.ndarray:
    chosen = [row for row in rows if all(row[key] == str(where[key]) for key in where)]
    return np.array([float(row[name]) for row in chosen])


def coverage(folder: Path) -> None:
    print("| sea | least Pd at 40 dB | four bins, 12 dB | lead in one bin: least, median | four |")
    sources = {"K clutter, shape 1.5": []} | {
        label: [f"source.file={folder / file}", f"source.bins={bin_}", f"source.pol={pol}"]
        for label, (file, bin_, pol) in SERIES.items()
    }
    leads: dict[int, list[np.ndarray]] = {1: [], 4: []}
    for label, source in sources.items():
        strong = study(source, [1, 2, 4, 8, 16], 40, 40)[1]
        needed, curves = study(source, list(leads), -40, 24)
        for extent, all_seas in leads.items():
            ours, theirs = (
                column(needed, "scr_db", detector=name, extent_bins=extent).clip(-40, 24)
                for name in ("chain", "ca-cfar")
            )
            all_seas.append(theirs - ours)
        least = column(strong, "pd", detector="chain").min()
        four = column(curves, "pd", detector="chain", extent_bins=4, scr_db=12).min()
        ahead = [f"{own[-1].min():.1f}, {np.median(own[-1]):.1f}" for own in leads.values()]
        print(f"| {label} | {least:.2f} | {four:.2f} | {' | '.join(ahead)} |", flush=True)
    print("median leads:", {extent: round(np.median(own), 1) for extent, own in leads.items()})


if __name__ == "__main__":
    logging.disable()
    parts = {"false-alarms": false_alarms, "coverage": coverage}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
