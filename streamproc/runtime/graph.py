"""Stages that share a process, called in turn. With no links attached, this is the plain loop."""

import contextlib
import dataclasses
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from streamproc.errors import RunFailed, StreamprocError, describe
from streamproc.runtime.checks import Link
from streamproc.runtime.copies import detached
from streamproc.runtime.messages import Batch, End, Message, Notice, Opening, as_messages
from streamproc.runtime.meter import Meter
from streamproc.runtime.nodes import Feed, Node, Part
from streamproc.runtime.progress import latest_compiling, latest_progress

_IDLE_SECONDS = 0.1


class StageError(RunFailed):
    """A failure that already names its stage."""


class Task(NamedTuple):
    """What a graph is busy with."""

    stage: str
    since: float  # when it began, or last got further
    starting: bool  # loading and calibrating may take longer than a batch


@contextlib.contextmanager
def blaming(stage: str) -> Iterator[None]:
    """Turn any failure into one that names the stage and, for a bug, the line."""
    try:
        yield
    except StageError:
        raise
    except (Exception, SystemExit) as error:
        cause = describe(error)
        if not isinstance(error, StreamprocError | OSError):
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause += f" ({Path(place.filename).name}, line {place.lineno})"
        raise StageError(f"Stage '{stage}' failed: {cause}") from error


@contextlib.contextmanager
def refusing() -> Iterator[None]:
    """Before a run, a stage's refusal is told as it is and not as a failure."""
    try:
        yield
    except StageError as error:
        raise (error.__cause__ if isinstance(error.__cause__, StreamprocError) else error) from None


class Graph:
    """`emit` is given every message that a stage yields, and `tell` every notice, once."""

    def __init__(
        self,
        stages: Mapping[str, Node],
        head: Feed | None = None,
        emit: Callable[[str, Message], None] = lambda stage, message: None,
        tell: Callable[[Notice], None] = lambda notice: None,
    ) -> None:
        self.stages, self.head, self._emit, self._tell = stages, head, emit, tell
        self.parts: dict[str, Part] = {head.name: head} if head else {}
        self.parts |= stages
        self._meters = {name: Meter() for name in self.parts}
        self._links = {sender: Link(sender) for s in stages.values() for sender in s.senders()}
        self._outputs = {name: Link(name) for name in stages}
        self._opened = contextlib.ExitStack()
        self._idled = time.monotonic()
        self.task: Task | None = None

    def open(self) -> None:
        for name, part in self.parts.items():
            self._opened.callback(self._run, name, part.close, True)
            self._run(name, part.open, True)

    def close(self) -> None:
        self._opened.close()

    def run(self) -> None:
        """The plain loop, from start to end."""
        with contextlib.closing(self):
            self.open()
            for _ in self.pump():
                pass

    def idle(self) -> None:
        self._idled = time.monotonic()
        for name, stage in self.stages.items():
            self._run(name, stage.idle)

    def busy(self) -> Task | None:
        """What it is doing now. A part may have to get ready again in the middle of a batch."""
        task = self.task
        if not task:
            return None
        since = max(task.since, latest_compiling())
        if task.starting:
            return task._replace(since=since)
        since = max(since, latest_progress())
        return Task(task.stage, since, self.parts[task.stage]._getting_ready)

    def pump(self) -> Iterator[None]:
        """Drive the source to its end, pausing after each of its messages."""
        assert self.head is not None
        name, messages = self.head.name, iter(self.head)
        message = None
        while not isinstance(message, End):
            message = self._run(name, lambda: next(messages), self.head._getting_ready)
            if message is not None:
                self.push(name, message)
                self._count(name, message)
            if message is None or time.monotonic() - self._idled > _IDLE_SECONDS:
                self.idle()
            yield

    def push(self, sender: str, message: Message) -> None:
        """Carry a message that a stage of this graph has yielded."""
        message = self.signed(message, sender)
        with blaming(sender):
            self._emit(sender, message)
        self.deliver(sender, message)

    def signed(self, message: Message, stage: str) -> Message:
        """A new notice, stamped with its stage and time, and told."""
        if isinstance(message, Notice) and not message.stage:
            message = dataclasses.replace(message, stage=stage, time=time.time())
            self._tell(message)
        return message

    def deliver(self, sender: str, message: Message) -> None:
        """Hand a message to the stages here that listen to its sender."""
        for name, stage in self.stages.items():
            if sender in stage.senders():
                for output in self._handle(name, stage, sender, message):
                    self.push(name, output)

    def behind(self, sender: str) -> list[str]:
        """The stages here that depend on a sender's messages."""
        reached = [sender]
        for name, stage in self.stages.items():
            reached += [name] * (not set(reached).isdisjoint(stage.senders()))
        return reached[1:]

    def _handle(self, name: str, stage: Node, sender: str, message: Message) -> Iterable[Message]:
        def work() -> list[Message]:
            self._links[sender].check(message, stage.takes)
            yielded = as_messages(stage._receive(message, sender))
            outputs = [detached(output, stage, message) for output in yielded]
            for output in outputs:
                self._outputs[name].check(output, stage.gives or Batch)
            return outputs

        outputs = self._run(name, work, starting=message.lasting)
        if sender == stage.senders()[0]:
            self._count(name, message)
        return outputs

    def _run(self, name: str, work: Callable[[], Any], starting: bool = False) -> Any:
        self.task = task = Task(name, time.monotonic(), starting)
        try:
            with blaming(name):
                return work()
        finally:
            self.task = None
            self._meters[name].busy += time.monotonic() - task.since

    def _count(self, name: str, message: Message) -> None:
        meter = self._meters[name]
        if isinstance(message, Batch):
            meter.count(message.span)
        elif isinstance(message, Opening):
            meter.begin(message.first_frame)
        elif isinstance(message, End):
            meter.end(message.n_frames)

    @contextlib.contextmanager
    def watchdog(self, seconds: float) -> Iterator[None]:
        """End a stage that hangs before there is a supervisor, if this is the main thread."""

        def give_up(*_: object) -> None:
            if (left := latest_compiling() + seconds - time.monotonic()) > 0:
                signal.setitimer(signal.ITIMER_REAL, left)
                return
            stage = self.task.stage if self.task else "source"
            raise StageError(
                f"Stage '{stage}' hangs: it was not ready in {seconds:g} s. If it is only slow, "
                "raise run.start_timeout."
            )

        with contextlib.ExitStack() as stack:
            if (
                hasattr(signal, "setitimer")
                and threading.current_thread() is threading.main_thread()
                and not signal.getitimer(signal.ITIMER_REAL)[0]
            ):
                stack.callback(
                    signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, give_up)
                )
                stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
                signal.setitimer(signal.ITIMER_REAL, seconds)
            yield

    def status(self) -> dict[str, dict[str, Any]]:
        status = {}
        for name, part in self.parts.items():
            meter = self._meters[name]
            problems = [*part.health_problems(), *meter.problems()]
            status[name] = meter.reading() | part.status() | {"problems": problems}
        return status
