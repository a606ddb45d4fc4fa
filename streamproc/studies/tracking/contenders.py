"""The chains that are compared. They differ in nothing but the detector."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.arrays import Array
from streamproc.chain.config import ChainConfig, chain_config
from streamproc.chain.documents import Document
from streamproc.chain.result import Result, detect
from streamproc.detection.choice import Choice, Given, settings_of
from streamproc.errors import StreamprocError, describe
from streamproc.model.messages.stream import Stream
from streamproc.studies.sweep import swept
from streamproc.studies.tracking.settings import TrackingSettings

_STAGE_KEYS = ("pfa", "table")  # of [detector]; its other keys are the detectors' own


def shared_overrides(assisted: bool) -> dict[str, Any]:
    """All that the study changes in the default chain, which is the same for every detector."""
    return {
        "detector.assisted": assisted,
        "power.enabled": assisted,
        "sink.statistics": False,
    }


@dataclass(frozen=True)
class Contender:
    label: str
    name: str  # the detector's, as a track gives it
    detector: Given
    overrides: dict[str, Any]
    resolved: dict[str, Any]  # every setting of its chain but the source's, as plain values
    notes: list[str]  # why it may not be comparable with the others

    def run(self, pulses: Array, stream: Stream) -> Result:
        """The chain is told the PRF and the ranges. It gets no carrier, so no speed is checked."""
        try:
            return detect(
                pulses,
                stream.prf,
                ranges=stream.ranges,
                detector=self.detector,
                overrides=self.overrides,
            )
        except Exception as error:
            raise StreamprocError(f"{self.label} on {stream.name}: {describe(error)}") from error


def contenders_of(document: Document, settings: TrackingSettings) -> list[Contender]:
    """One for each detector, and for each value of a setting that is swept."""
    shared = shared_overrides(settings.assisted)
    for key in [*shared, "detector.name"]:
        table, name = key.split(".")
        if name in document.tables.get(table, {}):
            raise StreamprocError(
                f"This study sets {key} itself. Leave it out; tracking.detectors names the "
                "detectors, and tracking.assisted gives all of them the same assistance."
            )
    table = document.tables.get("detector", {})
    detector_settings = {key: value for key, value in table.items() if key not in _STAGE_KEYS}
    choices = swept(settings.detectors, detector_settings, document)
    return [_contender(label, choice, document, shared) for label, choice in choices.items()]


def _contender(label: str, choice: Choice, document: Document, shared: dict[str, Any]) -> Contender:
    detector = choice.instance or choice.plugin
    overrides = _given_overrides(document, choice) | shared
    notes = []
    if "assisted" in settings_of(choice.plugin).model_fields:
        wanted = overrides.pop("detector.assisted")
        if bool(choice.make().assisted) != wanted:
            notes.append("Its own setting is named assisted, so its assistance is not the others'.")

    # A chain on a source that only stands in checks the settings, and finds the files they name.
    trial = dataclasses.replace(document, tables={"source": {"type": "synthetic"}}, typed=set())
    trial.override_all(overrides | {"detector.name": detector})
    trial.typed = document.typed
    config = chain_config(trial)
    overrides = {key: _with_whole_path(config, key, value) for key, value in overrides.items()}
    resolved = config.resolved()
    del resolved["source"]
    return Contender(label, choice.name, detector, overrides, resolved, notes)


def _given_overrides(document: Document, choice: Choice) -> dict[str, Any]:
    """What the config says of the chain and of one detector, as dotted keys."""
    overrides: dict[str, Any] = {}
    for name, table in document.tables.items():
        if name in ("tracking", "source"):
            continue
        if not table:
            overrides[name] = {}  # an empty table asks for a stage with its defaults
        for key, value in table.items():
            if name != "detector" or key in _STAGE_KEYS:
                overrides[f"{name}.{key}"] = value
    overrides.pop("detector", None)
    if choice.settings:
        for key in choice.settings.model_fields_set:
            overrides[f"detector.{key}"] = getattr(choice.settings, key)
    return overrides


def _with_whole_path(config: ChainConfig, key: str, value: Any) -> Any:
    """A path is relative to the study's config, of which `detect` knows nothing."""
    table, _, name = key.partition(".")
    checked = getattr(config, table, None)
    if table in config.stages:
        checked = config.stages[table].settings
    path = getattr(checked, name, None)
    if isinstance(path, Path):
        return path
    return value
