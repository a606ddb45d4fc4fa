"""A chain's config, checked: its shared tables and each stage's settings."""

import functools
import re
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from streamproc import registry
from streamproc.calibration.step import CalibrationSettings
from streamproc.chain.documents import VERSION, Document
from streamproc.chain.tracking import EVIDENCE, bundled_evidence, with_tracking
from streamproc.chain.wiring import StageSpec, Wiring, taken_by, wire
from streamproc.errors import StreamprocError, choices
from streamproc.io.sources.playback import Playback, playable
from streamproc.io.storage.recordings import recorded_kind
from streamproc.model.messages.batches import Frames, Scores, Snapshots, Windows
from streamproc.model.messages.outside import Detections
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Source, Stage
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Batch
from streamproc.settings import File, Settings

# The stages between source and sink that every chain has, by what each one takes.
CORE_STAGES = {"normalise": Frames, "training": Snapshots, "detector": Windows}


class RunSettings(Settings):
    batch_frames: int | None = Field(
        default=None, ge=1, description="frames in a message; a few megabytes' worth if not given"
    )
    split: int = Field(
        default=1, ge=1, le=256, description="split the swath among this many chains"
    )
    processes: bool = Field(default=True, description="false runs every stage in one process")
    keys: File | None = Field(default=None, description="the folder made by `streamproc keys`")
    insecure: bool = Field(
        default=False, description="allow links beyond this machine without keys"
    )
    hang_timeout: float = Field(
        default=10.0, gt=0, description="seconds a stage may take on a batch"
    )
    start_timeout: float = Field(
        default=120.0, gt=0, description="seconds for a stage to appear, load or calibrate"
    )
    link_timeout: float = Field(
        default=10.0, gt=0, description="seconds for a cut link to come back"
    )
    max_disk_mb: float | None = Field(
        default=None, gt=0, le=1e12, description="keep the files within this by deleting the oldest"
    )


SHARED: dict[str, Any] = {
    "model": ModelSettings,
    "calibration": CalibrationSettings,
    "run": RunSettings,
}


@dataclass
class ChainConfig:
    name: str
    model: ModelSettings
    calibration: CalibrationSettings
    run: RunSettings
    stages: dict[str, StageSpec]  # each after its inputs; the source is first
    compress: Waveform | None = None

    @property
    def source(self) -> StageSpec:
        return self.stages["source"]

    def of_type(self, kind: str) -> list[StageSpec]:
        return [spec for spec in self.stages.values() if spec.wiring.type == kind]

    @property
    def _tables(self) -> list[str]:
        """The keys that name a threshold table, which names its tests."""
        detectors = self.of_type("detector")
        return [f"{spec.name}.table" for spec in detectors if spec.settings.table != "calibrated"]

    @property
    def searches(self) -> bool:
        """Whether the tests are left to the chain."""
        if self.model.search and self._tables:
            raise StreamprocError(
                f"model.search cannot be true with {self._tables[0]}: a search sets its own "
                "thresholds. Leave one of them out."
            )
        if self.model.search is None:
            return not (self.model.named or self._tables)
        return self.model.search

    def search_notices(self) -> list[str]:
        """Say so where one setting overrules another, or has turned the search off."""
        named = [f"model.{key}" for key in self.model.named]
        if self.searches:
            unused = [key for key in named if key != "model.n_cells"]
            return [f"{key} is not used, since model.search is true." for key in unused]
        cause = "model.search = false" if self.model.search is False else (self._tables + named)[0]
        mend = "" if self._tables else " model.search = true turns it on."
        return [
            f"{cause} turns the search off. Only the named tests are made, so a single frame "
            f"can miss a target between their Dopplers.{mend}"
        ]

    def settings_by_type(self) -> dict[str, list[Any]]:
        """Return the settings of all the stages, in lists by their type."""
        by_type: dict[str, list[Any]] = {}
        for spec in self.stages.values():
            by_type.setdefault(spec.wiring.type, []).append(spec.settings)
        return by_type

    @property
    def source_model(self) -> ModelSettings:
        """The model as the source sees it. A triangle's frame has N sweeps in each direction."""
        if not (self.compress and self.compress.triangle):
            return self.model
        return self.model.model_copy(update={"n_pulses": 2 * self.model.n_pulses})

    def downstream(self, name: str) -> list[StageSpec]:
        reached = {name}
        for spec in self.stages.values():
            if reached.intersection(spec.inputs):
                reached.add(spec.name)
        return [spec for spec in self.stages.values() if spec.name in reached - {name}]

    def leads_to(self, name: str, end: str) -> bool:
        return name == end or any(spec.name == end for spec in self.downstream(name))

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain values."""
        tables = {name: getattr(self, name).model_dump(mode="json") for name in SHARED}
        if self.compress:
            tables["compress"] = self.compress.model_dump(mode="json")
        for name, spec in self.stages.items():
            wiring = spec.wiring.model_dump(mode="json") | {"input": list(spec.inputs)}
            tables[name] = wiring | spec.settings.model_dump(mode="json")
        return {"version": VERSION, **tables}


def chain_config(document: Document) -> ChainConfig:
    tables = dict(document.tables)
    compares = any("detectors" in tables.get(name, ()) for name in ("sphere", "tracking"))
    if "study" in tables or "coverage" in tables or compares:
        raise StreamprocError(f"{document.name} is a study. Run it with `streamproc study`.")
    model, calibration, run = (
        document.parse(settings, tables.pop(name, {}), name) for name, settings in SHARED.items()
    )
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise StreamprocError(f"{name} stands outside any table.{_belongs_in(name)}")
    compress = waveform_of(document, tables)
    if "type" not in tables.get("source", {}):
        raise StreamprocError("The config needs a [source] table with a type, such as 'synthetic'.")
    source = stage_spec(document, "source", tables.pop("source"))

    types = [table.get("type", name) for name, table in tables.items()]
    takes = [*CORE_STAGES.values(), source.gives]
    if source.gives not in (*CORE_STAGES.values(), Scores):
        raise StreamprocError("The recording holds rows, which no chain can start from.")
    wanted = [*list(CORE_STAGES)[takes.index(source.gives) :], "sink"]
    defaults: dict[str, dict] = {name: {} for name in wanted if name not in types}
    tables = {name: {} for name in CORE_STAGES if name in tables | defaults} | defaults | tables
    if run.split > 1:
        tables = _split(tables, run.split, source.wiring.process)
    stages = {"source": source} | {
        name: stage_spec(document, name, t) for name, t in tables.items()
    }
    stages = with_tracking(stages, tables, functools.partial(stage_spec, document))
    for name, spec in list(stages.items())[1:]:
        if taken_by(spec.plugin)[0] is Detections and _needs_merging(spec, stages):
            place = {"type": "merge", "input": spec.wiring.input, "process": spec.wiring.process}
            merge = f"{name}-merge"
            stages[merge] = stage_spec(document, merge, place)
            spec.wiring = spec.wiring.model_copy(update={"input": (merge,)})
    return ChainConfig(document.name, model, calibration, run, wire(stages), compress)


def waveform_of(document: Document, tables: dict[str, Any]) -> Waveform | None:
    """Take [compress] out of some tables, unless that is the name of a user's own stage."""
    table = tables.get("compress")
    if (
        table is None
        or table.get("type", "compress") != "compress"
        or registry.has("stage", "compress")
    ):
        return None
    del tables["compress"]
    return document.parse(
        Waveform, {key: table[key] for key in table.keys() - {"type"}}, "compress"
    )


