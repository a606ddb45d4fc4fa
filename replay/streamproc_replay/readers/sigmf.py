"""SigMF: JSON that describes a file of raw samples.

Its channels are read as range bins, unless the options show that they are antennas. Two real
channels are I and Q.

A `.sigmf` archive is a tar file, and is unpacked like any other.
"""

import itertools
import json
import math
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

from streamproc import StreamprocError
from streamproc.text import decode, encoding_of
from streamproc_replay.files.arrays import Bytes, FileArray, check_holds
from streamproc_replay.files.bundles import open_bundle
from streamproc_replay.metadata.series import Series
from streamproc_replay.metadata.timeline import check_marks
from streamproc_replay.metadata.units import parse_date
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents, Mark
from streamproc_replay.readers.raw import component_type, contents_of, set_rate

MAX_METADATA_BYTES = 32 << 20
_OWN_KEYS = r'"core:|\A\{\s*"(global|captures|annotations|collection)"\s*:'
_FRACTION = re.compile(r"(?<=:\d\d)\.(\d+)")

Fields = dict[str, Any]


def _opening(head: bytes) -> str:
    return head.decode(encoding_of(head), errors="replace").lstrip("\ufeff \t\r\n")


def recognises(head: bytes) -> bool:
    text = _opening(head)
    return text.startswith("{") and bool(re.search(_OWN_KEYS, text))


def is_metadata(path: Path, head: bytes) -> bool:
    """By the whole of a file's JSON, where other keys fill its first bytes."""
    if not _opening(head).startswith("{"):
        return False
    with suppress(StreamprocError):
        return "core:datatype" in _metadata(path).get("global", {})
    return False


def companions(path: Path) -> list[Path]:
    metadata = _metadata(path)
    if "collection" not in metadata:
        return [_dataset(path, metadata.get("global", {}))]
    streams = _streams(path, metadata)
    datasets = (
        _dataset(each, _metadata(each).get("global", {})) for each in streams if each.exists()
    )
    return [*streams, *datasets]


def open_file(path: Path, options: ReadOptions) -> Contents:
    metadata = _metadata(path)
    if "collection" not in metadata:
        return _open_recording(path, options)
    streams = _streams(path, metadata)
    names = [each.name for each in streams]
    contents = open_bundle(names, options.member, lambda at: _open_recording(streams[at], options))
    contents.site = contents.site or _site([metadata["collection"]], contents.notices)
    return contents


