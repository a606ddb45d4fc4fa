"""What a running chain's status looks like in a terminal."""

from typing import Any

from streamproc.cli.display import figure, out, table
from streamproc.text import printable

_COUNTS = (
    "refused_messages",
    "lost_messages",
    "recalibrations",
    "restarts",
    "stalls",
    "clock_changes",
    "blind_frames",
    "failed_swaps",
    "unpublished_frames",
    "unrecorded_frames",
)


def show_verdict(problems: list[str]) -> None:
    out.print("Not healthy." if problems else "Healthy.")
    for problem in problems:
        out.print(f"  {printable(problem)}")


def show_status(stages: dict[str, dict[str, Any]]) -> None:
    rows = table("stage", "frames", "frames/s", "backlog", "latency ms", "p99 ms", "dropped")
    for name, own in stages.items():
        rows.add_row(
            name,
            f"{own['frames']:,}",
            f"{own['rate']:,.0f}",
            figure(own["backlog"], ",.0f"),
            figure(own["latency"], ".1f", 1000),
            figure(own["latency_p99"], ".1f", 1000),
            f"{own['dropped_frames']:,}",
        )
    out.print(rows)
    for name, own in stages.items():
        if "detector" in own:
            state = "armed" if own["armed"] else "not armed yet"
            out.print(f"{name}: {printable(own['detector'])} at Pfa {own['pfa']:g}, {state}")
        if own.get("looks_detector"):
            out.print(f"{name}: scored by {printable(own['looks_detector'])}")
        if own.get("url"):
            out.print(f"{name}: {own['url']}")
        if troubles := [f"{key.replace('_', ' ')} {own[key]:,}" for key in _COUNTS if own.get(key)]:
            out.print(f"{name}: {', '.join(troubles)}")
