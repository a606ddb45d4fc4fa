"""What a run may do with its folder: fill it up to a bound, or carry on the run that is in it."""

import re
from pathlib import Path
from typing import Any

from streamproc.calibration.intake import Intake
from streamproc.chain.config import ChainConfig
from streamproc.chain.wiring import Wiring
from streamproc.errors import StreamprocError
from streamproc.io.sinks.folder import Sink
from streamproc.io.sinks.recorder import Recorder, recording_path
from streamproc.io.sources.resuming import repeats
from streamproc.io.storage import runs
from streamproc.io.storage.checkpoints import Resumption, state_path
from streamproc.io.storage.space import Bound
from streamproc.model.messages.setup import Setup

_MB = 1_000_000
_MEND = "Resume it as it was, or choose another --out."
_FREE_KEYS = {*Wiring.model_fields} - {"type"}
# A replayed source may be moved, paced or made to go on for longer.
_FREE_SOURCE_KEYS = _FREE_KEYS | {"file", "speed", "seconds", "stop"}
# What the default was in an earlier release. A run that had it goes on with today's.
_EARLIER_DEFAULTS = {"correction": "auto"}


def bound_of(config: ChainConfig, folder: Path) -> Bound | None:
    if not config.run.max_disk_mb:
        return None
    recorders = [spec for spec in config.stages.values() if spec.plugin is Recorder]
    recordings = [recording_path(spec.settings, folder, spec.name) for spec in recorders]
    results = (folder / runs.DETECTIONS, folder / runs.TRACKS)
    n_bytes = int(config.run.max_disk_mb * _MB)
    return Bound(n_bytes, folder, (folder / runs.STATISTICS, *recordings), results)


def state_files_of(config: ChainConfig, folder: Path) -> dict[str, Path]:
    """The detectors of a split swath share one, so that they come back as one."""
    files = {name: state_path(folder, name) for name in config.stages}
    parts = [
        own.name for own in config.of_type("detector") if re.fullmatch(r"detector-\d+", own.name)
    ]
    return files | (dict.fromkeys(parts, files[parts[0]]) if config.run.split > 1 else {})


def can_run_again(config: ChainConfig, folder: Path, resumed: Resumption) -> bool:
    """Whether the stages, as far as can be told before they start, would do as they did."""
    now, files = config.resolved(), state_files_of(config, folder)
    givers = [name for name, spec in config.stages.items() if spec.gives and spec.inputs]
    return (
        bool(resumed.sink.get("origin"))
        and not any(files[spec.name].exists() for spec in config.of_type("detector"))
        and all(resumed.config.get(name) == now.get(name) for name in ("calibration", *givers))
    )


def check_bound(bound: Bound, setup: Setup) -> None:
    least = bound.needed(setup.calibration.n_bytes) / _MB
    if bound.n_bytes < int(least) * _MB:
        raise StreamprocError(
            f"run.max_disk_mb = {bound.n_bytes / _MB:g} is too small for this chain, which needs "
            f"{int(least)}. Raise it, or keep less clutter with calibration.max_cells."
        )


def check_files(config: ChainConfig, files: dict[str, list[Path]], resumed: Resumption) -> None:
    """Only the sink and a recorder carry a file on, and only one that they wrote themselves."""
    now = config.resolved()
    for name, paths in files.items():
        before = resumed.config.get(name, {})
        same = all(before.get(key) == now[name].get(key) for key in ("type", "file"))
        if not (same and config.stages[name].plugin in (Sink, Recorder)):
            for path in filter(Path.exists, paths):
                raise StreamprocError(
                    f"{path} is in the way: [{name}] cannot carry it on. Move it, and resume again."
                )


def check_same_chain(config: ChainConfig, resumed: Resumption) -> None:
    """The stored counts and calibration must still mean what they did."""
    now, inputs = config.resolved(), list(resumed.sink["inputs"])
    if set(inputs) != set(wanted := config.of_type("sink")[0].inputs):
        raise StreamprocError(
            f"The sink took {', '.join(inputs)}, and now takes {', '.join(wanted)}. {_MEND}"
        )
    if resumed.stream:
        shaping = [spec.name for kind in ("normalise", "training") for spec in config.of_type(kind)]
        for name in ("model", *shaping):
            _compare(f"{name}.", resumed.config.get(name, {}), now[name], _FREE_KEYS)


def check_same_source(config: ChainConfig, intake: Intake, resumed: Resumption) -> None:
    source = intake.source
    if not resumed.stream:
        return
    free = set() if repeats(source) else {"name"}  # a live one is named by its address
    _compare("the stream's ", resumed.stream, runs.stream_facts(intake.stream), free)
    if repeats(source):
        now = config.resolved()["source"]
        _compare("source.", resumed.config["source"], now, _FREE_SOURCE_KEYS)


def was_default(key: str, value: Any) -> bool:
    return bool(value == _EARLIER_DEFAULTS.get(key))


def _is_same(before: Any, now: Any) -> bool:
    """A later release may have added settings, to the tables of a list too."""
    if isinstance(before, dict) and isinstance(now, dict):
        return all(_is_same(value, now.get(key, value)) for key, value in before.items())
    if isinstance(before, list) and isinstance(now, list):
        return len(before) == len(now) and all(map(_is_same, before, now))
    return bool(before == now)


def _compare(prefix: str, before: dict[str, Any], now: dict[str, Any], free: set[str]) -> None:
    for key, value in before.items():
        if now.get(key) is None and was_default(key, value):
            continue
        if key not in free and not _is_same(value, now.get(key, value)):
            raise StreamprocError(
                f"This run had {value!r:.80} for {prefix}{key}, which is now {now[key]!r:.80}. "
                + _MEND
            )
