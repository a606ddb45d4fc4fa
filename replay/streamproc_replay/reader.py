"""What a reader plugin implements. It registers in the entry-point group `streamproc.readers`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from streamproc_replay.options import ReadOptions

if TYPE_CHECKING:
    import numpy as np

    from streamproc_replay.metadata.antenna import Azimuths


class Mark(NamedTuple):
    """What a file says of one pulse's place in time."""

    pulse: int
    seconds: float | None = None
    """After `Contents.start_time`, or any other moment that all the marks share."""
    lost: int | None = None
    """How many pulses are missing just before it."""
    grain: float | None = None
    """The step in which `seconds` is given, if it may be exact enough to count lost samples by."""


@dataclass(kw_only=True)
class Contents:
    """The samples of an open file, as recorded. Leave out what the file does not say."""

    description: str
    """The format and the place of the samples in it, for `streamproc info`."""
    n_pulses: int
    n_bins: int
    read: Callable[[int, int], np.ndarray]
    """Pulses `start` to `stop`, complex, shaped (pulses, bins). The result is never modified.

    Several channels make it (pulses, channels, bins).
    """
    close: Callable[[], None] = lambda: None
    prf: float | None = None
    carrier: float | None = None
    """The radar's carrier frequency, in Hz."""
    ranges: np.ndarray | None = None
    """Metres, one for each bin."""
    start_time: float | None = None
    """UTC, in POSIX seconds."""
    rails: tuple[float, float] | None = None
    """The lowest and highest output of the converter. Without them, the data are searched."""
    notices: list[str] = field(default_factory=list)
    """A sentence for each thing that the reader had to assume."""
    sample_rate: float | None = None
    """Of a series of one bin, which may be cut into pulses of several."""
    marks: list[Mark] = field(default_factory=list)
    """In rising order of pulse."""
    turning: bool = False
    """Whether the antenna moves."""
    n_channels: int = 1
    element_spacing: float | None = None
    """In wavelengths, if the channels are a uniform line."""
    raw: bool = False
    """Whether the pulses are known to need compressing."""
    frame_pulses: int | None = None
    """The pulses in each frame, if the file holds several frames that `read` joins."""
    azimuths: Azimuths | None = None
    site: tuple[float, float] | None = None
    """The radar's latitude and longitude, in degrees north and east."""


class Reader(Protocol):
    """A file format. The entry point names a module, or any object, with these two functions.

    Where the samples lie in other files, a third, `companions(path)`, lists those.
    """

    def recognises(self, head: bytes) -> bool:
        """Whether a file that begins with these bytes (up to 4096) is in this format."""

    def open_file(self, path: Path, options: ReadOptions) -> Contents:
        """Open the file and keep it open: one from an archive may be gone once this returns.

        Refuse it with a `StreamprocError`; the caller puts the file's name in front.
        """
