"""The stage behind `--monitor`."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.detection.plots.records import FramePlots
from streamproc.errors import StreamprocError, describe, require
from streamproc.files import save_state, stored_state
from streamproc.io.storage import runs
from streamproc.io.storage.rows import row_blocks
from streamproc.model.messages.batches import Tracks
from streamproc.model.messages.events import Armed, Sensitivity
from streamproc.model.messages.setup import Setup
from streamproc.model.rows import rows_of
from streamproc.model.stage import Context, Stage
from streamproc.pages.plan_view import PlanView
from streamproc.pages.watch import Watch
from streamproc.pages.waterfall import Waterfall
from streamproc.runtime import control
from streamproc.runtime.messages import End, Message, Notice

if TYPE_CHECKING:
    from streamproc.pages.server import Server

_STATUS_SECONDS = 0.5
_DRAWN: dict[str, type] = {"track": int, "frame": int, "bin": float, "coasting": int}
_RECALLED_BYTES = 1 << 19  # of tracks.csv, which a resumed run's picture starts with
_MOST_NOTICES = 30


class Monitor(Stage):
    """Serves a read-only live page on loopback. No browser can make the chain wait."""

    takes = (FramePlots, Tracks)

    class Settings(settings.Settings):
        port: int = Field(default=0, ge=0, le=65_535, description="on 127.0.0.1; 0 is any free one")

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        require("aiohttp", "monitor", "The live page")
        self._url: str | None = None
        self._waterfall: Waterfall | None = None
        self._watch: Watch | None = None
        self._state = "waiting"
        self._heading: dict[str, Any] = {}
        self._stages = control.Stages()
        self._unanswered: list[str] = []
        self._notices: deque[Notice] = deque(maxlen=_MOST_NOTICES)
        self._unended = set(context.inputs)
        self._announced = self._swapped = False
        self._opened = contextlib.ExitStack()

    def open(self) -> None:
        try:
            server = self._serve()
        except OSError as error:
            raise StreamprocError(
                f"The live page cannot have port {self.settings.port}: "
                f"{os.strerror(error.errno or 0)}. Set {self.context.name}.port to another, or "
                "leave it out for a free one."
            ) from None
        self._url, closed = server.url, threading.Event()
        self._opened.callback(server.stop)
        self._opened.callback(closed.set)
        threading.Thread(target=self._watch_stages, args=(closed,), daemon=True).start()

    def _serve(self) -> "Server":
        """A resumed run takes the port that it had, if it can, so that an open page finds it."""
        from streamproc.pages.server import Server

        server, file = None, self.context.state_file
        if file and self.context.resumed and not self.settings.port:
            with contextlib.suppress(OSError, StreamprocError), stored_state(file) as state:
                server = Server(state["port"], self._update)
        server = server or Server(self.settings.port, self._update)
        if file:
            with contextlib.suppress(OSError):
                save_state(file, {"port": server.port})
        return server

    def _watch_stages(self, closed: threading.Event) -> None:
        """In a thread of its own, so that neither the chain nor the server waits for an answer."""
        while not closed.wait(_STATUS_SECONDS):
            try:
                self._stages, self._unanswered = control.status(self.context.folder), []
            except (StreamprocError, OSError) as error:
                if self._stages:  # a plain loop never had a supervisor
                    self._unanswered = [describe(error)]

    def handle(self, message: Message, sender: str) -> Iterator[Message]:
        # A stage speaks only when spoken to. The notice of a warm-up comes long before the setup.
        if not self._announced:
            self._announced = True
            yield Notice(f"The live page is at {self._url}")
        if isinstance(message, Notice):
            self._notices += [] if message in self._notices else [message]
        elif isinstance(message, Armed):
            self._heading = self._heading | {"detector": message.label, "pfa": message.pfa}
            self._swapped |= not message.renewed
        elif isinstance(message, Sensitivity) and self._watch:
            self._watch.note(message)
        elif isinstance(message, End):
            self._unended.discard(sender)
            self._state = self._state if self._unended else "ended"
        elif not (isinstance(message, Setup) and self._waterfall):
            yield from super().handle(message, sender)

    def start(self, setup: Setup) -> Iterable[Message]:
        self._heading = self._heading | {"source": setup.stream.name}
        self._plan = PlanView(setup)
        self._watch, waterfall = Watch(setup, self.context.resumed), Waterfall(setup)
        if self.context.resumed:
            with contextlib.suppress(StreamprocError, OSError):
                for block in row_blocks(self.context.folder / runs.TRACKS, _DRAWN, _RECALLED_BYTES):
                    waterfall.add_tracks(
                        rows_of(zip(*(own.tolist() for own in block.values()), strict=True), _DRAWN)
                    )
        self._waterfall, self._state = waterfall, "running"
        return []

    def process(self, batch: FramePlots | Tracks) -> Iterable[Message]:
        assert self._waterfall is not None and self._watch is not None
        if isinstance(batch, Tracks):
            self._waterfall.add_tracks(batch.rows)
            self._watch.add_tracks(batch)
            self._plan.add_tracks(batch)
        else:
            n_tests = int(np.count_nonzero(~np.isnan(batch.scores.statistic)))
            self._watch.add_scores(batch.scores, n_tests, len(batch.targets.seeds))
            self._waterfall.add(batch, self._swapped)
            self._plan.add_scores(batch.scores)
            self._swapped = False
        return []

    def _update(self, previous: dict[str, Any]) -> dict[str, Any]:
        """Called from the server's thread. The state is read first: "ended" has every column."""
        update = {
            "state": self._state,
            **self._heading,
            "stages": list(self._stages.items()),
            "verdict": control.verdict(self._problems()),
            "notices": [vars(notice) for notice in self._notices.copy()],
        }
        if self._waterfall and self._watch:
            update |= self._waterfall.since(previous.get("latest", 0))
            update["plan"] = self._plan.since(previous.get("plan", {}))
            update["answer"] = self._watch.now(running=update["state"] == "running")
        return update

    def _problems(self) -> list[str]:
        if self._state == "failed":
            return ["The run has failed."]
        return [] if self._state == "ended" else self._unanswered or self._stages.problems

    def close(self) -> None:
        if self._state != "ended":
            self._state = "failed"
        self._opened.close()

    def status(self) -> dict[str, Any]:
        return {"url": self._url}
