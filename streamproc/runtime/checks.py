"""The contract between stages, checked on each link.

Compiled kernels trust the shapes that they are given, and a plugin or a peer may be wrong.
"""

from streamproc.errors import StreamprocError
from streamproc.runtime.messages import Batch, Message, Opening


class Link:
    """What one stage has sent so far."""

    def __init__(self, sender: str) -> None:
        self._sender = sender
        self._opening: Opening | None = None
        self._lasting: set[type] = set()

    def check(self, message: object, expected: type[Batch] | tuple[type[Batch], ...]) -> None:
        """Take note of a message, or say how it breaks the contract."""
        if not isinstance(message, Message):
            raise self._breach(
                f"gave a {type(message).__name__}, which is not a message. Yield a batch, as "
                "dataclasses.replace(batch, ...) makes one"
            )
        if isinstance(message, Opening):
            self._opening = message
        if message.lasting:
            self._lasting.add(type(message))
        if isinstance(message, Batch):
            self._check_batch(message, expected if isinstance(expected, tuple) else (expected,))

    def _check_batch(self, batch: Batch, expected: tuple[type[Batch], ...]) -> None:
        found = type(batch).__name__
        if not isinstance(batch, expected):
            wanted = " or ".join(kind.__name__ for kind in expected)
            raise self._breach(f"sent {found} in place of {wanted}. Check its `gives`")
        if self._opening is None:
            raise self._breach(f"sent {found} before the setup. Its start() must yield the setup")
        if batch.span.n_frames < 1:
            raise self._breach(f"sent {found} of no frames. Yield nothing instead")
        if batch.follows and batch.follows[0] not in self._lasting:
            earlier, advice = batch.follows
            raise self._breach(f"sent {found} with no {earlier.__name__} before them. {advice}")
        for name, shape in self._opening.frame_shapes.items():
            if (array := getattr(batch, name, None)) is not None and array.shape[1:] != shape:
                raise self._breach(f"sent frames of {name} of shape {array.shape[1:]}, not {shape}")

    def _breach(self, what: str) -> StreamprocError:
        return StreamprocError(f"'{self._sender}' {what}.")
