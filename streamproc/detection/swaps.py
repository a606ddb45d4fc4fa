"""What a swap has put in force, kept on disk so that a resumed run can go on with it."""

from pathlib import Path
from typing import Any

from streamproc import registry
from streamproc.detection.arming import DetectorSettings
from streamproc.errors import StreamprocError
from streamproc.files import save_state, stored_state


class SwapRecord:
    """The parts of a split swath share one. Without a file, nothing is kept."""

    def __init__(self, file: Path | None, stage: str, configured: DetectorSettings) -> None:
        self._file, self._stage, self._configured = file, stage, configured

    def save(self, in_force: DetectorSettings, **notes: Any) -> None:
        if self._file:
            both = {"configured": plain(self._configured), "in_force": plain(in_force)}
            save_state(self._file, both | notes)

    def read(self, key: str) -> Any:
        """None where the config has been changed since, which then has the last word."""
        if not self._file:
            return None
        with stored_state(self._file) as state:
            return state.get(key) if state.get("configured") == plain(self._configured) else None

    def swapped_in(self) -> DetectorSettings | None:
        configured = plain(self._configured)
        if (stored := self.read("in_force")) in (None, configured):
            return None
        values = dict(stored)
        if values["name"] == configured["name"]:
            values["name"] = self._configured.name  # which may be a class
        elif not registry.has("detector", values["name"]):
            raise StreamprocError(f"'{values['name']}' is not installed, nor given with --plugin.")
        return DetectorSettings.parse(values, self._stage)


def plain(settings: DetectorSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json")
