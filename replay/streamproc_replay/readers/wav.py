"""WAV, as software radios write it: I on the left, Q on the right. A mono one is a beat signal.

The chunks are walked here because a recorder that streams, or passes 4 GiB, leaves a wrong size
in the header. libsndfile then reads a part of the file and says nothing, and SciPy cannot map it.
"""

import re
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
_HIGHEST_HZ = 100_000_000_000
PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
KINDS = {PCM: {1: "u1", 2: "i2", 3: "V3", 4: "i4"}, FLOAT: {4: "f4", 8: "f8"}}


def recognises(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_file(path: Path, options: ReadOptions) -> Contents:
    with ExitStack() as stack:
        data = Bytes.of(stack.enter_context(path.open("rb")))
        order = ">" if data.read(0, 4) == b"RIFX" else "<"
        notices: list[str] = []
        chunks, offset, n_bytes = _chunks(data, order, notices)
        dtype, rate, n_channels = _format(chunks.get(b"fmt ", b""), order, options.real)
        shape = (n_bytes // (n_channels * dtype.itemsize), n_channels)
        stored = FileArray(data, offset, shape, dtype)
        array: Array = _Triples(stored, order) if dtype.kind == "V" else stored

        sides = _sides(options, n_channels)
        options = options.model_copy(update={"variable": None})

        def read(index: tuple[slice, ...]) -> np.ndarray:
            block = array[index[0], :][:, sides][:, index[1]]
            return block.astype(np.int16) - 128 if dtype.kind == "u" else block

        kind = "mono" if n_channels == 1 else "stereo"
        axes = ("pulse", "bin") if len(sides) == 1 else ()
        series = Series(f"The {kind} signal", (shape[0], len(sides)), read, axes, is_real=True)
        contents = contents_of(f"WAV, {8 * dtype.itemsize}-bit {kind}", series, options)
        contents.sample_rate = rate or None
        with suppress(struct.error, ValueError):  # some programs keep XML under this name
            contents.start_time, hertz = _tuning(chunks.get(b"auxi", b""))
            contents.carrier = _carrier(hertz, [] if options.carrier else notices)
            if not options.start_time:
                notices.append(
                    "The file's time has no zone: took it for UTC, though some recorders write "
                    "local time. Say otherwise with --start-time."
                )
        contents.notices[:0] = notices
        contents.close = stack.pop_all().close
        return contents


def _sides(options: ReadOptions, n_channels: int) -> list[int]:
    """Return the channels that are read, from 0: a beat signal, or I and then Q."""
    if not options.variable:
        return list(range(n_channels))
    chosen = options.variable.replace(" ", "")
    if chosen not in ("1", "2", "1,2", "2,1")[: 1 if n_channels == 1 else None]:
        choice = "1,2 or 2,1 for I and Q, or 1 or 2 for a beat signal" if n_channels > 1 else "1"
        raise StreamprocError(f"it has no channel {chosen}. Give --variable {choice}.")
    if "," not in chosen and not options.real:
        raise StreamprocError(
            f"--variable {chosen} is one side, which has no Q. Give I and Q as 1,2 or 2,1, or set "
            "compress.fmcw for a beat signal."
        )
    return [int(number) - 1 for number in chosen.split(",")]


def _chunks(data: Bytes, order: str, notices: list[str]) -> tuple[dict[bytes, bytes], int, int]:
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
            elif not size or (size > rest and -size % 2**31 < 2**16):
                size = rest  # the writer could not go back to fill it in, and gave none or the most
            elif rest > size:
                size += (rest - size) >> 32 << 32  # it overflowed
            check_holds(position + size, data.size)
            if not _ends_samples(data, position + size, order):
                notices.append(
                    f"Its header counts {size:,} bytes of samples, and {rest:,} follow, as when a "
                    "recorder is killed. Read them all."
                )
                size = rest
            return chunks, position, size
        chunks[name] = data.read(position, min(size, rest, 64))
        position += size + size % 2
    raise StreamprocError(f"it has no samples within the limit of {MAX_CHUNKS:,} WAV chunks.")


def _ends_samples(data: Bytes, position: int, order: str) -> bool:
    """Whether what follows is nothing, a tag or another chunk, and so not more samples."""
    position += position % 2
    if data.size - position < 8:
        return True
    name, size = struct.unpack(order + "4sI", data.read(position, 8))
    is_chunk = bool(re.fullmatch(rb"[\w ]{4}", name)) and position + 8 + size <= data.size
    return is_chunk or name.startswith((b"ID3", b"TAG"))


def _format(chunk: bytes, order: str, may_be_real: bool) -> tuple[np.dtype, int, int]:
    """The type of a sample, the sample rate and the number of channels."""
    code, n_channels, rate, _, frame_bytes = struct.unpack_from(order + "HHIIH", chunk)
    if code == EXTENSIBLE:
        (code,) = struct.unpack_from(order + "I", chunk, 24)
    if n_channels != 2 and not (n_channels == 1 and may_be_real):
        raise StreamprocError(
            f"it has {n_channels} channel{'s' * (n_channels != 1)}. Detection needs a stereo WAV, "
            "with I on one side and Q on the other, or a mono beat signal with compress.fmcw."
        )
    if not (kind := KINDS.get(code, {}).get(frame_bytes // n_channels)):
        raise StreamprocError(f"its samples are compressed (WAV format {code}). Save it as PCM.")
    return np.dtype(order + kind), rate, n_channels


def _tuning(chunk: bytes) -> tuple[float, int]:
    """The start time and the centre frequency, from the chunk that SpectraVue introduced."""
    year, month, _, day, hour, minute, second, milli, hertz = struct.unpack_from("<8H16xI", chunk)
    start = datetime(year, month, day, hour, minute, second, 1000 * milli, UTC)
    return start.timestamp(), hertz


def _carrier(stored: int, notices: list[str]) -> float | None:
    """The field has 32 bits, and so wraps at 4.29 GHz. People tune to round numbers."""
    if not stored % 1000:
        return float(stored) or None
    unwrapped = range(stored, _HIGHEST_HZ, 2**32)
    hertz = next((each for each in unwrapped if not each % 10_000), stored)
    notices.append(
        f"The file's carrier of {stored:,} Hz may have overflowed its 32 bits: took "
        f"{hertz / 1e9:g} GHz. Say otherwise with --carrier."
    )
    return float(hertz)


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
