"""A study's config, checked: one set of tables, and cases that each change a few keys of it."""

import copy
import dataclasses
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from streamproc import registry
from streamproc.chain.config import stage_spec
from streamproc.chain.documents import Document
from streamproc.chain.wiring import StageSpec
from streamproc.detection.choice import Choice
from streamproc.detection.integration import Integrate
from streamproc.detection.normalisation import Normalise
from streamproc.detection.training import Training
from streamproc.errors import StreamprocError, choices
from streamproc.model.messages.batches import Frames, Snapshots, Windows
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Source
from streamproc.studies.settings import InjectSettings, ModelSource, StudySettings
from streamproc.studies.sweep import swept

_TABLES: dict[str, Any] = {
    "study": StudySettings,
    "inject": InjectSettings,
    "model": ModelSettings,
}
_ORDER: list[tuple] = [
    (Frames, Frames),
    (Frames, Snapshots),
    (Snapshots, Snapshots),
    (Snapshots, Windows),
    (Windows, Windows),
]
_MODEL_DEFAULTS = {"model": {"prior": "exponential"}, "normalise": {"method": "none"}}


@dataclass(frozen=True)
class Case:
    """One panel of a study's plots."""

    label: str
    source_type: str
    source_plugin: Any
    source: Any  # the settings of that type
    stages: dict[str, StageSpec]  # between the source and the detectors, in order
    by_label: dict[str, Choice]
    study: StudySettings
    inject: InjectSettings
    model: ModelSettings
    integrate: Integrate.Settings | None = None

    @property
    def labels(self) -> list[str]:
        return list(self.by_label)

    @property
    def detectors(self) -> list[Choice]:
        return list(self.by_label.values())

    @property
    def normalise(self) -> Normalise.Settings:
        return self.stages["normalise"].settings

    @property
    def training(self) -> Training.Settings:
        return self.stages["training"].settings

    @property
    def front_end(self) -> list[StageSpec]:
        """Its stages, in order."""
        return list(self.stages.values())

    def unnormalised(self) -> "Case":
        """For a sea that has been normalised beforehand."""
        spec = dataclasses.replace(
            self.stages["normalise"], settings=Normalise.Settings(method="none")
        )
        return dataclasses.replace(self, stages=self.stages | {"normalise": spec})

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain values."""
        source = {"type": self.source_type} | self.source.model_dump(mode="json")
        tables = {name: getattr(self, name).model_dump(mode="json") for name in _TABLES}
        tables |= {
            name: spec.settings.model_dump(mode="json") for name, spec in self.stages.items()
        }
        if self.integrate:
            tables["integrate"] = self.integrate.model_dump(mode="json")
        tables["detectors"] = {label: choice.values for label, choice in self.by_label.items()}
        return {"label": self.label, "source": source, **tables}


def read_cases(document: Document, overridden: Collection[str] = ()) -> list[Case]:
    """The cases of a study. `overridden` lists the keys that the user has set from outside."""
    if "study" not in document.tables:
        raise StreamprocError(
            f"{document.name} has no [study] table. If it is a chain, use `streamproc run`."
        )
    changes = document.tables.get("case") or [{"label": document.name}]
    if not isinstance(changes, list) or not all(isinstance(case, dict) for case in changes):
        raise StreamprocError("Write each case as a [[case]] table, with double brackets.")
    labels = [case.get("label") for case in changes]
    if not all(isinstance(label, str) for label in labels) or len(set(labels)) < len(labels):
        raise StreamprocError('Each [[case]] needs a label of its own, such as label = "L = 12".')

    cases = []
    for change in changes:
        changed = copy.deepcopy(document)
        changed.tables.pop("case", None)
        for key, value in _dotted({k: v for k, v in change.items() if k != "label"}):
            if key in overridden:
                raise StreamprocError(
                    f"{key} cannot be set from outside, because the case '{change['label']}' sets "
                    "it. Change it in a copy of the config."
                )
            changed.override(key, value)
        changed.typed = document.typed  # a case's paths are relative to the config, like the rest
        cases.append(_case(change["label"], changed))
    return cases


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _case(label: str, document: Document) -> Case:
    known = [*_TABLES, "source", "detector", "normalise", "training"]
    for name, table in document.tables.items():
        typed = isinstance(table, dict) and "type" in table
        if name not in known and not typed and not registry.has("stage", name):
            raise StreamprocError(f"{name} is not a study's table. {choices(name, known)}")
        if not isinstance(table, dict):
            raise StreamprocError(f"{name} must be a table, [{name}], and is {table!r}.")
    tables: dict[str, Any] = {name: {} for name in known} | document.tables
    given = tables["source"].pop("type", "model")
    if "file" in tables["source"] and given == "synthetic":  # a recording takes the sea's place
        replay = registry.load("stage", given := "replay").Settings.model_fields
        tables["source"] = {
            k: v for k, v in tables["source"].items() if k in replay and k != "n_bins"
        }
    kind = registry.name_of("stage", given) if isinstance(given, type) else str(given)
    if kind == "model":
        tables |= {name: table | tables[name] for name, table in _MODEL_DEFAULTS.items()}
    parsed = {name: document.parse(table, tables[name], name) for name, table in _TABLES.items()}

    plugin, source = None if kind == "model" else _source(given, kind), tables["source"]
    settings = plugin.Settings if plugin else ModelSource
    if kind == "replay" and "file" not in source:
        raise StreamprocError(f"{document.name} runs on a recording. Give it --recording FILE.")
    if "file" in source and "file" not in settings.model_fields:
        raise StreamprocError(f"{document.name} simulates its data, and takes no recording.")
    if "seed" in settings.model_fields:
        source.setdefault("seed", parsed["study"].seed)
    if "integrate" in tables and "type" not in tables["integrate"]:
        parsed["integrate"] = document.parse(
            Integrate.Settings, tables.pop("integrate"), "integrate"
        )
        if parsed["integrate"].pfa:
            raise StreamprocError("In a study, the Pfa is study.pfa. Leave out integrate.pfa.")
    others = {n: t for n, t in tables.items() if n not in (*_TABLES, "source", "detector")}
    detectors = swept(parsed["study"].detectors, tables["detector"], document)
    if any(choice.assisted for choice in detectors.values()):
        raise StreamprocError(
            "This study measures each detector by itself, at the target's Doppler, so none can be "
            "assisted. Leave out detector.assisted, or use the study 'coverage' or 'tracking'."
        )
    source = document.parse(settings, source, "source")
    return Case(label, kind, plugin, source, _stages(document, others), detectors, **parsed)


def _stages(document: Document, tables: dict[str, Any]) -> dict[str, StageSpec]:
    specs = [stage_spec(document, name, table) for name, table in tables.items()]
    for spec in specs:
        if (spec.plugin.takes, spec.gives) not in _ORDER:
            raise StreamprocError(
                f"{spec.name} is not a study's table: only [integrate] and the stages before the "
                "detector can be studied."
            )
    specs.sort(key=lambda spec: _ORDER.index((spec.plugin.takes, spec.gives)))
    return {spec.name: spec for spec in specs}


def _source(given: Any, kind: str) -> Any:
    plugin = registry.load("stage", kind) if registry.has("stage", kind) else given
    if not (isinstance(plugin, type) and issubclass(plugin, Source) and kind != "playback"):
        raise StreamprocError(
            f"A study cannot use source.type = '{kind}'. "
            + choices(kind, ["model", "synthetic", "replay"])
        )
    return plugin
