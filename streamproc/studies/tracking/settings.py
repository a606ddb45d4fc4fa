"""The table [tracking] of a study's config."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_serializer

from streamproc.detection.choice import plugin_of
from streamproc.settings import Settings
from streamproc.studies.settings import Decibels, several


class TrackingSettings(Settings):
    """[tracking]"""

    detectors: Annotated[tuple[Any, ...], BeforeValidator(several)] = Field(
        min_length=1, description="by name; the others are compared with the first"
    )
    assisted: bool = Field(
        default=False, description="whether every detector gets the chain's other tests, or none"
    )
    seas: int = Field(default=3, ge=1, le=1000, description="each has targets of its own")
    n_bins: int = Field(
        default=48, ge=12, le=4096, description="of a synthetic swath, or one built from one bin"
    )
    seconds: float = Field(
        default=5.0, ge=1, description="within which the weakest target must be confirmed"
    )
    scr_db: Decibels = Field(
        default=0.0, description="at which the time to confirm and the share held are measured"
    )
    reach_db: float = Field(
        default=40.0, gt=0, le=100, description="how far from that the weakest target is sought"
    )
    bisections: int = Field(default=5, ge=1, le=12, description="each halves that reach")
    rough_hz: float = Field(default=12.0, gt=0, description="a rough target's spread in Doppler")
    seed: int = Field(default=0, ge=0)

    @property
    def visit_seconds(self) -> float:
        """How long a target stays, which leaves a late track some time to hold it."""
        return 1.6 * self.seconds

    @property
    def resolution_db(self) -> float:
        """The width of the span in which the bisections leave a target's weakest strength."""
        return float(self.reach_db / 2**self.bisections)

    @field_serializer("detectors")
    def _as_names(self, detectors: tuple[Any, ...]) -> list[str]:
        return [plugin_of(given)[0] for given in detectors]
