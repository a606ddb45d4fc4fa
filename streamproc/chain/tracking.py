"""The tracker that every chain has unless it is told otherwise, and its sources of evidence."""

from collections.abc import Callable
from typing import Any

from streamproc import registry
from streamproc.chain.wiring import StageSpec
from streamproc.detection.split import Join
from streamproc.errors import StreamprocError, choices
from streamproc.evidence.frames import FrameEvidence
from streamproc.evidence.looks.stage import LookEvidence
from streamproc.evidence.power.stage import PowerEvidence
from streamproc.model.messages.batches import Scores, Tracks
from streamproc.model.messages.plots import Plots

# These have no entry points, so a user's own stage that has one of their names keeps it.
EVIDENCE = {"frames": FrameEvidence, "looks": LookEvidence, "power": PowerEvidence}

Table = dict[str, Any]
SpecMaker = Callable[[str, Table], StageSpec]


def bundled_evidence(kind: str) -> type | None:
    """Return the bundled source of evidence of some type, if no plugin has that name."""
    return None if registry.has("stage", kind) else EVIDENCE.get(kind)


def is_tracker(spec: StageSpec) -> bool:
    """Say whether a stage is the bundled tracker, or a user's that stands in its place."""
    takes_plots = getattr(spec.plugin, "takes", None) is Plots
    return spec.wiring.type == "tracks" or (takes_plots and spec.gives is Tracks)


def with_tracking(
    stages: dict[str, StageSpec], tables: dict[str, Table], spec_of: SpecMaker
) -> dict[str, StageSpec]:
    """Add a tracker and its evidence, in the sink's process and on the first detector's scores."""
    trackers = [name for name, spec in stages.items() if is_tracker(spec)]
    if not trackers and "tracks" in stages:  # The name is that of a user's own stage.
        return stages
    sink = next(spec for spec in stages.values() if spec.wiring.type == "sink")
    defaults = {"input": _default_scorer(stages, sink), "process": sink.wiring.process}
    unused = {name for name, spec in stages.items() if spec.plugin in EVIDENCE.values()}
    for name in trackers or ["tracks"]:
        table = defaults | tables.get(name, {})
        tracker = spec_of(name, table)
        stages.pop(name, None)
        if not getattr(tracker.settings, "enabled", True):
            continue
        sources = _sources_of(tracker, defaults["input"], stages, tables, spec_of)
        stages |= sources
        filtered = _filtered(sources)
        heard = [source for source in sources if source not in filtered]
        stages[name] = spec_of(name, table | {"input": heard})
        unused -= sources.keys()
    return {name: spec for name, spec in stages.items() if name not in unused}


def _default_scorer(stages: dict[str, StageSpec], sink: StageSpec) -> str:
    """Return the stage that gives the scores of the whole swath, as the first detector made it."""
    scorers = [spec for spec in stages.values() if spec.gives is Scores]
    whole = [spec for spec in scorers if spec.plugin is Join]
    whole += [spec for spec in scorers if getattr(spec.plugin, "takes", None) is not Scores]
    if whole[0].wiring.bind or whole[0].wiring.process == sink.wiring.process:
        return whole[0].name
    bound = [spec for spec in scorers if spec.wiring.bind]  # The sink may be on another host.
    return (bound + whole)[0].name


def _sources_of(
    tracker: StageSpec,
    default_scorer: str,
    stages: dict[str, StageSpec],
    tables: dict[str, Table],
    spec_of: SpecMaker,
) -> dict[str, StageSpec]:
    """Return the stages that a tracker listens to.

    Its `input` either lists them, or names the stage whose scores all the evidence comes from.
    """
    named = tracker.wiring.input or (default_scorer,)
    process = tracker.wiring.process

    def bundled(name: str, kind: str, scorer: str) -> StageSpec:
        table = {"type": EVIDENCE[kind], "input": scorer, "process": process}
        shared = tables.get(kind, {}) if _is_bundled(kind, stages) else {}
        given = shared | tables.get(name, {})
        spec = spec_of(name, table | {key: given[key] for key in given.keys() - {"type"}})
        spec.wiring = spec.wiring.model_copy(update={"type": kind})
        return spec

    sources = {}
    if len(named) == 1 and named[0] in stages and stages[named[0]].gives is Scores:
        for kind in EVIDENCE:
            is_free = tracker.name == "tracks" and _is_bundled(kind, stages)
            name = kind if is_free else f"{tracker.name}-{kind}"
            sources[name] = bundled(name, kind, named[0])
        for name, spec in stages.items():
            if spec.gives is Plots and spec.plugin not in EVIDENCE.values():
                sources[name] = spec
    else:
        for name in named:
            if name in stages and stages[name].plugin in EVIDENCE.values():
                sources[name] = bundled(name, stages[name].wiring.type, default_scorer)
            elif name in stages:
                sources[name] = stages[name]
            elif name in EVIDENCE:
                sources[name] = bundled(name, name, default_scorer)
            else:
                known = choices(name, [*stages, *EVIDENCE])
                raise StreamprocError(f"{tracker.name}.input: no stage is named '{name}'. {known}")

        for name in _filtered(sources):
            if name in EVIDENCE and _is_bundled(name, stages):
                sources[name] = bundled(name, name, default_scorer)

    # A filter in another process would stand between two stages of the tracker's.
    for name, spec in sources.items():
        if _is_filter(spec) and "process" not in tables.get(name, {}):
            spec.wiring = spec.wiring.model_copy(update={"process": process})

    enabled = {name: spec for name, spec in sources.items() if _is_enabled(spec)}
    if not enabled:
        raise StreamprocError(
            f"[{tracker.name}] has no source of evidence left. Enable one, or set "
            f"{tracker.name}.enabled = false."
        )
    return enabled


def _filtered(sources: dict[str, StageSpec]) -> list[str]:
    """Return the stages whose plots reach the tracker through another of its sources."""
    filters = filter(_is_filter, sources.values())
    return [name for spec in filters for name in spec.wiring.input]


def _is_filter(spec: StageSpec) -> bool:
    return getattr(spec.plugin, "takes", None) is Plots


def _is_bundled(kind: str, stages: dict[str, StageSpec]) -> bool:
    """Say whether the name of some bundled evidence is not taken by a user's own stage."""
    return kind not in stages or stages[kind].plugin is EVIDENCE[kind]


def _is_enabled(spec: StageSpec) -> bool:
    return spec.plugin not in EVIDENCE.values() or bool(spec.settings.enabled)
