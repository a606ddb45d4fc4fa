"""The text of the scoreboard's cells. Each function sums up the outcomes of some runs."""

import numpy as np

from scoring.measures import Outcome


def line(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span(values: np.ndarray) -> str:
    return f"{values.min():.2f}, {values.mean():.2f}, {values.max():.2f}"


def on_targets(outcomes: list[Outcome]) -> str:
    confirmed, shares, counts = np.array([held for own in outcomes for held in own.targets]).T
    times = f"{np.median(confirmed):.1f} ({confirmed.max():.1f}) s".replace("inf", "never")
    held = f"{100 * np.median(shares):.0f} ({100 * shares.min():.0f}) %"
    return f"{times}, {held}, {counts.mean():.2g}, {sum(own.n_false for own in outcomes)}"


def on_empty(outcomes: list[Outcome]) -> str:
    count = sum(outcome.n_false for outcome in outcomes)
    seconds = sum(outcome.seconds for outcome in outcomes)
    return f"{count} in {seconds / 60:.0f} min ({3600 * count / seconds:.0f} an hour)"


def on_paths(outcomes: list[Outcome]) -> str:
    """Give the paths that are tracked, their mean share held, their tracks, and the others."""
    paths = [held for outcome in outcomes for held in outcome.targets]
    n_others = sum(outcome.n_false for outcome in outcomes)
    if not paths:
        return f"{n_others} tracks"
    n_tracked = sum(held.n_tracks > 0 for held in paths)
    n_tracks = sum(held.n_tracks for held in paths)
    share = np.mean([held.share for held in paths])
    return f"{n_tracked} of {len(paths)}, {100 * share:.0f} %, {n_tracks}, {n_others}"


def is_in_time(outcome: Outcome, limit: float) -> bool:
    """Tell whether a run's one target has its only track, within some seconds."""
    (held,) = outcome.targets
    return round(held.confirmed, 3) <= limit and held.n_tracks == 1 and outcome.n_false == 0


def on_crossing(outcome: Outcome, limit: float) -> str:
    (held,) = outcome.targets
    time = f"{held.confirmed:.1f} s".replace("inf s", "never")
    verdict = "" if is_in_time(outcome, limit) else ": fails"
    return f"{time}, {100 * held.share:.0f} %, {held.n_tracks}, {outcome.n_false}{verdict}"


def on_folds(outcomes: list[Outcome]) -> str:
    n_rows, n_wrong, n_unknown = np.sum([outcome.folds for outcome in outcomes], axis=0)
    if not n_rows:
        return "no speeds"
    return f"{100 * n_wrong / n_rows:.2f} %: {n_wrong} of {n_rows:,}, and {n_unknown} give none"
