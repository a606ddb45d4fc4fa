"""An array as the source of a chain, read just as a file with the same samples would be."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from streamproc import StreamprocError
from streamproc_replay.metadata.antenna import Azimuths
from streamproc_replay.metadata.catalogue import Catalogue
from streamproc_replay.metadata.clock import POSIX, read_clock
from streamproc_replay.metadata.vectors import Vector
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
        times: Any = Field(
            default=None, exclude=True, repr=False, description="seconds, for each pulse"
        )
        azimuths: Any = Field(
            default=None, exclude=True, repr=False, description="degrees, for each pulse"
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
        if self.settings.times is not None:
            _add_times(contents, self.settings.times, options.prf)
        if self.settings.azimuths is not None:
            azimuths = _for_each_pulse("azimuths", self.settings.azimuths, len(samples), "degrees")
            contents.azimuths = Azimuths("azimuths", Vector(azimuths, 0), are_needed=True)
        with _in_a_sentence():
            return Recording("the array", contents, options, usual)


@contextlib.contextmanager
def _in_a_sentence() -> Iterator[None]:
    """Give a subject to an error that was worded to follow the name of a file."""
    try:
        yield
    except StreamprocError as error:
        if str(error)[:1].islower():
            error.args = (f"The array: {error}",)
        raise


def _add_times(contents: Contents, given: Any, prf: float | None) -> None:
    """Take the PRF, the date and the breaks from the time of each pulse."""
    if isinstance(given, np.ndarray) and given.dtype.kind == "M":
        given = (given - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
    times = _for_each_pulse("times", given, contents.n_pulses, "seconds")
    if (missing := np.flatnonzero(~np.isfinite(times))).size:
        raise StreamprocError(
            f"times[{missing[0]}] is {times[missing[0]]}. Give every pulse a finite time, or leave "
            "out the pulses that have none."
        )
    if (back := np.flatnonzero(times[1:] < times[:-1])).size:
        at = back[0] + 1
        raise StreamprocError(
            f"times go back by {times[at - 1] - times[at]:g} s at times[{at}]. Sort the pulses by "
            "time, or give those before and after a restart in separate calls."
        )
    catalogue = Catalogue()
    is_dated = POSIX[0] < times[0] < POSIX[1]
    catalogue.add("times", times, {"units": "seconds since 1970-01-01" if is_dated else "seconds"})
    with _in_a_sentence():
        clock = read_clock(catalogue, "", (1, len(times)), prf, [])
    if not clock.rate or np.spacing(times[-1]) > 1:
        raise StreamprocError(
            f"times do not rise from pulse to pulse. They are {times.dtype}, and UTC seconds need "
            "float64."
        )
    if clock.wanders:
        raise StreamprocError(
            "By times, the pulses come at random intervals. The tests need even pulses, or a "
            "target is smeared in Doppler. Resample them."
        )
    if prf and abs(clock.rate / prf - 1) > 0.01:
        raise StreamprocError(
            f"prf is {prf:g} Hz, but by times the pulses come at {clock.rate:g} Hz. Check that "
            "times are in seconds, or leave prf out."
        )
    contents.prf = clock.rate
    contents.start_time = clock.start_time
    contents.marks = clock.marks


def _for_each_pulse(name: str, given: Any, n_pulses: int, unit: str) -> np.ndarray:
    values = _numbers(name, given)
    if values.dtype.kind == "c" or values.shape not in ((n_pulses,), (n_pulses, 1)):
        raise StreamprocError(
            f"{name} must be {n_pulses:,} real numbers of {unit}, one for each pulse. They are "
            f"{values.dtype} {values.shape}."
        )
    return values.ravel()


def _numbers(name: str, given: Any) -> np.ndarray:
    """What is masked is missing."""
    try:
        array = np.ma.filled(given, np.nan) if np.ma.is_masked(given) else np.asarray(given)
        if array.dtype.kind in "iufc":
            return array
    except (TypeError, ValueError):
        pass
    raise StreamprocError(f"{name} must be an array of numbers, not {given!r:.60}.")
