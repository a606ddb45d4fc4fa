"""The one config of a batch: checked before any work, and then fitted to each recording."""

import copy
import dataclasses
import hashlib
import json
import re
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from streamproc import registry
from streamproc.chain.config import ChainConfig, chain_config
from streamproc.chain.documents import Document
from streamproc.chain.folder import was_default
from streamproc.chain.plan import Plan
from streamproc.errors import StreamprocError, describe
from streamproc.studies.campaigns.recordings import checksum

_NOWHERE = Path("/recording")
_LISTENERS = ("publisher", "monitor")
_STAND_IN_BINS = (16, 1)  # wide and narrow recordings get different windows


class Recipe:
    """`settings` holds all that results depend on, with checksums in place of files' names."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.config = chain_config(self._with_source(_source_table(document)))
        self._check_outputs()
        self.files: list[Path] = []  # such as a calibration or a threshold table
        self.settings: dict[str, Any] = {"release": metadata.version("streamproc")}
        self._unsaid: set[str] = set()  # the keys that were left to their defaults
        tables = {"model": self.config.model, "calibration": self.config.calibration}
        for name, spec in self.config.stages.items():
            tables[name] = spec.settings
            wiring = {f"{name}.type": spec.wiring.type, f"{name}.input": list(spec.inputs)}
            self.settings |= wiring
            self._unsaid |= set() if name in document.tables else set(wiring)
        for name, table in tables.items():
            for key, value in table.model_dump(mode="json").items():
                if (name, key) != ("source", "file"):
                    self._note(f"{name}.{key}", value, getattr(table, key))
                if key not in table.model_fields_set:
                    self._unsaid.add(f"{name}.{key}")

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()

    def adopt(self, earlier: dict[str, Any]) -> bool:
        """Take a batch's recorded settings for these, if only defaults have changed since.

        The batch may be of an earlier release, but not of a later one. It keeps the name of the
        release that began it, so that this is never given as a reason to refuse it.
        """
        is_older = _numbers(earlier.get("release")) < _numbers(self.settings["release"])
        if is_older:
            self.settings["release"] = earlier.get("release")
        added = (self.settings.keys() - earlier.keys()) & self._unsaid
        stages = {key.removesuffix(".type") for key in added if key.endswith(".type")}
        known = {
            key: [name for name in value if name not in stages] if key.endswith(".input") else value
            for key, value in self.settings.items()
            if key not in added
        }
        for key in self._unsaid & earlier.keys():
            if known[key] is None and was_default(key.rpartition(".")[2], earlier[key]):
                known[key] = earlier[key]
        if adopted := known == earlier and (is_older or earlier != self.settings):
            self.settings = earlier
        return adopted

    def _note(self, key: str, plain: Any, value: Any) -> None:
        if isinstance(value, Path) and not value.is_dir():
            if not value.is_file():
                raise StreamprocError(f"{key}: there is no file {value}.")
            self.files.append(value)
            plain = f"a file with SHA-256 {checksum(value)[:16]}"
        self.settings[key] = plain

    def _with_source(self, table: dict[str, Any]) -> Document:
        tables = copy.deepcopy(self._document.tables) | {"source": table}
        return dataclasses.replace(self._document, tables=tables)

    def _check_outputs(self) -> None:
        listeners = [spec.name for kind in _LISTENERS for spec in self.config.of_type(kind)]
        for name, stage in Plan(self.config, _NOWHERE).stages.items():
            if name in listeners:
                raise StreamprocError(
                    f"[{name}] serves one running chain, and a batch runs many. Leave it out."
                )
            for path in stage.files():
                if not path.is_relative_to(_NOWHERE):
                    raise StreamprocError(
                        f"[{name}] would write {path} for every recording. Leave its file unset, "
                        "and each run gets its own."
                    )

    def rehearse(self, recordings: Sequence[Path]) -> None:
        """Refuse a config that suits no recording, such as a detector short of training cells.

        Only a rehearsal finds that, and it needs a stream. The fault is the config's, and not a
        file's, if made-up clutter and a few of the recordings are refused in the same words.
        """
        refusals = set()
        for n_bins in _STAND_IN_BINS:
            source = {"type": "synthetic", "n_bins": n_bins, "seconds": 60}
            try:
                stand_in = chain_config(self._with_source(source))
            except StreamprocError:  # a source that synthetic clutter cannot stand for
                return
            if (refusal := _refusal(stand_in)) is None:
                return
            refusals.add(refusal)
        tried = {recordings[0], recordings[len(recordings) // 2], recordings[-1]}
        real = {_refusal(for_recording(self.config, path)) for path in tried}
        if None not in real and (shared := [words for words in refusals if words in real]):
            raise StreamprocError(min(shared))


def for_recording(config: ChainConfig, path: Path) -> ChainConfig:
    settings = config.source.settings.model_copy(update={"file": path})
    source = dataclasses.replace(config.source, settings=settings)
    return dataclasses.replace(config, name=path.stem, stages=config.stages | {"source": source})


def _numbers(release: object) -> list[int]:
    """The numbers of a release such as 0.2.0, by which two of them compare."""
    return [int(number) for number in re.findall(r"\d+", str(release))]


def _source_table(document: Document) -> dict[str, Any]:
    table = document.tables.get("source")
    kind = table.get("type") if isinstance(table, dict) else None
    if isinstance(table, dict) and isinstance(kind, str) and kind != "playback":
        settings = getattr(registry.load("stage", kind), "Settings", None)
        if settings and "file" in settings.model_fields:
            return table | {"file": _NOWHERE}
    raise StreamprocError(
        f"A batch needs a source that reads recordings, and {document.name} has "
        f"{f'source.type = {kind!r}' if kind else 'none'}. Use the bundled config 'replay', or "
        "copy it to edit with: streamproc config replay"
    )


def _refusal(config: ChainConfig) -> str | None:
    try:
        with threadpool_limits(1):
            Plan(config, _NOWHERE).rehearse()
    except (StreamprocError, OSError) as error:
        return describe(error)
    return None
