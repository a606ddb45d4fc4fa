"""A recorder's file: a line of JSON in `log` for each message, and its arrays as datasets."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.io.storage import hdf5
from streamproc.io.storage.growing import GrowingHdf5
from streamproc.model.messages.setup import Setup
from streamproc.runtime.codec import to_plain
from streamproc.runtime.messages import KINDS, Batch, Message

_LOG_BLOCK = 1 << 16
# A file has the lowest version whose readers would not misread it. Earlier releases would leave
# fixed echoes in, count pauses as losses, and take a turning antenna for one that stares.
_PLAIN_VERSION = 3
_FIXED_ECHOES_VERSION = 4
_DWELLS_VERSION = 5


def is_single(samples: Array) -> Array:
    """Which samples single precision holds exactly."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray((samples.astype(np.complex64) == samples) | np.isnan(samples))


class RecordingFile(GrowingHdf5):
    """Samples that single precision holds exactly are stored in it, and widened when read."""

    def __init__(self, path: Path, config: str, link: str) -> None:
        super().__init__(path, "recording", _PLAIN_VERSION)
        self._version = _PLAIN_VERSION
        self.put("config", config)
        self.put("link", link)
        self._count = 0
        self._single: bool | None = None  # the batches' samples, once there are some

    def holds(self, batch: Batch) -> bool:
        """Whether its samples would lose nothing here."""
        samples = getattr(batch, "samples", None)
        return not self._single or samples is None or bool(is_single(samples).all())

    def add(self, message: Message) -> None:
        def store(name: str, array: Array) -> dict:
            facts: dict[str, Any] = {}
            if name.endswith("samples") and self._narrows(array, isinstance(message, Batch)):
                array, facts = array.astype(np.complex64), {"narrowed": True}
            if not isinstance(message, Batch):
                self.put(dataset := f"{message.kind}/{self._count}/{name}", array)
                return {"dataset": dataset} | facts
            start = self.append(dataset := f"{message.kind}/{name}", array)
            return {"dataset": dataset, "start": start, "stop": start + len(array)} | facts

        if (version := _version_for(message)) > self._version:
            self._version = version
            self._file.attrs.modify("version", version)
        line = hdf5.message_to_json(message, store) + "\n"
        self.append("log", np.frombuffer(line.encode(), np.uint8))
        self._count += 1

    def _narrows(self, samples: Array, of_batch: bool) -> bool:
        if of_batch and self._single is not None:
            return self._single
        # A dead receiver's zeros and NaNs say nothing of the precision that is to come.
        telling = samples.dtype == np.complex128 and np.nan_to_num(samples).any()
        single = bool(telling and is_single(samples).all())
        if of_batch:
            self._single = single
        return single


def _version_for(message: Message) -> int:
    if isinstance(message, Batch) and (message.span.dwell or message.span.azimuths):
        return _DWELLS_VERSION
    if isinstance(message, Setup) and (message.stream.dwell_pulses or message.stream.rpm):
        return _DWELLS_VERSION
    if isinstance(message, Setup) and message.calibration.fixed:
        return _FIXED_ECHOES_VERSION
    return _PLAIN_VERSION


def size_of(message: Message) -> int:
    """The most bytes that a message takes in a recording."""
    sizes = []
    plain = to_plain(message, lambda _, array: sizes.append(array.nbytes + 128))
    return sum(sizes) + len(json.dumps(plain)) + 64


def recorded_config(piece: Path) -> tuple[dict[str, Any], str]:
    """The config of the run that made a recording, and the name of the stage that was recorded."""
    with hdf5.reading(piece, "recording") as file:
        return json.loads(file["config"][()]), file["link"][()].decode()


def recorded_kind(piece: Path) -> type[Batch]:
    """The type of the batches in a recording."""
    with hdf5.reading(piece, "recording") as file:
        for kind, message in KINDS.items():
            if issubclass(message, Batch) and kind in file:
                return message
    raise StreamprocError(f"{piece} holds no frames: its run ended before the first one.")


def recorded_messages(piece: Path, skip_repeated: bool = False) -> Iterator[Message]:
    """A piece may begin by repeating what was in force when the one before it was closed."""
    with hdf5.reading(piece, "recording") as file:
        log, rest = file["log"], b""
        skip = int(file["repeated"][()]) if skip_repeated and "repeated" in file else 0
        for start in range(0, len(log), _LOG_BLOCK):
            *lines, rest = (rest + log[start : start + _LOG_BLOCK].tobytes()).split(b"\n")
            yield from (hdf5.message_from_json(line, file) for line in lines[skip:])
            skip = max(skip - len(lines), 0)
