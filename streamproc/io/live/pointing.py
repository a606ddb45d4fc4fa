"""Where a live radar's antenna points in each frame."""

import numpy as np

from streamproc.arrays import Array
from streamproc.model.scanning import wrapped
from streamproc.runtime.messages import Span

# From one pulse to the next, an azimuth may move by an encoder's step and by the fastest turn.
_ENCODER_DEGREES = 6.0
_FASTEST_DEGREES_A_SECOND = 3600.0

CORRUPT = "the azimuths are corrupt"


class Pointing:
    """Gives frames the azimuths of their pulses, or else those of a steady turn."""

    def __init__(
        self, n_pulses: int, prf: float, rpm: float | None = None, bearing: float | None = None
    ) -> None:
        self._period = n_pulses / prf
        self._largest_step = _ENCODER_DEGREES + _FASTEST_DEGREES_A_SECOND / prf
        self._rpm = rpm
        self._bearing = bearing or 0.0
        self._latest: Span | None = None
        self._last_pulse = 0.0  # its azimuth, in the latest frame
        self._last_sound = 0.0  # the azimuth of the latest frame that was not corrupt
        self.jump: float | None = None  # in degrees, if one has spoilt any of the latest frames

    def by_clock(self, span: Span, started: float) -> tuple[float, ...]:
        """Return the azimuths of an antenna that was at its bearing at the time `started`."""
        if not self._rpm:
            return ()
        middles = np.arange(span.first_frame, span.stop) + 0.5
        seconds = span.epoch - started + middles * self._period
        return _on_circle(self._bearing + 6 * self._rpm * seconds)

    def by_pulses(self, span: Span, azimuths: Array) -> tuple[tuple[float, ...], Array]:
        """Return each frame's mean of `azimuths` (frames, pulses), and which frames are corrupt.

        A corrupt frame keeps the azimuth of the sound one before it.
        """
        before = self._last_pulse if span.follows(self._latest) else azimuths[0, 0]
        steps = np.diff(azimuths.ravel(), prepend=before)
        sizes = abs(wrapped(steps)).reshape(azimuths.shape)
        is_corrupt = (sizes > self._largest_step).any(axis=1)
        self.jump = float(sizes.max()) if is_corrupt.any() else None

        means = np.angle(np.exp(1j * np.radians(azimuths)).sum(axis=1), deg=True)
        for frame in np.flatnonzero(is_corrupt):
            means[frame] = means[frame - 1] if frame else self._last_sound
        self._latest = span
        self._last_pulse = azimuths[-1, -1]
        self._last_sound = means[-1]
        return _on_circle(means), np.asarray(is_corrupt)


def _on_circle(degrees: Array) -> tuple[float, ...]:
    """Return them in [0, 360). The first remainder of a tiny negative number is 360."""
    return tuple((degrees % 360 % 360).tolist())
