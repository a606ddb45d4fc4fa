"""A file that gives way when the disk fails, so that detection can go on without it."""

import contextlib
from collections.abc import Iterator
from typing import Generic, TypeVar

from streamproc.errors import describe
from streamproc.io.storage.growing import GrowingHdf5

File = TypeVar("File", bound=GrowingHdf5)


class Expendable(Generic[File]):
    _loss: str  # what it means that the file has stopped
    _file: File | None = None
    failure: str | None = None

    @contextlib.contextmanager
    def _stopping_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._stop(describe(error))

    def _stop(self, cause: str) -> None:
        self.failure = f"{self._loss}: {cause}."
        with contextlib.suppress(OSError):
            self.close()

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()
