"""Simulated targets: how they move and fade, and how their echoes fall into the range bins."""

from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamproc import settings
from streamproc.arrays import Array, complex_normal, power
from streamproc.errors import StreamprocError
from streamproc.io.sources.turning import Beam
from streamproc.io.sources.voyage import Voyage
from streamproc.model.laws.draws import Speckle
from streamproc.model.messages.stream import Stream
from streamproc.runtime.messages import Span

RangeResponse = Literal["bin", "tapered", "sinc"]
# This adds a point to raw pulses, given its place, amplitude and Doppler at each of them.
RawResponse = Callable[[Array, Array, Array, Array], None]
_TAPERED_REACH = 4  # bins, beyond which the tapered response is under −140 dB


class Target(settings.Settings):
    bin: float = Field(ge=1, description="its nearest bin when it appears")
    extent: int = Field(default=1, ge=1, description="how many bins it fills")
    doppler_hz: float = 0.0
    bearing_deg: float | None = Field(
        default=None, description="when it appears; broadside or north if not given"
    )
    snr_db: float = Field(
        default=0.0, le=300, description="mean power in each bin over the clutter's"
    )
    bins_per_second: float = 0.0
    start: float = Field(default=0.0, description="seconds")
    stop: float | None = None
    course: tuple[tuple[float, float], ...] = Field(
        default=(), description="pairs of seconds and Hz: a Doppler that changes, and moves it"
    )
    course_deg: float | None = Field(default=None, description="a straight course over the ground")
    speed_m_s: float | None = Field(default=None, ge=0, description="its speed on that course")
    swerling: Literal[0, 1, 2, 3] = Field(
        default=2, description="0 is steady, 1 and 3 fade, and 2 is new in every frame"
    )
    fade_hz: float = Field(default=1.0, gt=0, description="the spread that fading gives")
    bob_hz: float = Field(default=0.0, ge=0, description="how far its Doppler swings")
    bob_seconds: float = Field(default=6.0, gt=0, description="the period of that swing")

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.course and (self.doppler_hz or self.bins_per_second):
            raise ValueError("a course replaces doppler_hz and bins_per_second. Leave those out")
        if (self.course_deg is None) != (self.speed_m_s is None):
            raise ValueError("course_deg and speed_m_s go together. Give both")
        if self.speed_m_s is not None and (self.course or self.doppler_hz or self.bins_per_second):
            raise ValueError(
                "course_deg and speed_m_s replace course, doppler_hz and bins_per_second. Leave "
                "those out"
            )
        if (np.diff([seconds for seconds, _ in self.course]) <= 0).any():
            raise ValueError("the times of a course must rise")
        return self


def add_echo(pulses: Array, places: Array, wave: Array, response: RangeResponse) -> None:
    """Add a point's wave (pulses,) to pulses (pulses, bins). `places` are its bins, from 1.

    The tapered response is 12 dB down in the next bin. The sinc is that of an unweighted pulse.
    """
    if not len(places):
        return
    reach = pulses.shape[1] if response == "sinc" else _TAPERED_REACH
    low = int(np.clip(places.min() - reach, 1, pulses.shape[1] + 1))
    high = int(np.clip(places.max() + reach, 0, pulses.shape[1]))
    bins = np.arange(low, high + 1)
    if response == "bin":
        weights = bins == places.round()[:, None]
    else:
        offsets = bins - places[:, None]
        weights = np.sinc(offsets) if response == "sinc" else 4.0 ** -(offsets**2)
        weights *= np.abs(offsets) < reach - 1
    pulses[:, low - 1 : high] += wave[:, None] * weights


