"""HDF5 files that name their format and version, and messages kept in them."""

import contextlib
import io
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.files import replacing
from streamproc.runtime.codec import from_plain, to_plain
from streamproc.runtime.messages import Message

VERSIONS = {"run": 1, "calibration": 3, "recording": 5, "track pulses": 2}


def stamp(file: h5py.File, kind: str, version: int | None = None) -> None:
    file.attrs["format"] = np.bytes_(f"streamproc {kind}")
    file.attrs["version"] = version or VERSIONS[kind]


@contextlib.contextmanager
def writing(path: Path, kind: str, version: int | None = None) -> Iterator[h5py.File]:
    """A whole file. It is built in memory, since HDF5 does not recover from a disk that fills."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        stamp(file, kind, version)
        yield file
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def _open(path: Path | BinaryIO) -> h5py.File:
    """HDF5 insists that every handle to a file in one process locks alike, so try both ways."""
    try:
        return h5py.File(path, "r")
    except OSError:
        return h5py.File(path, "r", locking=False)


def format_of(path: Path) -> str | None:
    """Which of our formats a file is in, if any."""
    try:
        with _open(path) as file:
            return _kind(file)
    except OSError:
        return None


def _kind(file: h5py.File) -> str | None:
    name = file.attrs.get("format")
    return {f"streamproc {kind}".encode(): kind for kind in VERSIONS}.get(
        bytes(name) if isinstance(name, bytes) else b""
    )


@contextlib.contextmanager
def reading(path: Path | BinaryIO, kind: str) -> Iterator[h5py.File]:
    """Open one of our files, perhaps while it is still being written."""
    if isinstance(path, Path):
        path.open("rb").close()  # for the system's own word on a missing or forbidden file
    try:
        with _open(path) as file:
            if _kind(file) != kind:
                raise StreamprocError(f"{path} is not a streamproc {kind} file.")
            if file.attrs["version"] not in range(1, VERSIONS[kind] + 1):
                raise StreamprocError(
                    f"{path} is a {kind} of version {file.attrs['version']}, and this release "
                    f"reads up to version {VERSIONS[kind]}. Upgrade streamproc."
                )
            yield file
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise StreamprocError(f"{path} is not a readable streamproc {kind}: {error}") from None


def message_to_json(message: Message, store: Callable[[str, Array], dict]) -> str:
    """A message as a line of JSON. `store` keeps an array and returns {"dataset": its name, …}."""
    return json.dumps({"kind": message.kind, **to_plain(message, store)})


def message_from_json(line: str | bytes, file: h5py.File) -> Message:
    def fetch(value: dict) -> Any:
        if "dataset" not in value:
            return value
        array = file[value["dataset"]][value.get("start") : value.get("stop")]
        return array.astype(np.complex128) if value.get("narrowed") else array

    fields = json.loads(line, object_hook=fetch)
    return from_plain(fields.get("kind"), fields)
