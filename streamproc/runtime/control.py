"""A running chain's control socket, and the calls that use it.

The socket lies in a temporary folder that only the run's owner can enter. A small file in the run's
folder points to it, since a socket's own path must be short.
"""

import contextlib
import os
import shutil
import socket
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from streamproc.errors import StreamprocError, as_path
from streamproc.runtime.channel import Channel
from streamproc.runtime.security import remove_socket_file

ENDED = "The run ended before that was done."
_POINTERS = ".control-*"
_PRIVATE_PREFIX = "streamproc-"
_ANSWER_SECONDS = 10.0  # for a status; a watchdog must not hang with the chain
_LONGEST_FOLDER = 60  # of the 107 bytes that a socket's path may have


class ControlSocket:
    """The private folder of a run's sockets on this host, beside any `chosen` addresses."""

    def __init__(
        self, folder: Path, answer: Callable[[dict[str, Any]], dict[str, Any]], chosen: list[str]
    ) -> None:
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
        self._private = Path(
            tempfile.mkdtemp(prefix=_PRIVATE_PREFIX, dir=None if short else "/tmp")
        )
        self._pointer = folder.absolute() / _POINTERS.replace("*", self._private.name)
        self._answer, self._chosen = answer, chosen
        self._listener: socket.socket | None = None

    def address(self, stage: str) -> str:
        return f"ipc://{self._private}/{zlib.crc32(stage.encode()):08x}"

    def open(self) -> None:
        """Start answering. This starts a thread, so it comes after the forks."""
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(self._private / "control"))
        self._listener.listen()
        threading.Thread(target=self._accept, args=(self._listener,), daemon=True).start()
        self._pointer.write_text(str(self._private / "control"))

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                channel = Channel(listener.accept()[0])
                threading.Thread(target=self._serve, args=(channel,), daemon=True).start()

    def _serve(self, channel: Channel) -> None:
        with contextlib.closing(channel), contextlib.suppress(ValueError, TypeError, KeyError):
            for request in channel:
                channel.send(**self._answer(request))

    def tidy_up(self, stages_alive: bool = True) -> None:
        with contextlib.suppress(OSError):
            self._pointer.unlink()
        shutil.rmtree(self._private, ignore_errors=True)
        for address in self._chosen:
            remove_socket_file(address, even_if_served=stages_alive)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._listener:
            with self._listener, contextlib.suppress(OSError):
                self._listener.shutdown(socket.SHUT_RDWR)
        self.tidy_up(stages_alive=False)


def _supervisors(folder: Path, timeout: float | None = None) -> Iterator[Channel]:
    """A line to each supervisor of the run in a folder. Stages started separately have one each."""
    for pointer in sorted(folder.glob(_POINTERS)) if hasattr(socket, "AF_UNIX") else ():
        if not (address := _pointed_at(pointer)):
            continue
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            try:
                connection.connect(address)
            except PermissionError:
                raise StreamprocError(f"The run in {folder} belongs to another user.") from None
            except OSError:
                continue  # left by a machine that lost power
            yield Channel(connection)


def _pointed_at(pointer: Path) -> str | None:
    """Return the control socket that a pointer is named for.

    A run's folder may have come from elsewhere, so a pointer to any other socket is not followed.
    """
    try:
        path = Path(pointer.read_text())
    except PermissionError:
        raise StreamprocError(f"The run in {pointer.parent} belongs to another user.") from None
    except (OSError, ValueError):
        return None
    private = path.parent.name
    is_named_for_it = pointer.name == _POINTERS.replace("*", private)
    is_ours = private.startswith(_PRIVATE_PREFIX) and path.name == "control"
    return str(path) if path.is_absolute() and is_named_for_it and is_ours else None


def _ask(channel: Channel, **request: Any) -> dict[str, Any]:
    channel.send(**request)
    return next(iter(channel), {})


def is_running(folder: Path) -> bool:
    return any(_supervisors(folder))


class Stages(dict[str, dict[str, Any]]):
    """Each stage's figures by name, and the verdict on them all."""

    @property
    def problems(self) -> list[str]:
        """What is wrong. A problem that several stages share is told of the first."""
        first: dict[str, str] = {}
        for name, own in self.items():
            for problem in own.get("problems", ()):
                first.setdefault(problem, name)
        return [f"{name}: {problem}" for problem, name in first.items()]

    @property
    def healthy(self) -> bool:
        return not self.problems


def verdict(problems: list[str]) -> dict[str, Any]:
    """The form in which programs and the live page are given it."""
    return {"healthy": not problems, "problems": problems}


def status(folder: str | os.PathLike[str]) -> Stages:
    """Each stage of the run in a folder, by name, in a dict that has `.healthy` and `.problems`.

    A stage has `frames`, `rate` (frames a second), `backlog` (frames waiting for it), `latency` and
    `latency_p99` (seconds since the pulses came; None unless the stream is live or paced),
    `dropped_frames` (lost before they reached it), `problems`, and figures of its own.
    """
    stages = Stages()
    try:
        for channel in _supervisors(as_path("folder", folder), _ANSWER_SECONDS):
            stages |= {name: own for name, own in _ask(channel).get("status", {}).items() if own}
    except TimeoutError:
        raise StreamprocError(
            f"The chain in {folder} did not answer within {_ANSWER_SECONDS:g} s."
        ) from None
    if not stages:
        raise StreamprocError(f"No chain is running in {folder}.")
    for own in stages.values():
        ahead = [_reached(stages[name]) for name in own["inputs"] if name in stages]
        own.setdefault("backlog", max(max(ahead) - _reached(own), 0) if ahead else None)
    return stages


def _reached(stage: dict[str, Any]) -> int:
    """Return how far a stage has got, without the idle frames, for which nothing waits."""
    return int(stage["position"] - stage.get("idle_frames", 0))


def command(folder: Path, stage: str, request: dict[str, Any]) -> dict[str, Any]:
    """A stage's answer to a request, which has an `error` if it was refused."""
    for channel in _supervisors(folder):
        if stage in _ask(channel).get("status", {}) and (
            answer := _ask(channel, command=request, stage=stage)
        ):
            return answer
    return {"error": ENDED}
