"""What a stage is. The runtime, or a plain loop, calls its methods and carries what they yield."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from streamproc import registry
from streamproc.errors import StreamprocError
from streamproc.model.lead_in import LeadIn
from streamproc.model.messages.batches import Frames, Scores
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.messages.stream import Stream
from streamproc.model.settings import ModelSettings
from streamproc.model.waveform import Waveform
from streamproc.runtime.messages import Batch, Message, Opening, as_messages
from streamproc.runtime.nodes import Node, Part
from streamproc.settings import Settings as BaseSettings

if TYPE_CHECKING:
    from streamproc.io.storage.checkpoints import Resumption
    from streamproc.io.storage.space import Bound


@dataclass(frozen=True)
class Context:
    """A stage's place in its run."""

    name: str
    model: ModelSettings
    folder: Path = Path()  # where the run's files go
    inputs: tuple[str, ...] = ()  # the stages it listens to
    searches: bool = False  # whether the tests are left to the chain
    # For a user's stage before a detector: puts a calibration's clutter through a copy of it.
    carry: Callable[[Calibration], Calibration] | None = None
    followers_learn: bool = False  # whether a later stage calibrates itself on this one's output
    provenance: str = "{}"  # how the run was set up, as text to store beside its results
    start_timeout: float = 120.0
    bound: "Bound | None" = None  # on the disk that the run's files may take
    resumed: "Resumption | None" = None  # where the run stood, if it is being resumed
    state_file: Path | None = None  # for what it must know if the run is resumed later
    # For each input whose plots it takes, the stage that extracts them on the way.
    through: dict[str, str] = field(default_factory=dict)
    waveform: Waveform | None = None  # if the source's samples are raw, and will be compressed
    # The settings of all the chain's stages, by their type.
    peers: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    stored_calibration: Callable[[], Calibration] | None = None  # reads calibration.file, if given


class Plugin(Part):
    """What stages and sources share."""

    plugin_kind = "stage"
    Settings: ClassVar[type[BaseSettings]] = BaseSettings

    def __init__(self, settings: Any, context: Context) -> None:
        self.settings, self.context = settings, context


@dataclass
class _Upstream:
    setup: Setup
    coming: list[Recalibration] = field(default_factory=list)
    renewed: bool = False


class Stage(Plugin, Node):
    """Subclass this, set `takes` and `gives`, and write `process`."""

    many_inputs: ClassVar[bool] = False
    narrows: ClassVar[bool] = False  # whether it passes on only a part of the swath
    learns: ClassVar[bool] = False  # whether it needs Armed.on_clutter

    setup: Setup

    def senders(self) -> tuple[str, ...]:
        return tuple(self.context.through.get(name, name) for name in self.context.inputs)

    def _check_stream(self, stream: Stream) -> None:
        """Refuse a stream before the run starts, and so before any warm-up."""

    def start(self, setup: Setup) -> Iterable[Message]:
        """Get ready for a stream, or refuse it. What is yielded goes on, the setup first."""
        yield setup

    def process(self, batch: Any) -> Iterable[Message] | None:
        """Yield what a batch becomes. A batch is shared with other stages: do not change it."""
        raise StreamprocError(f"{type(self).__name__} must define process(batch).")

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        """Any message from any input. What is neither setup nor data is passed on."""
        if isinstance(message, Opening):
            self.setup = message  # type: ignore[assignment]
            return self.start(self.setup)
        if not isinstance(message, Batch):
            return [message]
        return () if (outputs := self.process(message)) is None else outputs

    def _receive(self, message: Message, sender: str) -> Iterable[Message]:
        sender = next((own for own, via in self.context.through.items() if via == sender), sender)
        resumed = self.context.resumed
        if self.gives or not (resumed and resumed.lead_in):
            return self._take(message, sender)
        lead_ins: dict[str, LeadIn] = vars(self).setdefault("_stage_lead_ins", {})
        shown = lead_ins.setdefault(sender, LeadIn(resumed.lead_in))(message)
        return [output for each in shown for output in as_messages(self._take(each, sender))]

    def _take(self, message: Message, sender: str) -> Iterable[Message]:
        """Keep `setup` up to date with the calibration that is in force for each batch."""
        if isinstance(message, Setup | Recalibration) and self.context.carry:
            message = replace(message, calibration=self.context.carry(message.calibration))
        inputs: dict[str, _Upstream] = vars(self).setdefault("_stage_inputs", {})
        if isinstance(message, Setup):
            inputs[sender] = _Upstream(message)
        elif isinstance(message, Recalibration) and sender in inputs:
            # It replaces any that was to come later, as when a recorded run was resumed.
            coming = inputs[sender].coming
            coming[:] = [*(own for own in coming if own.first_frame < message.first_frame), message]
        elif isinstance(message, Batch) and (own := inputs.get(sender)):
            while own.coming and own.coming[0].first_frame <= message.span.first_frame:
                own.setup, own.renewed = own.coming.pop(0).applied_to(own.setup), True
            if any(other.renewed for other in inputs.values()):
                self.setup = own.setup
        return self.handle(message, sender)

    def reports(self, scores: Scores) -> list[dict[str, Any]]:
        """A batch's crossings merged into one report for each target, as in detections.csv."""
        merge = registry.load("stage", "merge")
        return merge.rows_from(scores.completed(None), self.setup, self.context.inputs[0])

    def files(self) -> list[Path]:
        """The files that it will make, which must not be there yet."""
        return []


class Source(Plugin):
    """The first stage of a chain. Subclass this, set `stream` in `__init__`, and write `read`."""

    gives: ClassVar[type[Batch] | None] = Frames

    stream: Stream
    notices: tuple[str, ...] = ()  # what it had to assume
    asides: tuple[str, ...] = ()  # the same, where that is only a matter of record
    primary_bin: int | None = None  # of a target that is known to be in it
    speed: float | None = None  # pace it at this multiple of real time
    recorded_setup: Setup | None = None  # where the source brings its own calibration
    fault: str | None = None  # why it has blanked its latest frames, if it has
    blind = False  # set before read_clutter: whether targets in the clutter will be left out
    look_frames = 1  # likewise: how many frames in a row one test needs

    def read(self, batch_frames: int) -> Iterator[Message | None]:
        """Batches of about that many frames, and notices. None says that nothing has come."""
        raise StreamprocError(f"{type(self).__name__} must define read(batch_frames).")

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Message] | None:
        """Frames to calibrate on, or None if the chain must warm up on the stream itself."""
        return None

    def wind_down(self) -> bool:
        """The operator has asked to stop. True if `read` will now end by itself, and soon."""
        return False
