"""A swath split by range among several chains, and their scores put together again."""

import dataclasses
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import Field

from streamproc import settings
from streamproc.arrays import Array
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames, Levels, Scores
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.stage import Context, Stage
from streamproc.runtime.messages import End, Message


class Slice(Stage):
    """Passes on the bins of one part's windows, and the neighbours that may train them."""

    takes, gives = Frames, Frames
    narrows = True

    class Settings(settings.Settings):
        part: int = Field(ge=1, description="which part, from 1")
        parts: int = Field(ge=1, description="of how many")

    def start(self, setup: Setup) -> Iterable[Message]:
        part, parts, n_windows = self.settings.part, self.settings.parts, len(setup.layout.firsts)
        if not part <= parts <= n_windows:
            raise StreamprocError(f"There is no part {part} of {parts} in {n_windows} windows.")
        mine = setup.layout.select(
            slice((part - 1) * n_windows // parts, part * n_windows // parts)
        )
        low = int(min(mine.firsts[0], mine.bins.min()))
        high = int(max(mine.firsts[-1] + setup.design.n_cells, mine.bins.max() + 1))
        self._bins = slice(low, high)
        whole = setup.stream
        stream = dataclasses.replace(
            whole, bins=whole.bins[low:high], ranges=whole.ranges[low:high]
        )
        first = int(np.searchsorted(setup.design.layout(stream).firsts, mine.firsts[0] - low))
        yield Setup(stream, setup.calibration, (first, first + len(mine.firsts)), whole)

    def process(self, batch: Frames) -> Iterable[Message]:
        yield batch.part(bins=self._bins)


class Join(Stage):
    """Sets the parts' scores side by side, so that a target on a border is still one report.

    A batch that any part has lost is left out whole, and so counted as dropped.
    """

    takes, gives = Scores, Scores
    many_inputs = True

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        self._waiting: dict[str, deque[Scores]] = {name: deque() for name in context.inputs}
        self._armings: deque[tuple[int, Armed]] = deque()  # the first part's, and from which frame
        self._reached = 0  # by the first part
        self._passed: deque[tuple[int, str]] = deque(maxlen=64)  # recalibrations
        self._columns: dict[str, Any] = {}  # where each part's bins lie in the whole
        self._ended: set[str] = set()
        self._started_with: dict[str, tuple[str, float]] = {}

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, Setup):
            if message.whole is None:
                raise StreamprocError(f"'{sender}' is not a part of a split swath.")
            if not self._columns:
                self._n_bins = len(message.whole.bins)
                yield Setup(message.whole, message.calibration)
            self._columns[sender] = np.searchsorted(message.whole.bins, message.stream.bins)
        elif isinstance(message, Recalibration):
            if (known := (message.first_frame, message.calibration.identity)) not in self._passed:
                self._passed.append(known)
                yield message
        elif isinstance(message, Armed):
            yield from self._note(message, sender)
        elif isinstance(message, Scores):
            self._waiting[sender].append(message)
            if sender == self.context.inputs[0]:
                self._reached = message.span.stop
            yield from self._ready()
        elif isinstance(message, End):
            self._ended.add(sender)
            if len(self._ended) == len(self._waiting):
                yield message
        else:
            yield message

    def _note(self, armed: Armed, sender: str) -> Iterable[Armed]:
        self._started_with.setdefault(sender, (armed.detector, armed.pfa))
        if len(set(self._started_with.values())) > 1:
            raise StreamprocError("All parts of a split swath must have one detector and Pfa.")
        if sender == self.context.inputs[0] and self._reached:
            self._armings.append((self._reached, armed))
        elif sender == self.context.inputs[0]:
            yield armed

    def _ready(self) -> Iterable[Message]:
        queues = self._waiting.values()
        while all(queues):
            latest = max(queue[0].span.first_frame for queue in queues)
            behind = [queue for queue in queues if queue[0].span.first_frame < latest]
            for queue in behind:
                queue.popleft()
            if not behind:
                while self._armings and self._armings[0][0] <= latest:
                    yield self._armings.popleft()[1]
                yield self._joined([queue.popleft() for queue in queues])

    def _joined(self, parts: list[Scores]) -> Scores:
        def by_bin(arrays: list[Array | None], blank: float) -> Array | None:
            given = [(n, a) for n, a in zip(self._waiting, arrays, strict=True) if a is not None]
            if not given:
                return None
            (n_frames, _, *rest), kind = given[0][1].shape, given[0][1].dtype
            whole = np.full((n_frames, self._n_bins, *rest), blank, kind)
            for name, array in given:
                whole[:, self._columns[name]] = array
            return whole

        levels: dict[str, Any] = {
            name: by_bin([getattr(part.cell_levels, name) for part in parts], blank)
            for name, blank in (("power", np.nan), ("scale", np.nan), ("clipped", False))
        }
        first = parts[0]
        # A part whose detector has failed goes on with another, and so with other thresholds.
        statistics = [
            part.statistic
            if np.array_equal(part.thresholds, first.thresholds)
            else part.statistic * (first.thresholds / part.thresholds)
            for part in parts
        ]
        arrays: dict[str, Array | None] = {"statistic": np.concatenate(statistics, axis=1)}
        for name in ("found_by", "focus"):
            own = [getattr(part, name) for part in parts]
            arrays[name] = None if any(a is None for a in own) else np.concatenate(own, axis=1)
        return dataclasses.replace(
            parts[0],
            picture=dataclasses.replace(first.picture, power=levels["power"]),
            cell_levels=Levels(**levels),
            echoes=by_bin([part.echoes for part in parts], np.nan),
            **arrays,  # type: ignore[arg-type]
        )
