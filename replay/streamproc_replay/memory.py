"""An array as the source of a chain, read just as a file with the same samples would be."""

from typing import Any

import numpy as np
from pydantic import Field

from streamproc import StreamprocError
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.recording import Recording
from streamproc_replay.source import Replayer


class ArraySource(Replayer):
    """Behind `streamproc.detect`."""

    class Settings(Replayer.Settings):
        file: None = None  # type: ignore[assignment]
        samples: Any = Field(exclude=True, repr=False, description="complex (pulses, bins)")
        ranges: Any = Field(
            default=None, exclude=True, repr=False, description="metres, for each bin"
        )

    def _open(self, options: ReadOptions, usual: str) -> Recording:
        samples, ranges = _numbers("samples", self.settings.samples), self.settings.ranges
        if options.real and samples.dtype.kind != "c":
            samples = samples.astype(np.result_type(samples, np.complex64))
        if samples.dtype.kind != "c" or samples.ndim not in (1, 2, 3) or not samples.size:
            raise StreamprocError(
                "samples must be complex (I + 1j * Q), of shape (pulses, bins), (pulses,) or "
                f"(pulses, channels, bins). They are {samples.dtype} {samples.shape}."
            )
        if (n_channels := samples.shape[1] if samples.ndim == 3 else 1) == 1:
            samples = samples.reshape(len(samples), -1)
        if ranges is not None:
            ranges = np.atleast_1d(_numbers("ranges", ranges))
            fits = ranges.shape == samples.shape[-1:] and ranges.dtype.kind != "c"
            if not (fits and np.isfinite(ranges).all()):
                raise StreamprocError(
                    f"ranges must be {samples.shape[-1]} finite numbers of metres, one for each "
                    f"bin. They are {ranges.dtype} {ranges.shape}."
                )
        contents = Contents(
            description="an array",
            n_pulses=len(samples),
            n_bins=samples.shape[-1],
            n_channels=n_channels,
            read=lambda start, stop: samples[start:stop],
            ranges=ranges,
        )
        if n_channels > samples.shape[-1] > 1:
            contents.notices.append(
                "samples has more channels than bins. It should be (pulses, channels, bins)."
            )
        if len(samples) < samples.shape[1] and n_channels == 1:
            contents.notices.append("samples has more bins than pulses. Should it be transposed?")
        return Recording("the array", contents, options, usual)


def _numbers(name: str, given: Any) -> np.ndarray:
    """What is masked is missing."""
    try:
        array = np.ma.filled(given, np.nan) if np.ma.is_masked(given) else np.asarray(given)
        if array.dtype.kind in "iufc":
            return array
    except (TypeError, ValueError):
        pass
    raise StreamprocError(f"{name} must be an array of numbers, not {given!r:.60}.")
