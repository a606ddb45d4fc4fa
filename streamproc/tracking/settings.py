"""The settings of the tracker."""

from typing import Any

from pydantic import Field, field_serializer, field_validator

from streamproc import registry, settings
from streamproc.tracking.constants import COAST
from streamproc.tracking.roles import TrackRoles


class TrackerSettings(settings.Settings):
    false_per_hour: float = Field(default=1.0, gt=0, le=1e5, description="over the whole swath")
    enabled: bool = Field(default=True, description="false leaves the stage out")
    coast_seconds: float = Field(
        default=COAST, gt=0, le=86_400, description="for which a track goes on unmeasured"
    )
    max_speed: float | None = Field(
        default=None,
        gt=0,
        le=1e6,
        description="in m/s, of a new track; by default the most that its evidence can show",
    )
    roles: Any = Field(default=None, description="a subclass of streamproc.TrackRoles, or its name")

    @field_validator("roles")
    @classmethod
    def _is_roles(cls, given: Any) -> Any:
        found = registry.load("roles", given) if isinstance(given, str) else given
        if found is not None and not (isinstance(found, type) and issubclass(found, TrackRoles)):
            raise ValueError("should be a subclass of streamproc.TrackRoles, or its name")
        return found

    @field_serializer("roles")
    def _as_name(self, given: Any) -> str | None:
        return None if given is None else registry.name_of("roles", given)
