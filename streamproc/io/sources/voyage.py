"""A straight course over the ground, as a radar at the origin sees it."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array


class Voyage(NamedTuple):
    """Places are complex metres, north + i east, so that an angle is a bearing."""

    start: float  # seconds
    place: complex  # at that time
    velocity: complex

    def _places(self, times: Array) -> Array:
        return np.asarray(self.place + self.velocity * (times - self.start))

    def ranges(self, times: Array) -> Array:
        return np.asarray(np.abs(self._places(times)))

    def bearings(self, times: Array) -> Array:
        return np.asarray(np.angle(self._places(times), deg=True) % 360)

    def range_rates(self, times: Array) -> Array:
        """Return the part of its velocity that lies along the line of sight, in m/s."""
        return np.asarray((self.velocity * np.exp(-1j * np.angle(self._places(times)))).real)
