"""The settings with which any source says how its receiver is wired."""

import numpy as np
from pydantic import Field

from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.settings import Bins, Settings


class ReceiverSettings(Settings):
    """What the chain does to a source's frames once they are range bins.

    A source whose `Settings` derive from this class gets these keys, and the chain applies them.
    """

    bins: Bins | None = Field(default=None, description="the range bins to use; all if not given")
    channel_phases: tuple[float, ...] = Field(
        default=(), description="degrees that each channel adds to the phase of an echo"
    )
    channel_delays: tuple[float, ...] = Field(
        default=(), description="seconds by which each channel's pulses are late"
    )
    allow_repeats: bool = Field(
        default=False, description="test pulses that have come before, as in a loop made on purpose"
    )

    def check_channels(self, n_channels: int) -> None:
        """Raise StreamprocError unless the lists have one value for each channel."""
        for key in ("channel_phases", "channel_delays"):
            count = len(getattr(self, key))
            if count not in (0, n_channels):
                raise StreamprocError(
                    f"source.{key} needs one value for each channel. It has {count}, and the "
                    f"source gives {n_channels}."
                )

    def channel_gains(self) -> Array:
        """Return the complex factor by which each channel multiplies an echo."""
        return np.exp(1j * np.radians(self.channel_phases))
