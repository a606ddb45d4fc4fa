"""Frames sent through spare copies of a run's own stages, for calibration and for studies."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from streamproc.chain.wiring import StageSpec
from streamproc.detection.clutter import clutter_as
from streamproc.detection.normalisation import Normalise
from streamproc.detection.training import Training
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames, Snapshots, Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Outline, Setup
from streamproc.model.settings import ModelSettings
from streamproc.model.stage import Context
from streamproc.runtime.graph import Graph, refusing
from streamproc.runtime.messages import Batch, Message, Opening


class Line:
    """Some stages in a row, open and started."""

    def __init__(self, specs: Sequence[StageSpec], model: ModelSettings, folder: Path) -> None:
        senders = ["source", *(spec.name for spec in specs)]
        stages = {
            spec.name: spec.plugin(spec.settings, Context(spec.name, model, folder, (sender,)))
            for spec, sender in zip(specs, senders, strict=False)
        }
        self._last, self._out = senders[-1], list[Message]()
        self.graph = Graph(stages, emit=self._keep)

    def _keep(self, sender: str, message: Message) -> None:
        if sender == self._last and isinstance(message, Batch):
            self._out.append(message)

    def __call__(self, messages: Iterable[Message]) -> list[Any]:
        """The batches that come out at the far end."""
        with refusing():
            for message in messages:
                self.graph.push("source", message)
        out, self._out = self._out, []
        return out


@contextlib.contextmanager
def started(specs: Sequence[StageSpec], model: ModelSettings, opening: Opening) -> Iterator[Line]:
    """Any files that the stages write go to a scratch folder."""
    with tempfile.TemporaryDirectory() as scratch:
        line = Line(specs, model, Path(scratch))
        with contextlib.closing(line.graph):
            line.graph.open()
            line([opening])
            yield line
        del line.graph  # they refer to each other, and would keep a calibration's clutter alive


def filtered(
    specs: Sequence[StageSpec], model: ModelSettings, outline: Outline, batches: list[Frames]
) -> list[Frames]:
    """Frames as they reach the normaliser, behind those of some stages that come before it."""
    if not (filters := [own for own in specs if own.gives is Frames and not own.plugin.narrows]):
        return batches
    with started(filters, model, outline) as line:
        return line(batches)


def reshapes(spec: StageSpec) -> bool:
    """Whether it is a user's stage between the normaliser and a detector."""
    return spec.gives in (Snapshots, Windows) and spec.plugin not in (Normalise, Training)


def carried(
    specs: Sequence[StageSpec], model: ModelSettings, calibration: Calibration
) -> Calibration:
    """A calibration whose clutter has been through the user's stages among some."""
    for spec in filter(reshapes, specs) if (clutter := calibration.clutter) else ():
        assert clutter is not None
        with started([spec], model, Setup(clutter.stream, calibration)) as line:
            batches = line(clutter_as(spec.plugin.takes, calibration))
        if not batches:
            raise StreamprocError(f"[{spec.name}] gave nothing for the calibration's clutter.")
        route = f"{calibration.route}{spec.plugin.__qualname__}({spec.settings}) "
        calibration = calibration.carrying(batches, route)
    return calibration
