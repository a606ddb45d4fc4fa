"""A sea that is continuous from pulse to pulse, with swell that travels and waves that break."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, complex_normal
from streamproc.io.sources.echoes import add_echo
from streamproc.model.laws.draws import Speckle
from streamproc.model.messages.stream import Stream

_GRAVITY = 9.81  # m/s²
_TRAINS, _PERIOD_SPREAD = 6, 0.15  # wave trains, and how far their periods lie from the swell's
# Over tenths of a second, the power of the Dartmouth seas scatters by 3 to 7 dB. Their Doppler
# follows it, and scatters by a little less than the spectrum's width.
_SWELL_DB, _CHOP_DB, _CHOP_HZ, _ORBIT = 4.0, 2.5, 0.3, 0.6
# A breaker's life in seconds, its peak over the sea in dB, and its Doppler in spectral widths.
_BREAKER_SECONDS, _BREAKER_DB, _BREAKER_WIDTHS = (1.0, 4.0), (8.0, 18.0), (2.0, 7.0)
_BLOCK_SAMPLES, _LONGEST_BLOCK = 1 << 16, 1.0


class Waves(NamedTuple):
    doppler_hz: float
    width_hz: float
    swell_seconds: float
    breakers_per_hour: float  # in each bin


class _Breaker(NamedTuple):
    start: float
    seconds: float
    bin: float
    amplitude: float
    hertz: float
    speckle: Speckle


class Swell:
    """Clutter of mean power 1. Deep-water waves run towards the radar at their phase speed.

    A crest is brighter and faster than a trough. The pulses are made in blocks of one length, so
    they are the same however they are asked for.
    """

    def __init__(
        self, waves: Waves, stream: Stream, step: float, rng: np.random.Generator, channel: int = 0
    ) -> None:
        """From equal generators, channels get the same waves, and each its own speckle."""
        self._waves, self._prf, self._n_bins = waves, stream.prf, len(stream.bins)
        trains, speckle, chop, self._breaking = rng.spawn(4)
        periods = waves.swell_seconds * np.exp(_PERIOD_SPREAD * trains.standard_normal(_TRAINS))
        self._radians = 2 * np.pi / periods
        phases = np.outer(self._radians**2 / _GRAVITY, stream.ranges)
        self._trains = complex_normal(trains, _TRAINS, 1) * np.exp(1j * phases)
        self._trains *= np.sqrt(2 / np.sum(np.abs(self._trains[:, 0]) ** 2))
        self._crest_rate = -_GRAVITY * waves.swell_seconds / (2 * np.pi) / step  # bins a second
        self._width = min(waves.width_hz, stream.prf)  # any wider spectrum is as white
        self._speckle = Speckle([speckle, *speckle.spawn(channel)][-1], self._width, self._n_bins)
        self._chop = Speckle(chop, _CHOP_HZ, self._n_bins)
        self._breakers: list[_Breaker] = []
        self._length = max(min(_BLOCK_SAMPLES // self._n_bins, int(_LONGEST_BLOCK * self._prf)), 1)
        self._made, self._spare = 0, np.empty((0, self._n_bins), complex)

    def __call__(self, n_pulses: int) -> Array:
        """The next (pulses, bins)."""
        n_blocks = -((len(self._spare) - n_pulses) // self._length)
        pulses = np.concatenate([self._spare, *(self._block() for _ in range(n_blocks))])
        self._spare = pulses[n_pulses:].copy()
        return pulses[:n_pulses]

    def wait(self, n_pulses: int) -> None:
        """Let the time of some pulses pass, as in a pause."""
        for start in range(0, n_pulses, self._length):
            self(min(self._length, n_pulses - start))

    def _block(self) -> Array:
        waves, times = self._waves, (self._made + np.arange(self._length)) / self._prf
        self._made += self._length
        turns = np.exp(1j * np.outer(times, self._radians))
        height = (turns @ self._trains).real
        orbit = ((turns / self._radians) @ self._trains).imag  # the integral of the height
        decibels = _SWELL_DB * height + _CHOP_DB * np.sqrt(2) * self._chop(times).real
        decibels -= np.log(10) / 20 * (_SWELL_DB**2 + _CHOP_DB**2)  # the mean of a log-normal law
        cycles = (waves.doppler_hz * times % 1)[:, None] + _ORBIT * waves.width_hz * orbit
        radians = (2 * np.pi * cycles).astype(np.float32)
        amplitudes = np.exp(decibels * (np.log(10) / 20), dtype=np.float32)
        pulses = self._speckle(times) * (amplitudes * (np.cos(radians) + 1j * np.sin(radians)))
        self._add_breakers(pulses, times)
        return np.asarray(pulses)

    def _add_breakers(self, pulses: Array, times: Array) -> None:
        waves, rng = self._waves, self._breaking
        expected = waves.breakers_per_hour / 3600 * pulses.size / self._prf
        for _ in range(rng.poisson(expected)):
            widths = np.copysign(rng.uniform(*_BREAKER_WIDTHS), waves.doppler_hz)
            breaker = _Breaker(
                start=rng.choice(times),
                seconds=rng.uniform(*_BREAKER_SECONDS),
                bin=rng.uniform(0.5, self._n_bins + 0.5),
                amplitude=10 ** (rng.uniform(*_BREAKER_DB) / 20),
                hertz=waves.doppler_hz + widths * waves.width_hz,
                speckle=Speckle(rng.spawn(1)[0], self._width, 1),
            )
            self._breakers.append(breaker)
        for start, seconds, bin_, amplitude, hertz, speckle in self._breakers:
            ages = (times - start).clip(0, seconds)
            envelope = amplitude * np.sin(np.pi * ages / seconds)
            wave = envelope * speckle(times)[:, 0] * np.exp(2j * np.pi * hertz * ages)
            add_echo(pulses, bin_ + self._crest_rate * ages, wave, "tapered")
        self._breakers = [own for own in self._breakers if own.start + own.seconds > times[-1]]
