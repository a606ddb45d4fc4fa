"""The chain that replays a recorder's file as the run that made it went on."""

from pathlib import Path
from typing import Any

from streamproc.io.sources.playback import playable
from streamproc.io.storage.hdf5 import format_of
from streamproc.io.storage.recordings import recorded_config


def playback_tables(path: Path) -> dict[str, Any] | None:
    """Its config, with the stages that lay between the recorded link and the sink.

    None if the file is not a recorder's.
    """
    if format_of(piece := playable(path)[0]) != "recording":
        return None
    config, link = recorded_config(piece)
    tables: dict[str, Any] = {"source": {"type": "playback"}}
    names = {link: "source"}
    for name, table in config.items():
        inputs = table.get("input") if isinstance(table, dict) else None
        observer = inputs and table["type"] in ("recorder", "publisher", "monitor", "merge")
        if (
            inputs
            and not observer
            and (known := [names[sender] for sender in inputs if sender in names])
        ):
            names[name] = name
            here = {"input": known, "process": name, "bind": None, "connect": None}
            tables[name] = table | here
    return tables
