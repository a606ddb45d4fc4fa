"""What a simulated antenna sees as it turns: its beam, the sea under the wind, and a coast."""

import numpy as np

from streamproc.arrays import Array, complex_normal
from streamproc.model.messages.stream import Stream
from streamproc.model.scanning import USUAL_BEAMWIDTH, wrapped
from streamproc.runtime.messages import Span

_REACH = 3.0  # beamwidths, beyond which the two-way pattern is under −200 dB
# The sea's power in dB follows the cosines of the angle to the wind and of twice that angle. These
# amplitudes make it 6 dB stronger upwind than across the wind, and 3 dB stronger than downwind.
_WIND_DB, _CROSSWIND_DB = 1.5, 2.25
_MOST_SCATTERERS = 4096  # round the circle, in each bin of land


class Beam:
    """A Gaussian beam. Its two-way amplitude is exp(−4 ln 2 θ² / w²), for a half-power width w."""

    def __init__(self, stream: Stream) -> None:
        self.width = stream.beamwidth or USUAL_BEAMWIDTH
        self._degrees_per_second = 6 * (stream.rpm or 0.0)
        self._prf = stream.prf

    @property
    def widths_per_second(self) -> float:
        return abs(self._degrees_per_second) / self.width

    @property
    def spread_hz(self) -> float:
        """The deviation of the spectrum that its passing gives a fixed echo."""
        return float(np.sqrt(np.log(2)) / np.pi * self.widths_per_second)

    def azimuths(self, span: Span, n_pulses: int) -> Array:
        """Return where it points at each pulse (frames, pulses)."""
        from_middle = (np.arange(n_pulses) - (n_pulses - 1) / 2) / self._prf
        return np.asarray(np.add.outer(span.azimuths, self._degrees_per_second * from_middle))

    def gains(self, off_axis: Array) -> Array:
        """Return its two-way amplitudes at some degrees from its centre."""
        widths = wrapped(off_axis) / self.width
        return np.where(np.abs(widths) < _REACH, 16.0 ** -(widths.clip(-_REACH, _REACH) ** 2), 0)


def under_wind(angles: Array, upwind_cycles: float, n_pulses: int) -> Array:
    """Return the factors (frames, pulses) that turn the sea to some degrees from the wind.

    Its Doppler, which is `upwind_cycles` in a pulse before, follows the cosine of the angle. Its
    power keeps its mean round the circle.
    """

    def powers(radians: Array) -> Array:
        decibels = _WIND_DB * np.cos(radians) + _CROSSWIND_DB * np.cos(2 * radians)
        return np.asarray(10 ** (decibels / 10))

    radians = np.radians(angles)[:, None]
    amplitudes = np.sqrt(powers(radians) / powers(np.radians(np.arange(360))).mean())
    cycles = upwind_cycles * (np.cos(radians) - 1) * np.arange(n_pulses)
    return np.asarray(amplitudes * np.exp(2j * np.pi * cycles))


class Coast:
    """Fixed scatterers, a third of a beamwidth apart, whose echoes have a mean power of 1."""

    def __init__(
        self, beam: Beam, sector: tuple[float, float] | None, n_bins: int, rng: np.random.Generator
    ) -> None:
        """`sector` runs clockwise from one bearing to another. Without it, land lies all round."""
        count = min(round(3 * 360 / beam.width), _MOST_SCATTERERS)
        bearings = np.arange(count) * 360 / count
        power = np.sum(beam.gains(bearings) ** 2)
        if sector and (extent := (sector[1] - sector[0]) % 360):
            bearings = sector[0] + bearings[bearings <= extent]
        self._beam = beam
        self._bearings = bearings
        self._amplitudes = complex_normal(rng, len(bearings), n_bins) / np.sqrt(power)

    def echoes(self, span: Span, n_pulses: int) -> Array:
        """Return them as (frames, pulses, bins of land)."""
        each = []
        for azimuths in self._beam.azimuths(span, n_pulses):
            reach = _REACH * self._beam.width + np.ptp(azimuths)
            near = abs(wrapped(self._bearings - azimuths[0])) < reach
            gains = self._beam.gains(azimuths[:, None] - self._bearings[near])
            each.append(gains @ self._amplitudes[near])
        return np.stack(each)
