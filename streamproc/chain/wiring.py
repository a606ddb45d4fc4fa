"""Which stage listens to which, and in which process."""

import graphlib
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from streamproc.detection.plots.extraction import ExtractPlots
from streamproc.detection.plots.records import FramePlots
from streamproc.errors import StreamprocError, choices
from streamproc.model.messages.batches import Scores
from streamproc.runtime.messages import Batch
from streamproc.settings import Settings, listed


class Wiring(Settings):
    """The keys that every stage's table may have, beside the stage's own."""

    type: str = Field(description="an installed stage; the table's name if not given")
    input: Annotated[tuple[str, ...], BeforeValidator(listed)] = Field(
        default=(), description="the stages it listens to; the obvious ones if not given"
    )
    process: str = Field(description="stages with the same name here share a process")
    bind: str | None = Field(
        default=None, description="where it publishes; private ipc if not given"
    )
    connect: str | None = Field(default=None, description="where others find that, if it differs")


@dataclass
class StageSpec:
    name: str
    plugin: Any
    settings: Any
    wiring: Wiring
    gives: type[Batch] | None
    inputs: tuple[str, ...] = ()
    through: dict[str, str] = field(default_factory=dict)  # as in Context


def _declared(plugin: Any) -> tuple[type[Batch], ...]:
    return plugin.takes if isinstance(plugin.takes, tuple) else (plugin.takes,)


def taken_by(plugin: Any) -> tuple[type[Batch], ...]:
    """A stage needs the first type that it takes, and gets any other that the chain has.

    One that takes plots names as its input the stage whose scores they come from.
    """
    return tuple(Scores if kind is FramePlots else kind for kind in _declared(plugin))


def with_plot_extraction(stages: dict[str, StageSpec]) -> list[StageSpec]:
    """The stages that run. Those of a process that take one detector's plots share an extractor."""
    specs: list[StageSpec] = []
    extractors: dict[tuple[str, str], str] = {}
    for spec in stages.values():
        process, through = spec.wiring.process, {}
        for sender in spec.inputs if spec.inputs and FramePlots in _declared(spec.plugin) else ():
            if stages[sender].gives is not Scores:
                continue
            if (sender, process) not in extractors:
                taken = extractors or "plots" in stages
                name = f"{sender}-plots-{process}" if taken else "plots"
                wiring = Wiring(type="plots", process=process)
                specs.append(
                    StageSpec(name, ExtractPlots, Settings(), wiring, FramePlots, (sender,))
                )
                extractors[sender, process] = name
            through[sender] = extractors[sender, process]
        specs.append(replace(spec, through=through))
    return specs


def wire(stages: dict[str, StageSpec]) -> dict[str, StageSpec]:
    """Give each stage its inputs, and put the stages in order."""
    # Stages that give what they take go first, since they stand in for their input from then on.
    later = [spec for spec in stages.values() if spec.name != "source"]
    filters = [spec for spec in later if spec.gives is spec.plugin.takes]
    ends = [spec for spec in stages.values() if not any(spec is other for other in filters)]
    for spec in sorted(later, key=lambda spec: spec.gives is not spec.plugin.takes):
        takes, *besides = taken_by(spec.plugin)
        offers = [other.name for other in ends if other.gives and issubclass(other.gives, takes)]
        spec.inputs = spec.wiring.input or tuple(offers if spec.plugin.many_inputs else offers[:1])
        if takes is Batch and not spec.wiring.input:
            spec.inputs = ("source",)
        _check_inputs(spec, stages)
        given = [stages[name].gives for name in spec.inputs]
        for kind in set(besides) - set(given):
            within = [o.name for o in ends if o.gives is kind and _in_reach(o, spec, stages)]
            spec.inputs += tuple(within[:1])
        if spec.gives is takes and not spec.plugin.narrows:
            places = [at for at, other in enumerate(ends) if other.name in spec.inputs]
            ends = [other for other in ends if other.name not in spec.inputs]
            ends.insert(min(places, default=len(ends)), spec)

    processes: dict[str, set[str]] = {}
    for spec in stages.values():
        senders = {stages[name].wiring.process for name in spec.inputs} - {spec.wiring.process}
        processes.setdefault(spec.wiring.process, set()).update(senders)
    _in_order(processes, "processes would wait for each other")
    order = _in_order(
        {name: set(spec.inputs) for name, spec in stages.items()}, "stages form a loop"
    )
    return {name: stages[name] for name in order}


def _in_reach(sender: StageSpec, listener: StageSpec, stages: dict[str, StageSpec]) -> bool:
    """An input that was not asked for must need no address that the config does not give."""
    if sender.wiring.bind or sender.wiring.process == listener.wiring.process:
        return True
    return not any(
        spec.wiring.bind for spec in stages.values() if spec.gives is taken_by(sender.plugin)[0]
    )


def _check_inputs(spec: StageSpec, stages: dict[str, StageSpec]) -> None:
    takes = taken_by(spec.plugin)
    if not spec.inputs:
        raise StreamprocError(f"'{spec.name}' takes {takes[0].kind}, and no stage gives any.")
    if len(spec.inputs) > len(takes) and not spec.plugin.many_inputs:
        raise StreamprocError(f"{spec.name}.input: this stage listens to only one other.")
    for name in spec.inputs:
        if name not in stages:
            raise StreamprocError(
                f"{spec.name}.input: no stage is named '{name}'. {choices(name, stages)}"
            )
        gives = stages[name].gives
        if gives is None or not issubclass(gives, takes):
            raise StreamprocError(
                f"{spec.name}.input: '{name}' gives {gives.kind if gives else 'nothing'}, which "
                f"'{spec.name}' cannot take."
            )


def _in_order(needs: dict[str, set[str]], complaint: str) -> list[str]:
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise StreamprocError(f"These {complaint}: {' → '.join(error.args[1])}.") from None
