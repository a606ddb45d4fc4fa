"""The one builder of graphs: a run's own, and the spare copies that rehearse and calibrate."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from streamproc.runtime.graph import Graph, blaming, refusing
from streamproc.runtime.messages import Batch, Message, Notice, Opening
from streamproc.runtime.nodes import Feed, Node


@contextlib.contextmanager
def naming_bugs(stage: str) -> Iterator[None]:
    """A refusal or a missing file speaks for itself. A plugin's bug is told with its line."""
    try:
        yield
    except (StreamprocError, OSError, MemoryError):
        raise
    except Exception:
        with blaming(stage):
            raise


def build(specs: Iterable[StageSpec], context_of: Callable[[StageSpec], Context]) -> dict[str, Any]:
    """The stages or sources of some specs, by name."""
    made = {}
    for spec in specs:
        with naming_bugs(spec.name):
            made[spec.name] = spec.plugin(spec.settings, context_of(spec))
    return made


class TappedGraph(Graph):
    """A graph that keeps the batches of one of its parts."""

    def __init__(
        self,
        stages: dict[str, Node],
        tapped: str,
        head: Feed | None = None,
        tell: Callable[[Notice], None] = lambda notice: None,
    ) -> None:
        self._kept = kept = list[Any]()

        def keep(sender: str, message: Message) -> None:
            if sender == tapped and isinstance(message, Batch):
                kept.append(message)

        super().__init__(stages, head, keep, tell)

    def drain(self) -> list[Any]:
        """Those that have come since the last call."""
        batches, self._kept[:] = list(self._kept), []
        return batches

    def __call__(self, messages: Iterable[Message]) -> list[Any]:
        """Send messages in as the source's, and drain."""
        with refusing():
            for message in messages:
                self.push("source", message)
        return self.drain()


@contextlib.contextmanager
def spare(
    specs: Sequence[StageSpec], context_of: Callable[[StageSpec], Context]
) -> Iterator[TappedGraph]:
    """Open copies of some stages, tapped at the last. Their files go to a scratch folder."""
    with tempfile.TemporaryDirectory() as scratch:
        stages = build(
            specs,
            lambda own: dataclasses.replace(context_of(own), folder=Path(scratch), state_file=None),
        )
        with contextlib.closing(TappedGraph(stages, next(reversed(stages), "source"))) as graph:
            graph.open()
            yield graph


@contextlib.contextmanager
def in_a_row(
    specs: Sequence[StageSpec], model: ModelSettings, opening: Opening
) -> Iterator[TappedGraph]:
    """Spare copies, started, of which each listens to the one before."""
    names = [spec.name for spec in specs]
    before = dict(zip(names, ["source", *names], strict=False))
    with spare(specs, lambda spec: Context(spec.name, model, inputs=(before[spec.name],))) as graph:
        graph([opening])
        yield graph


def filtered(
    specs: Sequence[StageSpec], model: ModelSettings, outline: Outline, batches: list[Frames]
) -> list[Frames]:
    """Frames as they reach the normaliser, behind those of some stages that come before it."""
    if not (filters := [own for own in specs if own.gives is Frames and not own.plugin.narrows]):
        return batches
    with in_a_row(filters, model, outline) as graph:
        return graph(batches)


def reshapes(spec: StageSpec) -> bool:
    """Whether it is a user's stage between the normaliser and a detector."""
    return spec.gives in (Snapshots, Windows) and spec.plugin not in (Normalise, Training)


def carried(
    specs: Sequence[StageSpec], model: ModelSettings, calibration: Calibration
) -> Calibration:
    """A calibration whose clutter has been through the user's stages among some."""
    for spec in filter(reshapes, specs) if (clutter := calibration.clutter) else ():
        assert clutter is not None
        with in_a_row([spec], model, Setup(clutter.stream, calibration)) as graph:
            batches = graph(clutter_as(spec.plugin.takes, calibration))
        if not batches:
            raise StreamprocError(f"[{spec.name}] gave nothing for the calibration's clutter.")
        route = f"{calibration.route}{spec.plugin.__qualname__}({spec.settings}) "
        calibration = calibration.carrying(batches, route)
    return calibration