class Echo:
    """One target's return, frame after frame. Each of its bins holds one scatterer."""

    def __init__(
        self, target: Target, stream: Stream, range_step: float, rng: np.random.Generator
    ) -> None:
        has_course = bool(target.course) or target.speed_m_s is not None
        if has_course and not stream.carrier:
            raise StreamprocError("A target's course needs source.carrier, to move it by.")
        self.target, self._prf, self._rng = target, stream.prf, rng
        self._n_bins = len(stream.bins)
        self._knots, self._hertz = np.array(target.course or [(0, target.doppler_hz)], float).T
        self._bins_per_cycle = stream.speeds(np.array(-1 / range_step)) if has_course else 0.0
        self._speckle = Speckle(rng, min(target.fade_hz, stream.prf), 2 * target.extent)
        self._beam = Beam(stream) if stream.rpm else None
        self._bearing = (
            (stream.bearing or 0.0) if target.bearing_deg is None else target.bearing_deg
        )
        self._voyage = None
        if target.speed_m_s is not None and target.course_deg is not None:
            metres = stream.ranges[0] + range_step * (target.bin - stream.bins[0])
            if metres <= 0:
                raise StreamprocError("A target with course_deg must start at a range over 0 m.")
            place = metres * np.exp(1j * np.radians(self._bearing))
            velocity = target.speed_m_s * np.exp(1j * np.radians(target.course_deg))
            self._voyage = Voyage(target.start, place, velocity)
            self._cycles_per_metre = -1 / float(stream.speeds(np.array(1.0)))

    def bearings(self, times: Array) -> Array:
        return self._voyage.bearings(times) if self._voyage else np.full(times.shape, self._bearing)

    def dopplers(self, times: Array) -> Array:
        swing = self.target.bob_hz * np.sin(2 * np.pi * times / self.target.bob_seconds)
        if self._voyage:
            return np.asarray(self._cycles_per_metre * self._voyage.range_rates(times) + swing)
        return np.asarray(np.interp(times, self._knots, self._hertz) + swing)

    def _cycles(self, times: Array) -> Array:
        """The integral of the Doppler over time."""
        knots, hertz, target = self._knots, self._hertz, self.target
        at_knots = np.append(0, np.cumsum(np.diff(knots) * (hertz[1:] + hertz[:-1]) / 2))
        last = (np.searchsorted(knots, times) - 1).clip(0)
        since = (times - knots[last]) * (hertz[last] + np.interp(times, knots, hertz)) / 2
        if self._voyage:
            since = self._cycles_per_metre * self._voyage.ranges(times)
        radians = 2 * np.pi / target.bob_seconds
        return np.asarray(
            at_knots[last] + since - target.bob_hz / radians * np.cos(radians * times)
        )

    def places(self, times: Array) -> Array:
        """Of its nearest scatterer, in bins."""
        target = self.target
        cycles = self._cycles(times) - self._cycles(np.array(target.start))
        drift = target.bins_per_second * (times - target.start)
        return np.asarray(target.bin + drift + self._bins_per_cycle * cycles)

    def _waves(self, times: Array) -> Array:
        """(frames, N, scatterers), of mean power 1."""
        target, cycles = self.target, self._cycles(times)
        if target.swerling == 2:
            cycles = cycles - cycles[:, :1]
            amplitudes = complex_normal(self._rng, len(times), 1, target.extent)
        elif target.swerling == 0:
            amplitudes = np.exp(2j * np.arange(target.extent) ** 2)
        else:
            amplitudes, other = np.split(self._speckle(times.ravel()), 2, axis=1)
            if target.swerling == 3:  # a power of four degrees of freedom
                amplitudes = np.sqrt((power(amplitudes) + power(other)) / 2)
            amplitudes = amplitudes.reshape(*times.shape, -1)
        return np.asarray(amplitudes * np.exp(2j * np.pi * cycles)[:, :, None])

    def add_to(
        self, samples: Array, span: Span, level: float, response: RangeResponse | RawResponse
    ) -> Array:
        """Add it to samples (frames, N, bins) of clutter of some mean power.

        Returns its truth: rows of frame, first bin, last bin and Doppler.
        """
        target, n_pulses = self.target, samples.shape[1]
        frames = np.arange(span.first_frame, span.stop)
        starts = span.epoch + frames * (n_pulses / self._prf)
        times = starts[:, None] + np.arange(n_pulses) / self._prf
        waves = self._waves(times) * np.sqrt(level * 10 ** (target.snr_db / 10))
        lit = np.ones(len(frames), bool)
        if beam := self._beam:
            gains = beam.gains(beam.azimuths(span, n_pulses) - self.bearings(times))
            waves *= gains[:, :, None]
            lit = gains.max(axis=1) >= 0.5  # within the half-power width
        stop = np.inf if target.stop is None else target.stop
        low, high = np.searchsorted(starts, [target.start, stop])
        places = self.places(times[low:high])
        if response == "bin":
            places[:] = places[:, :1].round()
        pulses = samples[low:high].reshape(-1, self._n_bins)
        for at in range(target.extent):
            wave = waves[low:high, :, at].ravel()
            if callable(response):
                response(pulses, places.ravel() + at, wave, self.dopplers(times[low:high]).ravel())
            else:
                add_echo(pulses, places.ravel() + at, wave, response)
        ends = places[:, :1].round() + np.array([0, target.extent - 1])
        seen = (ends[:, 0] <= self._n_bins) & (ends[:, 1] >= 1) & lit[low:high]
        rows = frames[low:high], ends.clip(1, self._n_bins), self.dopplers(starts[low:high])
        return np.asarray(np.column_stack(rows)[seen])
