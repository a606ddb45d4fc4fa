"""The [compress] table: what the radar transmits, and the filter that compresses its echoes."""

import functools
from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc.arrays import Array, power
from streamproc.errors import StreamprocError
from streamproc.model.matrices import read_matrix
from streamproc.settings import File, Settings

LIGHT_SPEED = 299_792_458.0  # m/s
_MOST_SAMPLES = 1 << 16
_TAPERS: dict[str, Callable[[int], Array]] = {
    "none": np.ones,
    "hamming": np.hamming,
    "hann": np.hanning,
    "blackman": np.blackman,
}


class Waveform(Settings):
    replica: File | None = Field(default=None, description="the pulse's samples, as a matrix file")
    bandwidth: float | None = Field(
        default=None, description="of the chirp in Hz; negative if down"
    )
    seconds: float | None = Field(default=None, gt=0, description="the length of the chirp")
    sample_rate: float | None = Field(default=None, gt=0, description="Hz, within a pulse")
    fmcw: bool = Field(default=False, description="whether each pulse is a sweep's beat signal")
    triangle: bool = Field(default=False, description="whether sweeps go up and down in turn")
    conjugate: bool = Field(
        default=False, description="whether a beat is received × conj(sent), not the reverse"
    )
    real: bool | None = Field(
        default=None, description="whether a beat signal is real; a recording tells that itself"
    )
    taper: Literal["none", "hamming", "hann", "blackman"] | None = Field(
        default=None, description="'hamming' for a chirp, 'hann' for FMCW and 'none' for a replica"
    )

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.replica and (self.fmcw or self.bandwidth or self.seconds):
            raise ValueError("a replica takes the place of fmcw, bandwidth and seconds")
        if (self.triangle or self.conjugate) and not self.fmcw:
            raise ValueError("triangle and conjugate describe a beat signal, so set fmcw = true")
        if self.replica or self.fmcw:
            return self
        if not (self.bandwidth and self.seconds and self.sample_rate):
            raise ValueError(
                "give bandwidth, seconds and sample_rate for a chirp, or a replica, or fmcw = true"
            )
        if abs(self.bandwidth) > self.sample_rate:
            raise ValueError("the bandwidth is over the sample_rate, so the chirp would be aliased")
        if not 2 <= (count := self.seconds * self.sample_rate) <= _MOST_SAMPLES:
            raise ValueError(
                f"seconds × sample_rate makes a chirp of {count:g} samples, and it must have from "
                f"2 to {_MOST_SAMPLES:,}"
            )
        return self

    @functools.cached_property
    def pulse(self) -> Array:
        """The samples of a chirp or a replica, with an energy of 1."""
        if self.replica:
            samples = read_matrix(self.replica)
            if 1 not in samples.shape or not 0 < power(samples).sum() < np.inf:
                raise StreamprocError(
                    f"The replica in {self.replica} is {samples.shape[0]} × {samples.shape[1]}. It "
                    "must be one row or one column of finite samples, not all zero."
                )
        else:
            assert self.seconds and self.sample_rate
            count = round(self.seconds * self.sample_rate)
            samples = self.chirp(np.arange(count) - (count - 1) / 2)
        return np.asarray(samples.ravel() / np.linalg.norm(samples))

    def chirp(self, ticks: Array) -> Array:
        """Return the chirp of energy 1 at some times, which count in samples from its middle."""
        assert self.bandwidth and self.seconds and self.sample_rate
        count = round(self.seconds * self.sample_rate)
        phases = np.pi * self.bandwidth / self.seconds * (ticks / self.sample_rate) ** 2
        is_on = (-count / 2 <= ticks) & (ticks < count / 2)
        return np.asarray(is_on * np.exp(1j * phases) / np.sqrt(count))

    def weights(self, n_samples: int) -> Array:
        """The tapered pulse, or the taper of a sweep. They keep a point echo's amplitude."""
        usual = "hann" if self.fmcw else "none" if self.replica else "hamming"
        pulse = np.full(n_samples, n_samples**-0.5) if self.fmcw else self.pulse
        taper = _TAPERS[self.taper or usual](len(pulse) + 2)[1:-1]
        return np.asarray(taper * pulse / (taper * power(pulse)).sum())

    def range_step(self, n_samples: int | None = None) -> float | None:
        """Metres between bins, where the settings tell. A sweep's depends on its samples."""
        if not self.fmcw:
            return self.sample_rate and LIGHT_SPEED / (2 * self.sample_rate)
        if not self.bandwidth:
            return None
        sampled = 1.0  # the share of the sweep
        if n_samples and self.seconds and self.sample_rate:
            sampled = n_samples / self.sample_rate / self.seconds
        return LIGHT_SPEED / (2 * abs(self.bandwidth) * sampled)

    def n_range_bins(self, n_samples: int, recorded_real: bool = False) -> int:
        """Return the range bins that a pulse of some raw samples gives."""
        if not self.fmcw:
            return n_samples - len(self.pulse) + 1
        is_real = recorded_real if self.real is None else self.real
        return n_samples // 2 if is_real else n_samples

    @property
    def directions(self) -> tuple[int, ...]:
        """The directions in which the sweeps go in turn: 1 is up and −1 is down."""
        first = -1 if self.bandwidth and self.bandwidth < 0 else 1
        return (first, -first) if self.triangle else (first,)
