"""The messages that other programs write and read."""

from dataclasses import dataclass, field

import numpy as np

from streamproc.runtime.messages import Batch, Message, expect


@dataclass(frozen=True, eq=False)
class Pulses(Message):
    """From a producer: consecutive pulses of every range bin."""

    kind = "pulses"

    first_pulse: int  # the producer's own count, skipped pulses included
    samples: np.ndarray  # (pulses, bins), or (pulses, channels, bins)
    time: float | None = None  # of the first pulse, in UTC seconds

    def __post_init__(self) -> None:
        expect(self.samples, "samples", "c", *[None] * (3 if self.samples.ndim > 2 else 2))
        if not 0 <= self.first_pulse < 2**62:
            raise ValueError(f"first_pulse is {self.first_pulse}")
        if self.time is not None and not 0 <= self.time < 1e11:
            raise ValueError(f"time is {self.time}, which is not in seconds since 1970")


@dataclass(frozen=True, eq=False)
class Detections(Batch):
    """The reports of a batch of frames, as the rows of detections.csv."""

    kind = "detections"

    rows: list[dict[str, str | int | float | None]]
    # From the publisher: the rows of tracks.csv that fall in the same frames.
    tracks: list[dict[str, str | int | float | None]] = field(default_factory=list)
