"""All that the runtime asks of what it runs."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from streamproc.errors import StreamprocError
from streamproc.runtime.messages import Batch, Message


class Part:
    """Anything in a chain. Making one may check things, but must change nothing."""

    gives: ClassVar[type[Batch] | None] = None

    def open(self) -> None:
        """Take hold of files and the like, in the process that will run this."""

    def close(self) -> None:
        """Let go of them. Called at the end of a run, and of one that fails."""

    @property
    def _getting_ready(self) -> bool:
        """Whether it is loading or calibrating, which may take longer than a batch."""
        return False

    def command(self, request: dict[str, Any]) -> dict[str, Any]:
        """Answer the operator. Called from another thread."""
        raise StreamprocError("That stage takes no commands.")

    def status(self) -> dict[str, Any]:
        """Figures of its own for `streamproc status`. Called from another thread."""
        return {}

    def health_problems(self) -> list[str]:
        """A sentence for each thing that is wrong just now. Called from another thread."""
        return []


class Feed(Part):
    """The start of a stream."""

    name: str

    def __iter__(self) -> Iterator[Message | None]:
        """Its messages, up to an End. None says that nothing has come."""
        raise NotImplementedError

    def stop(self) -> None:
        """End the stream in order, soon. Called from another thread."""


class Node(Part):
    """What answers messages with messages."""

    takes: ClassVar[type[Batch] | tuple[type[Batch], ...]] = Batch

    def senders(self) -> tuple[str, ...]:
        """The names of those that it listens to."""
        raise NotImplementedError

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        raise NotImplementedError

    def _receive(self, message: Message, sender: str) -> Iterable[Message]:
        """What the runtime calls. A base class does here what no `handle` may leave out."""
        return self.handle(message, sender)

    def idle(self) -> None:
        """Called now and then, whether or not messages come."""
