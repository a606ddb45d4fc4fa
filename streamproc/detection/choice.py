"""A detector as a user gives it: a name, a class or an instance, with its settings."""

import copy
import operator
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamproc import registry
from streamproc.detection.detector import Detector
from streamproc.errors import StreamprocError, describe
from streamproc.settings import Settings

Given = str | type[Detector] | Detector
_LONGEST_LOOK = 1 << 15


class Assistance(Settings):
    """The setting that every detector takes, unless it declares one of that name itself."""

    assisted: bool | None = None


@dataclass(frozen=True)
class Choice:
    """Two are equal when they would score alike."""

    name: str
    plugin: type[Detector]
    instance: Detector | None = field(compare=False)
    settings: Settings | None = field(compare=False)  # None if it declares none
    _key: tuple[int, str] = field(repr=False)
    assisted: bool | None = None  # None leaves it to the plugin's attribute of that name

    @property
    def declared_values(self) -> dict[str, Any]:
        """The settings that the plugin declares, defaults included, as plain values."""
        return self.settings.model_dump(mode="json") if self.settings else {}

    @property
    def values(self) -> dict[str, Any]:
        """The plugin's settings as plain values, with `assisted` if the user has set it."""
        if self.assisted is None:
            return self.declared_values
        return self.declared_values | {"assisted": self.assisted}

    def is_assisted(self, detector: Detector) -> bool:
        """Whether a search makes the filter and amplitude tests beside a detector made of it."""
        if self.assisted is None:
            return detector.assisted
        return self.assisted

    def look_pulses(self, n_pulses: int, prf: float) -> int:
        """The length of its looks, checked. Most detectors look at one frame."""
        if (
            self.plugin.look_pulses is Detector.look_pulses
            and not (self.instance or self.plugin).look_seconds
        ):
            return n_pulses
        try:
            count = operator.index(self.make().look_pulses(n_pulses, prf))
        except (TypeError, ValueError, OverflowError) as error:
            raise StreamprocError(f"{self.name} gives no length for its looks: {error}.") from None
        if not 0 < count <= _LONGEST_LOOK:
            raise StreamprocError(
                f"{self.name} asks for looks of {count:,} pulses, and the limit is from 1 to "
                f"{_LONGEST_LOOK:,}."
            )
        return count

    def make(self) -> Detector:
        """A detector of its own, free to learn."""
        try:
            detector = self.plugin.__new__(self.plugin)
            if self.instance is not None:
                detector = copy.deepcopy(self.instance)
            if self.settings is not None:
                detector.settings = self.settings
            if self.instance is None:
                detector.__init__()  # type: ignore[misc]
        except Exception as error:
            raise StreamprocError(
                f"The detector '{self.name}' failed to start: {describe(error)}"
            ) from error
        return detector


def plugin_of(given: Given) -> tuple[str, type[Detector]]:
    """The name and the class of a detector."""
    plugin = registry.load("detector", given) if isinstance(given, str) else given
    plugin = type(plugin) if isinstance(plugin, Detector) else plugin
    if not (isinstance(plugin, type) and issubclass(plugin, Detector)):
        raise StreamprocError(
            f"The plugin '{given}' is not a subclass of streamproc.Detector."
            if isinstance(given, str)
            else f"A detector is a name, a subclass of streamproc.Detector or an instance of one, "
            f"not {given!r:.60}."
        )
    return given if isinstance(given, str) else registry.name_of("detector", plugin), plugin


def settings_of(plugin: type[Detector]) -> type[Settings]:
    """An attribute of that name may be the plugin's own business."""
    declared = plugin.Settings
    return declared if isinstance(declared, type) and issubclass(declared, Settings) else Settings


def choose(
    given: Given, values: Mapping[str, Any] | None = None, section: str = "detector", **paths: Any
) -> Choice:
    """`values` have the last word over an instance's own settings."""
    name, plugin = plugin_of(given)
    instance = given if isinstance(given, Detector) else None
    declared, settings = settings_of(plugin), None
    values = dict(values or {})
    assisted = None
    if "assisted" in values and "assisted" not in declared.model_fields:
        assisted = Assistance.parse({"assisted": values.pop("assisted")}, section).assisted
    if declared.model_fields or values:
        own = vars(instance).get("settings") if instance else None
        named = {key: getattr(own, key) for key in getattr(own, "model_fields_set", ())}
        settings = declared.parse({**named, **values}, section, **paths)
    # An instance may hold anything, and be changed, so no other choice equals its.
    key = (hash(uuid.uuid4()) if instance else 0, repr(settings))
    return Choice(name, plugin, instance, settings, key, assisted)
