"""One process of a chain: its stages, their links, and a line to the supervisor."""

import itertools
import os
import signal
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import zmq

from streamproc.errors import describe
from streamproc.runtime.channel import Channel
from streamproc.runtime.graph import Graph, blaming
from streamproc.runtime.links import TICK_MS, Inlet, Outlet, Timeouts
from streamproc.runtime.messages import Message
from streamproc.runtime.nodes import Feed, Node
from streamproc.runtime.security import Network, Security
from streamproc.runtime.shared_memory import SharedSlots
from streamproc.runtime.tuning import return_freed_memory, tune_process

HEARTBEAT_SECONDS = 0.1
_BEATS_BETWEEN_TRIMS = 100
GRACE_SECONDS = 1.5  # to close files in, when a run fails


@dataclass
class Placement:
    """What one process runs. An address of None stands for a private ipc socket."""

    name: str
    head: Feed | None = None
    stages: dict[str, Node] = field(default_factory=dict)
    inlets: dict[str, str | None] = field(default_factory=dict)  # by sender
    outlets: dict[str, tuple[str | None, list[str]]] = field(default_factory=dict)  # and listeners
    yields: bool = False  # whether it leaves the processor to a busier process when both want it

    @property
    def stage_names(self) -> list[str]:
        return [*([self.head.name] if self.head else []), *self.stages]


class _Aborted(BaseException):
    """Unwinds a worker that has been told to give up, past any stage's own handlers."""


class Worker:
    def __init__(
        self,
        placement: Placement,
        channel: Channel,
        security: Security,
        timeouts: Timeouts,
        private_address: Callable[[str], str],
        tidy_up: Callable[[], None],
        slots: Mapping[str, SharedSlots],
    ) -> None:
        self._placement, self._channel, self._security = placement, channel, security
        self._timeouts, self._private_address, self._tidy_up = timeouts, private_address, tidy_up
        self._slots = slots  # by sender
        self._inlets: list[Inlet] = []
        self._outlets: dict[str, Outlet] = {}
        self._aborting = self._orphaned = self._terminated = False
        self._graph = Graph(
            placement.stages,
            placement.head,
            emit=self._publish,
            tell=lambda notice: channel.send(notice=vars(notice)),
        )

    def main(self) -> int:
        """Run to the end. Returns the exit status."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # a plugin may print
        tune_process(self._placement.yields)
        for target in (self._listen, self._beat):
            threading.Thread(target=target, daemon=True).start()
        failed = False
        network = Network(self._security)
        for step in (lambda: self._run(network), self._graph.close):
            try:
                step()
            except _Aborted:
                failed = True
            except Exception as error:
                failed = True
                self._channel.send(error=describe(error))
        if not failed:
            network.close()
            self._channel.send(**self._report(), done=True)
        if self._orphaned:
            threading.Event().wait()  # the listener ends the whole group
        return int(failed)

    def _run(self, network: Network) -> None:
        placement, slots = self._placement, self._slots
        for name, (address, listeners) in placement.outlets.items():
            with blaming(name):
                address = address or self._private_address(name)
                self._outlets[name] = Outlet(
                    network, address, listeners, self._timeouts, self._check, slots.get(name)
                )
        for sender, address in placement.inlets.items():
            address = address or self._private_address(sender)
            self._inlets.append(
                Inlet(network, address, sender, placement.name, self._timeouts, slots.get(sender))
            )
        self._graph.open()
        if placement.head:
            for _ in self._graph.pump():
                self._check()
        else:
            self._receive()
        self._graph.close()
        for name, outlet in self._outlets.items():
            with blaming(name):
                outlet.finish()
        for inlet in self._inlets:
            inlet.finish()

    def _receive(self) -> None:
        poller, graph = zmq.Poller(), self._graph
        listeners = {inlet: graph.behind(inlet.sender)[0] for inlet in self._inlets}
        for inlet in self._inlets:
            poller.register(inlet.socket, zmq.POLLIN)
        alone = len(self._inlets) == 1  # then it can wait on its socket, with no poll before
        watched = 0.0
        while not all(inlet.ended for inlet in self._inlets):
            self._check()
            if not alone:
                poller.poll(TICK_MS)
            watching = time.monotonic() - watched > TICK_MS / 1000
            if watching:
                watched = time.monotonic()
                graph.idle()
            for inlet, listener in listeners.items():
                with blaming(listener):
                    messages = [*(inlet.watch() if watching else ()), *inlet.receive(alone)]
                for message in messages:
                    graph.deliver(inlet.sender, graph.signed(message, listener))

    def _publish(self, stage: str, message: Message) -> None:
        if outlet := self._outlets.get(stage):
            outlet.send(message)

    def _check(self) -> None:
        if self._aborting:
            raise _Aborted

    def _report(self) -> dict[str, Any]:
        status, task = self._graph.status(), self._graph.busy()
        for inlet in self._inlets:
            for own in (status[name] for name in self._graph.behind(inlet.sender)):
                own["problems"] += inlet.problems()
                own["refused_messages"] = own.get("refused_messages", 0) + inlet.refused
                own["lost_messages"] = own.get("lost_messages", 0) + inlet.lost
        for name, outlet in list(self._outlets.items()):
            status[name]["problems"] += outlet.problems()
        busy = task and [task.stage, time.monotonic() - task.since, task.starting]
        return {"status": status, "busy": busy, "terminated": self._terminated}

    def _beat(self) -> None:
        for beat in itertools.count(1):
            self._channel.send(**self._report())
            if beat % _BEATS_BETWEEN_TRIMS == 0:
                return_freed_memory()
            # All workers beat at the same instants, so that their counts can be compared.
            time.sleep(HEARTBEAT_SECONDS - time.monotonic() % HEARTBEAT_SECONDS)

    def _listen(self) -> None:
        for order in self._channel:
            if "abort" in order:
                self._aborting = True
            elif "stop" in order and self._graph.head:
                self._graph.head.stop()
            elif "command" in order:
                threading.Thread(target=self._obey, args=(order,), daemon=True).start()
        # The supervisor has been killed. Whichever workers can still run clear up after it.
        self._orphaned = self._aborting = True
        time.sleep(GRACE_SECONDS)
        self._tidy_up()
        os.killpg(0, signal.SIGKILL)

    def _obey(self, order: dict[str, Any]) -> None:
        try:
            answer = self._graph.parts[order["stage"]].command(order["command"])
        except (Exception, SystemExit) as error:
            answer = {"error": describe(error)}
        self._channel.send(answer=answer, ticket=order["ticket"])
