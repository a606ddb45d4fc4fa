"""The messages that other programs write and read."""

from dataclasses import dataclass, field

import numpy as np

from streamproc.runtime.messages import Batch, Message, expect

_JITTER_STEPS = 1.5  # the usual steps by which a pulse's time may lie before an earlier pulse's
_LONGEST_SINGLE_SECONDS = 1000  # at which single precision still resolves 0.1 ms


@dataclass(frozen=True, eq=False)
class Pulses(Message):
    """From a producer: consecutive pulses of every range bin."""

    kind = "pulses"

    first_pulse: int  # the producer's own count, skipped pulses included
    samples: np.ndarray  # (pulses, bins), or (pulses, channels, bins)
    time: float | None = None  # of the first pulse, in UTC seconds
    times: np.ndarray | None = None  # (pulses,), likewise; they take the place of `time`
    azimuths: np.ndarray | None = None  # (pulses,), in degrees clockwise from north

    def __post_init__(self) -> None:
        expect(self.samples, "samples", "c", *[None] * (3 if self.samples.ndim > 2 else 2))
        if not 0 <= self.first_pulse < 2**62:
            raise ValueError(f"first_pulse is {self.first_pulse}")
        if self.time is not None and not 0 <= self.time < 1e11:
            raise ValueError(f"time is {self.time}, which is not in seconds since 1970")
        if self.times is not None:
            check_times(self.times, len(self.samples))
        if self.azimuths is not None:
            check_azimuths(self.azimuths, len(self.samples))

    def part(self, start: int, stop: int) -> "Pulses":
        """Return the pulses between two positions, with the time of the first if it is known."""
        time = None if start else self.time
        if self.times is not None:
            time = float(self.times[start])
        azimuths = None if self.azimuths is None else self.azimuths[start:stop]
        return Pulses(self.first_pulse + start, self.samples[start:stop], time, None, azimuths)


def check_times(times: np.ndarray, n_pulses: int) -> None:
    """Raise ValueError unless these can be the times of so many pulses. They may jitter."""
    _check_each("times", times, n_pulses, 0, 1e11, "seconds since 1970")
    if times.dtype.itemsize < 8 and times.max(initial=0) > _LONGEST_SINGLE_SECONDS:
        raise ValueError(f"times are {times.dtype}, which cannot tell pulses apart. Use float64")
    times = times.astype(float)
    setbacks = np.maximum.accumulate(times) - times
    if setbacks.any() and setbacks.max() > _JITTER_STEPS * np.median(np.diff(times)):
        raise ValueError(f"times go back by {setbacks.max():.3g} s at index {setbacks.argmax()}")


def check_azimuths(azimuths: np.ndarray, n_pulses: int) -> None:
    """Raise ValueError unless these can be the azimuths of so many pulses. Turns may add up."""
    _check_each("azimuths", azimuths, n_pulses, -1e11, 1e11, "degrees from north")


def _check_each(
    name: str, values: np.ndarray, n_pulses: int, low: float, high: float, unit: str
) -> None:
    if values.dtype.kind not in "fiu" or values.shape != (n_pulses,):
        raise ValueError(
            f"{name} must be a real number for each of {n_pulses} pulses, not {values.dtype} "
            f"{values.shape}"
        )
    is_sound = (values >= low) & (values < high)
    if not is_sound.all():
        index = is_sound.argmin()
        raise ValueError(f"{name}[{index}] is {values[index]:g}, which is not in {unit}")


@dataclass(frozen=True, eq=False)
class Detections(Batch):
    """The reports of a batch of frames, as the rows of detections.csv."""

    kind = "detections"

    rows: list[dict[str, str | int | float | None]]
    # From the publisher: the rows of tracks.csv that fall in the same frames.
    tracks: list[dict[str, str | int | float | None]] = field(default_factory=list)
