"""Shared memory for the arrays of large messages, on a private link between two forked processes.

A socket would copy each array twice, through pages that the system must find and free. Here the
sender copies them once into a slot, and the message that goes over the socket names that slot. The
receiver reads them where they lie, and the slot is free again when its last array has been dropped.
"""

import contextlib
import mmap
import os
import select
import socket
import weakref
from collections.abc import Callable, Sequence

import numpy as np

_SLOTS, _SLOT_BYTES = 8, 16 << 20  # pages that are never touched take no memory
_FEWEST_BYTES = 1 << 18  # a smaller message is as quick over the socket
_UNREAD = 2  # messages, at which the sender waits. The socket's own limit sees only their tickets.
_ALIGNMENT = 128
_TICK_SECONDS = 0.1
_FREE, _SENT, _HELD = range(3)


class Shelf:
    """Made before the fork. One process then calls `put`, and one other `take`."""

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _SLOTS * _SLOT_BYTES)
        self._heard, self._told = socket.socketpair()  # a byte whenever a slot changes its state
        self._states = [_FREE] * _SLOTS

    def put(self, arrays: Sequence[np.ndarray], waiting: Callable[[], None]) -> bytes | None:
        """A ticket for some contiguous arrays, or None if they must go over the socket.

        That is also so while the receiver keeps arrays of every slot, as it is free to.
        """
        sizes = [array.nbytes for array in arrays]
        starts = _starts(sizes)
        if not _FEWEST_BYTES <= starts[-1] <= _SLOT_BYTES:
            return None
        self._listen(0)
        while self._states.count(_SENT) >= _UNREAD:
            waiting()
            self._listen(_TICK_SECONDS)
        if _FREE not in self._states:
            return None
        slot = self._states.index(_FREE)  # the lowest, so that few pages are ever touched
        self._states[slot], memory = _SENT, self._slot(slot)
        for array, start in zip(arrays, starts, strict=False):
            memory[start : start + array.nbytes] = array.reshape(-1).view(np.uint8)
        return np.array([slot, *sizes], np.int64).tobytes()

    def take(self, ticket: bytes) -> list[np.ndarray]:
        """The bytes of each array, uncopied."""
        slot, *sizes = np.frombuffer(ticket, np.int64).tolist()
        memory, process = self._slot(slot), os.getpid()
        self._tell(process, slot, _HELD)
        weakref.finalize(memory, self._tell, process, slot, _FREE)
        return [memory[at : at + size] for at, size in zip(_starts(sizes), sizes, strict=False)]

    def close(self) -> None:
        self._heard.close()
        self._told.close()

    def _slot(self, slot: int) -> np.ndarray:
        return np.frombuffer(self._memory, np.uint8, _SLOT_BYTES, slot * _SLOT_BYTES)

    def _tell(self, process: int, slot: int, state: int) -> None:
        if os.getpid() == process:  # a stage may have forked helpers of its own
            with contextlib.suppress(OSError):
                self._told.send(bytes([state * _SLOTS + slot]))

    def _listen(self, seconds: float) -> None:
        if select.select([self._heard], [], [], seconds)[0]:
            for news in self._heard.recv(2 * _SLOTS):
                self._states[news % _SLOTS] = news // _SLOTS


def _starts(sizes: Sequence[int]) -> list[int]:
    """Where each array lies in a slot, and then where they end."""
    starts = [0]
    for size in sizes:
        starts.append(starts[-1] + -(-size // _ALIGNMENT) * _ALIGNMENT)
    return starts
