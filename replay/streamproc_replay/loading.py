"""A whole recording in memory, for notebooks and scripts."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamproc import StreamprocError
from streamproc_replay.options import ReadOptions

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True, eq=False)
class Loaded:
    """What `load` returns."""

    samples: np.ndarray
    """Complex, shaped (pulses, bins), or (pulses, channels, bins) if there are several."""
    prf: float
    """Pulses per second."""
    ranges: np.ndarray
    """Metres, one for each bin."""
    notices: list[str]
    """What was assumed, and what looks wrong."""
    carrier: float | None = None
    """Hz, where it is known."""


class _Default(str):
    """Tells a value that was asked for from one that was merely left alone."""


_HH, _AUTO = _Default("hh"), _Default("auto")


def load(
    path: str | os.PathLike[str], pol: str = _HH, correction: str = _AUTO, **options: Any
) -> Loaded:
    """Read a recording in any known format. `pol="hh,vv"` reads both, as channels.

    `correction` removes DC and I/Q imbalance from each bin ("auto") or from all bins as one
    ("pooled"). "robust" removes only what most bins share, as a replay does, and "raw" leaves the
    samples as recorded. The other options are those of `ReadOptions`, such as prf, variable and
    pulse_axis, or item_type and n_bins for raw I/Q. Several channels get "robust" unless told
    otherwise, and a line array gets "raw".
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(os.fspath(path), str):
        raise StreamprocError(f"path must be the name of a file, not {type(path).__name__}.")
    if pol is not _HH:
        options["pol"] = pol
    if correction is not _AUTO:
        options["correction"] = correction
    settings = ReadOptions.parse(options, "")
    try:
        return _load(path, settings)
    except StreamprocError as error:
        raise StreamprocError(_in_arguments(str(error))) from error.__cause__


def _load(path: str | os.PathLike[str], options: ReadOptions) -> Loaded:
    # The command line imports this package for its help, which should not wait for numpy.
    import numpy as np

    from streamproc_replay.receiver.survey import blocks
    from streamproc_replay.recording import open_recording

    with open_recording(path, options) as recording:
        try:
            samples = np.empty((recording.n_pulses, *recording.read(0, 0).shape[1:]), complex)
        except MemoryError:
            raise StreamprocError(
                f"{recording.name} does not fit in memory. `streamproc replay` can stream it."
            ) from None
        for start, stop in blocks(len(samples), samples[0].size):
            samples[start:stop] = recording.read(start, stop)
        notices = [_in_arguments(notice) for notice in recording.notices]
        return Loaded(samples, recording.prf, recording.ranges, notices, recording.carrier)


def _in_arguments(message: str) -> str:
    """Readers speak of flags. `--pol vv` becomes `pol="vv"`, and a bare `--prf` becomes `prf=`."""

    def argument(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_"), flag[2]
        if name not in ReadOptions.model_fields:
            return flag[0]
        if name == "unwrap":
            return flag[0].replace("--unwrap", "unwrap=True")
        if value is None:
            return f"{name}="
        if name in ("variable", "axes", "item_type", "member") or re.fullmatch("[hv]{2}", value):
            return f'{name}="{value}"'
        return f"{name}={value}" if value[0].isdigit() else f"{name}= {value}"

    flag = r"(?<= )--([a-z][a-z-]*)(?: (?!--)(\S+?)(?=[.,]?(?: |$)))?"
    # Flags that stand side by side are parted as arguments are.
    message = re.sub(r"(?<= )(--[a-z-]+ (?!and|or)\S*[^\s.,:]) (?=--)", r"\1, ", message)
    return re.sub(flag, argument, message)
