"""Starts a chain's processes on this host, watches them, and leaves nothing behind."""

import contextlib
import os
import queue
import select
import signal
import socket
import sys
import time
import uuid
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamproc.errors import StreamprocError
from streamproc.runtime.channel import Channel
from streamproc.runtime.codec import load_validators
from streamproc.runtime.control import ENDED, ControlSocket
from streamproc.runtime.inheritance import release_addresses
from streamproc.runtime.links import Timeouts
from streamproc.runtime.messages import Notice
from streamproc.runtime.security import Security
from streamproc.runtime.shared_memory import SharedSlots, shared_slots_for
from streamproc.runtime.signals import catching
from streamproc.runtime.tuning import return_freed_memory
from streamproc.runtime.worker import GRACE_SECONDS, HEARTBEAT_SECONDS, Placement, Worker

Status = dict[str, dict[str, Any]]

_STUCK_SECONDS = 3.0  # a stage that takes longer is a problem, though the run may wait on


class Observer:
    """Told how a run goes. The command line draws a progress bar from this."""

    def begin(self, live: bool) -> None: ...

    def notice(self, notice: Notice) -> None: ...

    def progress(self, status: Status) -> None: ...


@dataclass
class _Child:
    placement: Placement
    pid: int
    channel: Channel
    silent: float = 0.0  # seconds for which it has been watched and has said nothing
    busy: list[Any] | None = None  # the stage, for how long, and whether it is starting
    terminated: int = 0  # heartbeats since it was sent SIGTERM
    done: bool = False
    answers: dict[str, queue.SimpleQueue] = field(default_factory=dict)

    @property
    def label(self) -> str:
        names = [self.busy[0]] if self.busy else self.placement.stage_names
        return "Stage " + " or ".join(f"'{name}'" for name in names)


