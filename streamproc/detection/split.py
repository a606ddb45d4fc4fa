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
from streamproc.model.messages.events import Armed, Reserve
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


# A part's scores for one batch, under each detector and Pfa that made them. Its own come first.
_Offer = dict[tuple[str, float], tuple[Armed, Scores]]


class Join(Stage):
    """Sets the parts' scores side by side, so that a target on a border is still one report.

    All of a batch's scores are one detector's. A batch that any part has lost, or for which the
    parts share no detector, is left out whole and so counted as dropped.
    """

    takes, gives = Scores, Scores
    many_inputs = True

    def __init__(self, settings: Any, context: Context) -> None:
        super().__init__(settings, context)
        self._waiting: dict[str, deque[_Offer]] = {name: deque() for name in context.inputs}
        self._armed: dict[str, Armed] = {}  # by part
        self._armed_in_reserve: dict[str, Armed] = {}
        self._reserves: dict[str, Reserve] = {}  # for each part's next batch
        self._announced: Armed | None = None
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
        elif isinstance(message, Reserve):
            self._reserves[sender] = message
        elif isinstance(message, Scores):
            self._waiting[sender].append(self._offer(message, sender))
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
        self._armed[sender] = armed
        if sender == self.context.inputs[0] and not self._announced:
            self._announced = armed
            yield armed

    def _offer(self, scores: Scores, sender: str) -> _Offer:
        each = [(self._armed[sender], scores)]
        if reserve := self._reserves.pop(sender, None):
            self._armed_in_reserve[sender] = armed = reserve.armed or self._armed_in_reserve[sender]
            arrays = {name: getattr(reserve, name) for name in ("statistic", "found_by", "focus")}
            facts: dict[str, Any] = {"detector": armed.detector, "thresholds": armed.thresholds}
            each.append((armed, dataclasses.replace(scores, **arrays, **facts)))
        return {(armed.label, armed.pfa): (armed, own) for armed, own in each}

    def _ready(self) -> Iterable[Message]:
        queues = self._waiting.values()
        while all(queues):
            firsts = [next(iter(queue[0].values()))[1].span.first_frame for queue in queues]
            offers = [
                q.popleft() for q, at in zip(queues, firsts, strict=True) if at == min(firsts)
            ]
            shared = [key for key in offers[0] if all(key in offer for offer in offers)]
            if len(offers) < len(queues) or not shared:
                continue
            armed, before = offers[0][shared[0]][0], self._announced
            if armed is not before:
                same = before is not None and (before.label, before.pfa) == shared[0]
                self._announced = armed
                yield dataclasses.replace(armed, renewed=same)
            yield self._joined([offer[shared[0]][1] for offer in offers])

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
        arrays: dict[str, Array | None] = {}
        for name in ("statistic", "found_by", "focus"):
            own = [getattr(part, name) for part in parts]
            arrays[name] = None if any(a is None for a in own) else np.concatenate(own, axis=1)
        return dataclasses.replace(
            parts[0],
            picture=dataclasses.replace(first.picture, power=levels["power"]),
            cell_levels=Levels(**levels),
            echoes=by_bin([part.echoes for part in parts], np.nan),
            **arrays,  # type: ignore[arg-type]
        )
