"""Gives `Tracks` their pulses, in those chains where something could read them."""

from collections.abc import Collection
from dataclasses import replace

from streamproc.chain.wiring import StageSpec
from streamproc.io.sinks.recorder import Recorder
from streamproc.io.sinks.track_echoes import AddPulses
from streamproc.model.messages.batches import Scores, Tracks
from streamproc.runtime.copies import is_own
from streamproc.settings import Settings
from streamproc.tracking.stage import Tracker


def with_track_pulses(
    stages: dict[str, StageSpec], tapped: Collection[str]
) -> dict[str, StageSpec]:
    """Put a stage that adds the pulses behind each tracker whose batches a user gets.

    `tapped` names the stages whose batches go to a Python caller. The new stage takes the tracker's
    name and address, so no listener or link changes. The tracker itself becomes NAME.rows.
    """
    shown = set(tapped)
    for spec in stages.values():
        if spec.plugin is Recorder or not is_own(spec.plugin):
            shown.update(spec.inputs)

    planned = {}
    for name, spec in stages.items():
        scorer = None
        if spec.plugin is Tracker and name in shown:
            scorer = _scorer_behind(spec, stages)
        if scorer is None:
            planned[name] = spec
            continue
        tracker = replace(spec, name=f"{name}.rows")
        planned[tracker.name] = tracker
        inputs = (tracker.name, scorer)
        planned[name] = StageSpec(name, AddPulses, Settings(), spec.wiring, Tracks, inputs)
    return planned


def _scorer_behind(spec: StageSpec, stages: dict[str, StageSpec]) -> str | None:
    """Return the stage whose scores lead to this one, if they come into its process."""
    for name in spec.inputs:
        sender = stages[name]
        if sender.gives is Scores:
            return name
        is_beside = sender.wiring.process == spec.wiring.process
        if is_beside and (scorer := _scorer_behind(sender, stages)):
            return scorer
    return None
