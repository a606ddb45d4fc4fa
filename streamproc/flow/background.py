"""Slow work that no frame should wait for."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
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


class Errands:
    """Work that is done in the background, in order. Add none before the process has forked."""

    def __init__(self) -> None:
        self._runner = ThreadPoolExecutor(1)
        self._started: list[Future] = []

    def add(self, work: Callable[[], object]) -> None:
        self._started.append(self._runner.submit(work))

    def finish(self) -> None:
        """Wait for all of it, and raise the first failure."""
        started, self._started = self._started, []
        for failure in filter(None, [future.exception() for future in started]):
            raise failure
