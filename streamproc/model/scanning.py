"""How a radar spends its time: in bursts of pulses, and with an antenna that turns.

A stream is a series of dwells. Its frames are numbered along the clock, so the numbers of the
frames that would have fallen between two dwells are passed over, and count as idle.
"""

from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from streamproc.settings import Settings

if TYPE_CHECKING:  # The command's help reads these settings, and loads no NumPy.
    import numpy as np

USUAL_BEAMWIDTH = 1.5  # degrees
STILL_DEGREES = 1.0  # An antenna that moves less than this stares.
SEEMS_TO_TURN = "the antenna seems to turn, and tracks need source.rpm"  # a caveat


def wrapped(degrees: "np.ndarray") -> "np.ndarray":
    """Return the same angles, from −180 to 180."""
    return (degrees + 180) % 360 - 180


class Scanning(Settings):
    """The settings of a source whose pulses come with no times or azimuths of their own."""

    dwell_pulses: int | None = Field(default=None, ge=1, description="the pulses in each burst")
    dwell_seconds: float | None = Field(
        default=None, gt=0, description="from the start of one burst to that of the next"
    )
    rpm: float | None = Field(
        default=None,
        ge=-600,
        le=600,
        description="the antenna's turns in a minute; negative if anticlockwise",
    )
    beamwidth: float | None = Field(
        default=None,
        gt=0,
        le=90,
        description="of a turning antenna at half power, in degrees; measured if not given",
    )

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if self.rpm == 0:
            raise ValueError("rpm is 0. Leave it out for an antenna that stares")
        return self
