"""Slow work that no frame should wait for."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


def in_background(work: Callable[[], Result]) -> Future[Result]:
    """In a thread that, unlike an executor's, does not hold up the end of the process."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class BackgroundQueue:
    """Work that is done in the background, in order."""

    def __init__(self) -> None:
        self._started: list[Future] = []

    def add(self, work: Callable[[], object]) -> None:
        earlier = self._started[-1:]

        def in_turn() -> None:
            wait(earlier)
            work()

        self._started.append(in_background(in_turn))

    def finish(self) -> None:
        """Wait for all of it, and raise the first failure."""
        started, self._started = self._started, []
        wait(started)
        for future in started:
            future.result()
