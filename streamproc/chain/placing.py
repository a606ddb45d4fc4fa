"""The processes that run a plan's stages on this host, and the links between them."""

from streamproc.chain.plan import Plan
from streamproc.chain.tracking import is_tracker
from streamproc.chain.wiring import StageSpec
from streamproc.errors import StreamprocError
from streamproc.runtime.tuning import machine_is_idle
from streamproc.runtime.worker import Placement


def placements_of(plan: Plan) -> list[Placement]:
    places = {spec.wiring.process: Placement(spec.wiring.process) for spec in plan.local}
    for spec in plan.local:
        if spec.inputs:
            places[spec.wiring.process].stages[spec.name] = plan.stages[spec.name]
        else:
            places[spec.wiring.process].head = plan.head
    for spec in plan.config.stages.values():
        for sender in (plan.config.stages[name] for name in spec.inputs):
            _link(sender, spec.wiring.process, places)
    # At full speed the detector and the tracker set the pace. An even share would starve them.
    # But beside other work, it is the stages that yield that would starve.
    if plan.head and plan.head.at_full_speed and machine_is_idle():
        trackers = filter(is_tracker, plan.config.stages.values())
        specs = (*plan.config.of_type("detector"), *trackers)
        busiest = {spec.wiring.process for spec in specs}
        for name, place in places.items():
            place.yields = name not in busiest and not busiest.isdisjoint(places)
    return list(places.values())


def _link(sender: StageSpec, listener: str, places: dict[str, Placement]) -> None:
    wiring = sender.wiring
    if wiring.process == listener:
        return
    if (wiring.process in places) != (listener in places) and not wiring.bind:
        raise StreamprocError(
            f"'{sender.name}' and '{listener}' start separately, so '{sender.name}' needs "
            f'an address: set {sender.name}.bind = "tcp://HOST:PORT".'
        )
    if wiring.process in places:
        _, listeners = places[wiring.process].outlets.setdefault(sender.name, (wiring.bind, []))
        listeners += [] if listener in listeners else [listener]
    if listener in places:
        address = wiring.connect or wiring.bind
        if address and ("*" in address or "//0.0.0.0:" in address):
            raise StreamprocError(
                f"Nothing can connect to {address}. Set {sender.name}.connect to the address "
                "at which the other stages find it."
            )
        places[listener].inlets[sender.name] = address