class Supervisor:
    """Workers are forked, so they start at once with all that the checks have loaded and compiled.

    They form a process group of their own: Ctrl-C reaches only the supervisor, which stops them in
    order, and if the supervisor is killed any one of them can end the rest.
    """

    def __init__(
        self,
        placements: list[Placement],
        folder: Path,
        security: Security,
        timeouts: Timeouts,
        observer: Observer,
    ) -> None:
        self._placements, self._folder, self._security = placements, folder, security
        self._timeouts, self._observer = timeouts, observer
        self._children: list[_Child] = []
        self._signals, self._hung_up = 0, False
        self.crashed: list[str] = []  # the stages of a process that hung, or died of itself
        self.status: Status = {name: {} for place in placements for name in place.stage_names}

    def run(self) -> None:
        """Return when every stage has finished, or raise the first failure."""
        outlets = (outlet for place in self._placements for outlet in place.outlets.values())
        chosen = [address for address, _ in outlets if address]
        load_validators()
        return_freed_memory()
        with (
            catching(self._count_signal, "SIGINT", "SIGTERM"),
            # A closing terminal may hang up twice, which is no request to hurry.
            catching(lambda: setattr(self, "_hung_up", True), "SIGHUP"),
            ControlSocket(self._folder, self._answer, chosen) as control,
        ):
            try:
                with contextlib.ExitStack() as ends:
                    gate, latch = map(ends.enter_context, socket.socketpair())
                    slots = ends.enter_context(shared_slots_for(self._private_links()))
                    for placement in self._placements:
                        self._start(placement, control, gate, latch, slots)
                control.open()
                self._watch()
            finally:
                self._end_all()

    def _count_signal(self) -> None:
        self._signals += 1

    def _private_links(self) -> list[str]:
        """The senders of those with one listener. Several could see each other's changes."""
        outlets = (outlet for place in self._placements for outlet in place.outlets.items())
        return [name for name, (address, to) in outlets if not address and len(to) == 1]

    def _start(
        self,
        placement: Placement,
        control: ControlSocket,
        gate: socket.socket,
        latch: socket.socket,
        slots: dict[str, SharedSlots],
    ) -> None:
        ours, theirs = socket.socketpair()
        group = self._children[0].pid if self._children else 0
        sys.stdout.flush()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if pid == 0:
            code = 1
            try:
                os.setpgid(0, group)
                release_addresses()
                # None starts until all have let go of the latch, and so of the parent's addresses.
                latch.close()
                with gate:
                    gate.recv(1)
                ours.close()
                for sibling in self._children:
                    sibling.channel.close()
                settings = (self._security, self._timeouts, control.address, control.tidy_up, slots)
                code = Worker(placement, Channel(theirs), *settings).main()
                sys.stdout.flush()
            finally:
                os._exit(code)
        with contextlib.suppress(OSError):
            os.setpgid(pid, group)  # from both sides, so that the group exists for the next one
        theirs.close()
        self._children.append(_Child(placement, pid, Channel(ours)))

    def _watch(self) -> None:
        stopping, last, shown = False, time.monotonic(), 0.0
        while self._children:
            if self._signals > 1:
                raise KeyboardInterrupt
            if (self._signals or self._hung_up) and not stopping:
                stopping = True
                self._stop()
            channels = [child.channel for child in self._children]
            ready, _, _ = select.select(channels, [], [], HEARTBEAT_SECONDS)
            # Time for which this process was itself suspended is not held against the workers.
            now = time.monotonic()
            passed, last = min(now - last, 5 * HEARTBEAT_SECONDS), now
            for child in list(self._children):
                child.silent += passed
                if child.channel in ready:
                    self._hear(child)
                self._check_health(child)
            if now - shown > HEARTBEAT_SECONDS or not self._children:
                shown = now
                self._observer.progress(self.status)

    def _stop(self) -> None:
        if not any(placement.head for placement in self._placements):
            raise StreamprocError(
                "Stopped before the stream ended. To drain, stop the source's host."
            )
        self._observer.notice(Notice("Stopping once all is written. Ctrl-C again stops at once."))
        for child in self._children:
            child.channel.send(stop=True)

    def _hear(self, child: _Child) -> None:
        reports = child.channel.read()
        if reports is None:
            code = self._reap(child)
            if not child.done:
                how = (
                    f"was killed by {signal.Signals(-code).name}"
                    if code < 0
                    else f"exited ({code})"
                )
                if code != -signal.SIGKILL:
                    self.crashed = child.placement.stage_names
                child.busy = None  # what it was last heard to be doing says little of its death
                raise StreamprocError(f"{child.label} {how} before the stream ended.")
        for report in reports or ():
            child.silent = 0.0
            child.done |= "done" in report
            if "error" in report:
                raise StreamprocError(report["error"])
            if "notice" in report:
                self._observer.notice(Notice(**report["notice"]))
            if "answer" in report and (waiting := child.answers.get(report["ticket"])):
                waiting.put(report["answer"])
            if "status" in report:
                child.busy = report["busy"]
                child.terminated += report["terminated"]
                for name, status in report["status"].items():
                    stage = child.placement.stages.get(name)
                    inputs = stage.senders() if stage else ()
                    self.status[name] = {"pid": child.pid, "inputs": inputs, **status}

    def _check_health(self, child: _Child) -> None:
        # A service manager signals every process at once; that is a request to drain.
        if child.terminated > 3 and not self._signals:
            raise StreamprocError(f"{child.label} was sent SIGTERM before the stream ended.")
        _, seconds, starting = child.busy or (None, 0.0, False)
        limit = max(self._timeouts.start, self._timeouts.hang) if starting else self._timeouts.hang
        if seconds + child.silent > limit:
            self.crashed = child.placement.stage_names
            raise StreamprocError(
                f"{child.label} hangs: it has not answered for {limit:g} s. If it is only slow, "
                f"raise run.{'start' if starting else 'hang'}_timeout."
            )

    def _reap(self, child: _Child) -> int:
        self._children.remove(child)
        child.channel.close()
        for waiting in list(child.answers.values()):
            waiting.put({"error": ENDED})
        return os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])

    def _end_all(self) -> None:
        """Let the workers close their files, and kill those that do not."""
        for child in self._children:
            child.channel.send(abort=True)
        deadline = time.monotonic() + GRACE_SECONDS / (3 if self._signals > 1 else 1)
        while self._children and (left := deadline - time.monotonic()) > 0:
            ready, _, _ = select.select([child.channel for child in self._children], [], [], left)
            for child in list(self._children):
                if child.channel in ready and child.channel.read() is None:
                    self._reap(child)
        for child in list(self._children):
            os.kill(child.pid, signal.SIGKILL)
            self._reap(child)

    def _status_now(self) -> Status:
        """The latest reports, and what a stage that is stuck cannot say of itself."""
        status = dict(self.status)
        for child in list(self._children):
            stage, seconds, starting = child.busy or (child.placement.stage_names[0], 0.0, False)
            waited = child.silent + (0.0 if starting else seconds)
            if waited > min(_STUCK_SECONDS, self._timeouts.hang / 2) and (own := status[stage]):
                problem = f"It has not answered for {waited:.0f} s."
                status[stage] = own | {"problems": [problem, *own["problems"]]}
        return status

    def _answer(self, request: dict[str, Any]) -> dict[str, Any]:
        """Serve the control socket. Each request has a thread of its own."""
        if "command" not in request:
            return {"status": self._status_now()}
        children = list(self._children)
        owners = {name: child for child in children for name in child.placement.stage_names}
        if not (child := owners.get(request["stage"])):
            return {"error": f"No stage '{request['stage']}' runs here."}
        ticket = uuid.uuid4().hex
        child.answers[ticket] = waiting = queue.SimpleQueue[dict[str, Any]]()
        child.channel.send(command=request["command"], stage=request["stage"], ticket=ticket)
        try:
            return waiting.get(timeout=self._timeouts.start + GRACE_SECONDS)
        except queue.Empty:
            return {"error": f"It did not get ready within {self._timeouts.start:g} s."}
        finally:
            del child.answers[ticket]