def _open_recording(path: Path, options: ReadOptions) -> Contents:
    metadata = _metadata(path)
    fields, captures = metadata.get("global", {}), metadata.get("captures") or [{}]
    check_marks(len(captures))
    if (n_bins := _count(fields, "core:num_channels", 1)) < 1:
        raise StreamprocError(f"core:num_channels is {n_bins}, and must be at least 1.")
    dtype = component_type(datatype := _datatype(fields, options.real or n_bins == 2))
    stereo = datatype.startswith("r") and not options.real
    parts = (2,) if datatype.startswith("c") else ()
    if not (dataset := _dataset(path, fields)).is_file():
        raise StreamprocError(
            f"it describes samples in {dataset.name}, which is not in the same folder."
        )
    starts = _starts(fields, captures)
    with ExitStack() as stack:
        file, row_bytes = (
            stack.enter_context(dataset.open("rb")),
            math.prod(parts) * n_bins * dtype.itemsize,
        )
        data = _without_headers(file, fields, captures, [start * row_bytes for start in starts])
        check_holds(data.size + -data.size % row_bytes, data.size)
        array = FileArray(data, 0, (data.size // row_bytes, n_bins, *parts), dtype)
        axes = () if stereo else ("pulse", "channel", "iq")[: len(array.shape)]
        series = Series(dataset.name, array.shape, array.__getitem__, axes, True)
        description = f"SigMF, {fields['core:datatype']} in {dataset.name}"
        contents = contents_of(description, series, options)
        set_rate(contents, _number(fields, "core:sample_rate") or None, options)
        contents.start_time, contents.marks = _times(captures, starts, contents.notices)
        contents.carrier = _carrier(captures, [] if options.carrier else contents.notices)
        doubts = contents.notices if options.latitude is None else []
        contents.site = _site([*captures, fields], doubts)
        contents.close = stack.pop_all().close
        return contents


def _metadata(path: Path) -> Fields:
    if path.stat().st_size > MAX_METADATA_BYTES:
        raise StreamprocError(
            f"its SigMF metadata is past the limit of {MAX_METADATA_BYTES >> 20} MiB. "
            "Leave out the annotations, which are not used."
        )
    text = decode(path.read_bytes(), "it")
    try:
        metadata = json.loads(text)
    except json.JSONDecodeError as error:
        raise StreamprocError(f"it is truncated, or is not valid JSON: {error}.") from None
    except (RecursionError, ValueError):
        raise StreamprocError("its JSON is nested too deep, or has too long a number.") from None
    captures = metadata.get("captures") or []
    objects = [metadata.get("global", {}), *(captures if isinstance(captures, list) else [None])]
    if not all(isinstance(each, dict) for each in objects):
        raise StreamprocError("its global must be a JSON object, and its captures a list of them.")
    return metadata


def _number(fields: Fields, key: str, default: float = 0) -> float:
    try:
        value = default if fields.get(key) is None else fields[key]
        if math.isfinite(float(value)):
            return value if isinstance(value, int) else float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise StreamprocError(f"{key} is {fields[key]!r:.40}, and must be a number.")


def _count(fields: Fields, key: str, default: int = 0) -> int:
    if (number := _number(fields, key, default)) < 0 or number % 1:
        raise StreamprocError(f"{key} is {number:g}, and must be a whole number from 0 up.")
    return int(number)


def _datatype(fields: Fields, may_be_real: bool) -> str:
    datatype = fields.get("core:datatype")
    if not re.fullmatch(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?", str(datatype)):
        raise StreamprocError(f"core:datatype is {datatype!r}, not a SigMF type such as cf32_le.")
    if str(datatype).startswith("r") and not may_be_real:
        raise StreamprocError(
            f"it holds real-valued data ({datatype}). Detection needs complex samples, I and Q."
        )
    return str(datatype)


def _beside(metadata: Path, name: str) -> Path:
    """Files are looked for only beside the metadata, as the standard says, but in any case."""
    name = re.split(r"[/\\]", name)[-1]
    if (exact := metadata.parent / name).exists():
        return exact
    return next((p for p in metadata.parent.iterdir() if p.name.lower() == name.lower()), exact)


def _dataset(metadata: Path, fields: Fields) -> Path:
    return _beside(metadata, str(fields.get("core:dataset") or f"{metadata.stem}.sigmf-data"))


def _streams(collection: Path, metadata: Fields) -> list[Path]:
    """A stream is an object, or in early versions a pair, with the name first."""
    streams = metadata["collection"].get("core:streams", [])
    names = (each["name"] if isinstance(each, dict) else each[0] for each in streams)
    return [_beside(collection, f"{name.removesuffix('.sigmf-meta')}.sigmf-meta") for name in names]


def _starts(fields: Fields, captures: list[Fields]) -> list[int]:
    """The row of the dataset at which each capture begins."""
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise StreamprocError("its captures are not in the order of their core:sample_start.")
    # Indices count from core:offset, though many writers count from the file's start regardless.
    offset = _count(fields, "core:offset")
    return [start - offset for start in starts] if starts[0] >= offset else starts


def _without_headers(
    file: BinaryIO, fields: Fields, captures: list[Fields], starts: list[int]
) -> Bytes:
    """The samples alone, given the byte among them at which each capture begins."""
    headers = [_count(capture, "core:header_bytes") for capture in captures]
    file_size, extra = Bytes.of(file).size, sum(headers) + _count(fields, "core:trailing_bytes")
    check_holds(starts[-1] + extra, file_size)
    edges = itertools.pairwise([0, *starts, file_size - extra])
    skipped = itertools.accumulate(headers, initial=0)
    return Bytes([(file, a + skip, b - a) for (a, b), skip in zip(edges, skipped, strict=True)])


def _times(
    captures: list[Fields], starts: list[int], notices: list[str]
) -> tuple[float | None, list[Mark]]:
    """The first date that is given, and each capture's place after it."""
    written = [capture.get("core:datetime") for capture in captures]
    # One float cannot tell samples apart, so the fractions of a second are kept by themselves.
    dates = [parse_date(_FRACTION.sub("", str(text))) if text else None for text in written]
    digits = ["".join(_FRACTION.findall(str(text))[:1]) for text in written]
    grain = 10.0 ** -min(max(map(len, digits)), 12)
    if bad := [text for text, date in zip(written, dates, strict=True) if text and date is None]:
        notices.append(f"core:datetime {bad[0]!r:.40} is not a date, and was not used.")
    first = next((date for date in dates if date is not None), None)
    marks, ahead = [], None
    for capture, start, date, part in zip(captures, starts, dates, digits, strict=True):
        index = _count(capture, "core:sample_start")
        before, ahead = ahead, _count(capture, "core:global_index", index) - index
        lost = ahead - before if before is not None and "core:global_index" in capture else None
        if before is not None and lost is None:
            ahead = before
        seconds = None if date is None else date - (first or 0) + float(f"0.{part}")
        marks.append(Mark(start, seconds, lost, grain))
    return first, marks


def _site(objects: list[Fields], notices: list[str]) -> tuple[float, float] | None:
    """Return the latitude and longitude of the first GeoJSON point, which has longitude first."""
    points = [point for fields in objects if (point := fields.get("core:geolocation"))]
    if not points:
        return None
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        longitude, latitude = map(float, points[0]["coordinates"][:2])
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            if any(point != points[0] for point in points):
                notices.append(
                    "It has several values of core:geolocation: took the first for the site. Say "
                    "otherwise with --latitude and --longitude."
                )
            return latitude, longitude
    notices.append(
        "core:geolocation is not a point with a longitude and a latitude, and was not used. Give "
        "the site with --latitude and --longitude."
    )
    return None


def _carrier(captures: list[Fields], notices: list[str]) -> float | None:
    tuned = [hertz for capture in captures if (hertz := _number(capture, "core:frequency")) > 0]
    if len(set(tuned)) > 1:
        notices.append(
            f"The captures are at {len(set(tuned))} frequencies: took the first, {tuned[0]:g} Hz, "
            "for the carrier. Say otherwise with --carrier."
        )
    return float(tuned[0]) if tuned else None
