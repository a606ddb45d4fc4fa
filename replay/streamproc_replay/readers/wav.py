"""WAV, as software radios write it: I on the left, Q on the right.

The chunks are walked here because a recorder that streams, or passes 4 GiB, leaves a wrong size
in the header. libsndfile then reads a part of the file and says nothing, and SciPy cannot map it.
"""

import struct
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Array, Bytes, FileArray, check_holds
from streamproc_replay.metadata.series import Series
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.readers.raw import contents_of

MAX_CHUNKS = 1000
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
KINDS = {PCM: {1: "u1", 2: "i2", 3: "V3", 4: "i4"}, FLOAT: {4: "f4", 8: "f8"}}


def recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_file(path: Path, options: ReadOptions) -> Contents:
    with ExitStack() as stack:
        data = Bytes.of(stack.enter_context(path.open("rb")))
        order = ">" if data.read(0, 4) == b"RIFX" else "<"
        chunks, offset, n_bytes = _chunks(data, order)
        dtype, rate = _format(chunks.get(b"fmt ", b""), order)
        stored = FileArray(data, offset, (n_bytes // (2 * dtype.itemsize), 2), dtype)
        array: Array = _Triples(stored, order) if dtype.kind == "V" else stored
        series = Series("The stereo signal", array.shape, array.__getitem__, is_real=True)
        contents = contents_of(f"WAV, {8 * dtype.itemsize}-bit stereo", series, options)
        contents.sample_rate = rate or None
        with suppress(struct.error, ValueError):  # some programs keep XML under this name
            contents.start_time, contents.carrier = _tuning(chunks.get(b"auxi", b""))
        contents.close = stack.pop_all().close
        return contents


def _chunks(data: Bytes, order: str) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, and the offset and size of those."""
    chunks: dict[bytes, bytes] = {}
    position = 12
    for _ in range(MAX_CHUNKS):
        check_holds(position + 8, data.size)
        name, size = struct.unpack(order + "4sI", data.read(position, 8))
        position += 8
        rest = data.size - position
        if name == b"data":
            if size == 0xFFFFFFFF and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            elif size in (0x7FFFFFFF, 0xFFFFFFFF):
                size = rest  # the writer could not go back to fill it in
            elif rest > size:
                size += (rest - size) >> 32 << 32  # it overflowed
            check_holds(position + size, data.size)
            return chunks, position, size or rest
        chunks[name] = data.read(position, min(size, rest, 64))
        position += size + size % 2
    raise StreamprocError(f"it has no samples within the limit of {MAX_CHUNKS:,} WAV chunks.")


def _format(chunk: bytes, order: str) -> tuple[np.dtype, int]:
    """The type of a sample, and the sample rate."""
    code, n_channels, rate, _, frame_bytes = struct.unpack_from(order + "HHIIH", chunk)
    if code == EXTENSIBLE:
        (code,) = struct.unpack_from(order + "I", chunk, 24)
    if n_channels != 2:
        raise StreamprocError(
            f"it has {n_channels} channel{'s' * (n_channels != 1)}. Detection needs a stereo WAV, "
            "with I on one side and Q on the other."
        )
    if not (kind := KINDS.get(code, {}).get(frame_bytes // 2)):
        raise StreamprocError(f"its samples are compressed (WAV format {code}). Save it as PCM.")
    return np.dtype(order + kind), rate


def _tuning(chunk: bytes) -> tuple[float, float | None]:
    """The start time and the centre frequency, from the chunk that SpectraVue introduced."""
    year, month, _, day, hour, minute, second, milli, hertz = struct.unpack_from("<8H16xI", chunk)
    start = datetime(year, month, day, hour, minute, second, 1000 * milli, UTC)
    return start.timestamp(), float(hertz) or None


class _Triples:
    """Integers of three bytes, which NumPy has no type for."""

    def __init__(self, stored: Array, order: str) -> None:
        self.shape, self.dtype = stored.shape, np.dtype(order + "i4")
        self._stored, self._high = stored, slice(1, 4) if order == "<" else slice(0, 3)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        block = self._stored[index]
        wide = np.zeros((*block.shape, 4), np.uint8)
        wide[..., self._high] = block[..., None].view(np.uint8)
        return wide.view(self.dtype)[..., 0] >> 8