def _needs_merging(spec: StageSpec, stages: dict[str, StageSpec]) -> bool:
    """Whether a stage that takes detections has none to listen to, but only scores."""
    if spec.wiring.input:
        return any(name in stages and stages[name].gives is Scores for name in spec.wiring.input)
    return not any(other.gives is Detections for other in stages.values() if other is not spec)


def _split(tables: dict[str, dict], parts: int, source_process: str) -> dict[str, dict]:
    """Copy the core stages for each part. A table such as [detector-2] adds to its part's copy."""
    shared = {name: tables.pop(name, {}) for name in CORE_STAGES}
    made: dict[str, dict] = {}
    for part in range(1, parts + 1):
        previous = f"slice-{part}"
        made[previous] = {"type": "slice", "part": part, "parts": parts, "process": source_process}
        for kind, table in shared.items():
            made[name := f"{kind}-{part}"] = table | {"type": kind, "input": previous}
            made[name]["process"], previous = f"part-{part}", name
    inputs = [f"detector-{part}" for part in range(1, parts + 1)]
    made["join"] = {"input": inputs, "process": tables.get("sink", {}).get("process", "sink")}
    return {name: table | tables.pop(name, {}) for name, table in made.items()} | tables


def stage_spec(document: Document, name: str, table: dict[str, Any]) -> StageSpec:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise StreamprocError(f"[{name}]: a stage's name is made of letters, digits, - and _.")
    installed = [*registry.names("stage"), *EVIDENCE]
    if "type" not in table and name not in installed:
        known = [*SHARED, "source", "compress", *installed]
        raise StreamprocError(
            f"[{name}] is no known table, and has no type. {choices(name, known)}"
        )
    own = {key: value for key, value in table.items() if key not in Wiring.model_fields}
    wired = {"type": name, "process": name} | {key: table[key] for key in table.keys() - own.keys()}
    if isinstance(given := wired["type"], type):
        wired["type"] = registry.name_of("stage", given)
    wiring = document.parse(Wiring, wired, name)
    plugin: Any = given
    if not isinstance(given, type):
        plugin = bundled_evidence(wiring.type) or registry.load("stage", wiring.type)
    _check_plugin(name, wiring.type, plugin)
    try:
        settings = document.parse(plugin.Settings, own, name)
    except StreamprocError as error:
        for key in own.keys() & ModelSettings.model_fields.keys():
            if (refusal := f"{name}.{key} is not a setting.") in str(error):
                raise StreamprocError(f"{refusal} Did you mean model.{key}?") from None
        raise
    gives = recorded_kind(playable(settings.file)[0]) if plugin is Playback else plugin.gives
    return StageSpec(name, plugin, settings, wiring, gives)


def _check_plugin(name: str, kind: str, plugin: Any) -> None:
    role = Source if name == "source" else Stage
    if not (isinstance(plugin, type) and issubclass(plugin, role)):
        raise StreamprocError(f"{name}.type = '{kind}' is not a {role.__name__.lower()}.")
    for declared in (*(taken_by(plugin) if role is Stage else ()), plugin.gives or Batch):
        if not (isinstance(declared, type) and issubclass(declared, Batch)):
            raise StreamprocError(
                f"{kind} declares {declared!r} in its `takes` or `gives`, which must be a type of "
                "batch, such as streamproc.Frames."
            )
    if role is Source and plugin.gives is not Frames and plugin is not Playback:
        raise StreamprocError(f"{kind} is a source, so it must give streamproc.Frames.")


def _belongs_in(key: str) -> str:
    homes = SHARED | {name: registry.load("stage", name).Settings for name in CORE_STAGES}
    found = [name for name, settings in homes.items() if key in settings.model_fields]
    return f" Did you mean {found[0]}.{key}?" if found else " Write it as stage.key."
