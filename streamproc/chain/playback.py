"""The chain that replays a recorder's file as the run that made it went on."""

from pathlib import Path
from typing import Any

from streamproc.io.sources.playback import playable
from streamproc.io.storage.hdf5 import format_of
from streamproc.io.storage.recordings import recorded_config


def playback_tables(path: Path) -> dict[str, Any] | None:
    """Its config, with the stages that lay between the recorded link and the sink.

    None if the file is not a recorder's. A stored file never makes the chain send or listen, so no
    address is kept, and no stage that only passes results on, whoever wrote it.
    """
    if format_of(piece := playable(path)[0]) != "recording":
        return None
    config, link = recorded_config(piece)
    tables: dict[str, Any] = {"source": {"type": "playback"}}
    names = {link: "source"}
    for name, table in _leading_to_the_sink(config).items():
        if known := [names[sender] for sender in table["input"] if sender in names]:
            names[name] = name
            here = {"input": known, "process": name, "bind": None, "connect": None}
            tables[name] = table | here
    return tables


def _leading_to_the_sink(config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the tables of the sink and of the stages between it and the source, in order."""
    stages = {
        name: table
        for name, table in config.items()
        if name != "source" and isinstance(table, dict) and table.get("input")
    }
    needed = {name for name, table in stages.items() if table.get("type") == "sink"}
    for name, table in reversed(stages.items()):
        if name in needed:
            needed.update(table["input"])
    return {name: table for name, table in stages.items() if name in needed}
