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
    "single_pulses",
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
    for name, stage in stages.items():
        rows.add_row(
            name,
            f"{stage['frames']:,}",
            f"{stage['rate']:,.0f}",
            figure(stage["backlog"], ",.0f"),
            figure(stage["latency"], ".1f", 1000),
            figure(stage["latency_p99"], ".1f", 1000),
            f"{stage['dropped_frames']:,}",
        )
    out.print(rows)
    for name, stage in stages.items():
        if "detector" in stage:
            state = "armed" if stage["armed"] else "not armed yet"
            out.print(f"{name}: {printable(stage['detector'])} at Pfa {stage['pfa']:g}, {state}")
        if stage.get("looks_detector"):
            out.print(f"{name}: scored by {printable(stage['looks_detector'])}")
        if stage.get("url"):
            out.print(f"{name}: {stage['url']}")
        if troubles := [
            f"{key.replace('_', ' ')} {stage[key]:,}" for key in _COUNTS if stage.get(key)
        ]:
            out.print(f"{name}: {', '.join(troubles)}")
