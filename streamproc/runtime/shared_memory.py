"""Shared memory for the arrays of large messages, on the private links between forked processes.

A socket would copy each array twice, through pages that the system must find and free. Here the
sender copies them once into a slot, and the message that goes over the socket says where they lie.
The receiver reads them there, and the slot is free again when its last array has been dropped. A
large array that a stage only passes on, such as a calibration's clutter, stays where it is.
"""

import contextlib
import itertools
import mmap
import os
import select
import socket
import weakref
from collections.abc import Callable, Iterator, Sequence

import numpy as np

_SLOTS, _SLOT_BYTES = 12, 16 << 20  # pages that are never touched take no memory
_LARGE_BYTES = 1 << 18  # a smaller message is as quick over the socket
_UNREAD = 2  # messages, at which the sender waits. The socket's own limit sees only their tickets.
_ALIGNMENT = 128
_TICK_SECONDS = 0.1
_FREE, _SENT, _HELD = range(3)


@contextlib.contextmanager
def shared_slots_for(senders: Sequence[str]) -> Iterator[dict[str, "SharedSlots"]]:
    """One for each link, to fork with; or none, if the system will not have it."""
    size, slots = _SLOTS * _SLOT_BYTES, {}
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            memory = mmap.mmap(-1, max(len(senders) * size, 1))
            for index, sender in enumerate(senders):
                ends = [stack.enter_context(end) for end in socket.socketpair()]
                slots[sender] = SharedSlots(memory, index * size, *ends)
        yield slots


class SharedSlots:
    """One process calls `put`, and one other `take`. That one tells when a slot changes state."""

    def __init__(
        self, memory: mmap.mmap, start: int, heard: socket.socket, told: socket.socket
    ) -> None:
        self._memory, self._start, self._heard, self._told = memory, start, heard, told
        self._bytes = np.frombuffer(memory, np.uint8)
        self._states = [_FREE] * _SLOTS
        self._passed_on: dict[int, list[np.ndarray]] = {}  # which keeps their own slots taken

    def put(self, arrays: Sequence[np.ndarray], waiting: Callable[[], None]) -> bytes | None:
        """A ticket for some contiguous arrays, or None if they must go over the socket.

        That is also so while the receiver keeps arrays of every slot, as it is free to.
        """
        sizes = [array.nbytes for array in arrays]
        if sum(sizes) < _LARGE_BYTES:
            return None
        places = {i: at for i, array in enumerate(arrays) if (at := self._place(array)) is not None}
        copied = [index for index in range(len(arrays)) if index not in places]
        room = (-(-sizes[index] // _ALIGNMENT) * _ALIGNMENT for index in copied)
        *starts, end = itertools.accumulate(room, initial=0)
        if end > _SLOT_BYTES or (slot := self._claim(waiting)) is None:
            return None
        self._passed_on[slot] = [arrays[index] for index in places]
        for index, start in zip(copied, starts, strict=True):
            places[index] = at = self._start + slot * _SLOT_BYTES + start
            self._bytes[at : at + sizes[index]] = arrays[index].reshape(-1).view(np.uint8)
        return np.array([(slot, places[i], size) for i, size in enumerate(sizes)]).tobytes()

    def take(self, ticket: bytes) -> list[np.ndarray]:
        """The bytes of each array. Small ones are copied, so that keeping one holds no slot."""
        rows = np.frombuffer(ticket, int).reshape(-1, 3).tolist()
        memory, process, slot = np.frombuffer(self._memory, np.uint8), os.getpid(), rows[0][0]
        self._tell(process, slot, _HELD)
        weakref.finalize(memory, self._tell, process, slot, _FREE)
        parts = (memory[at : at + size] for _, at, size in rows)
        return [part if len(part) >= _LARGE_BYTES else part.copy() for part in parts]

    def _place(self, array: np.ndarray) -> int | None:
        """Where a large array lies, if that is in some slot already."""
        if array.nbytes < _LARGE_BYTES:
            return None
        at = array.ctypes.data - self._bytes.ctypes.data
        return at if 0 <= at < len(self._bytes) else None

    def _claim(self, waiting: Callable[[], None]) -> int | None:
        self._listen(0)
        while self._states.count(_SENT) >= _UNREAD:
            waiting()
            self._listen(_TICK_SECONDS)
        if _FREE not in self._states:
            return None
        slot = self._states.index(_FREE)  # the lowest, so that few pages are ever touched
        self._states[slot] = _SENT
        return slot

    def _tell(self, process: int, slot: int, state: int) -> None:
        if os.getpid() == process:  # a stage may have forked helpers of its own
            with contextlib.suppress(OSError):
                self._told.send(bytes([state * _SLOTS + slot]))

    def _listen(self, seconds: float) -> None:
        if select.select([self._heard], [], [], seconds)[0]:
            for news in self._heard.recv(2 * _SLOTS):
                state, slot = divmod(news, _SLOTS)
                self._states[slot] = state
                if state == _FREE:
                    self._passed_on.pop(slot)
