"""What the bundled sources of evidence have in common."""

from collections.abc import Iterable

from pydantic import Field

from streamproc import settings
from streamproc.model.messages.events import Armed
from streamproc.model.messages.plots import Plots
from streamproc.model.messages.setup import Setup
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Batch, Message, Span


class EvidenceSettings(settings.Settings):
    enabled: bool = Field(default=True, description="false leaves this evidence out")


class EvidenceStage(Stage):
    """A stage that gives plots, and starts afresh wherever the run that it replays did."""

    gives = Plots
    Settings = EvidenceSettings
    _previous: Span | None = None
    after_loss = True  # whether more than a pause lies before the batch that is being weighed

    def start(self, setup: Setup) -> Iterable[Message]:
        self.restart()
        yield setup

    def restart(self) -> None:
        """Forget all that has been learnt of the stream."""
        raise NotImplementedError

    def arm(self, armed: Armed) -> Iterable[Message]:
        """Take note of the detector in force, and yield any notices."""
        return ()

    def weigh(self, batch: Batch, after_gap: bool) -> Iterable[Message]:
        """Yield a batch's plots. `after_gap` says that a gap or a pause lies just before it."""
        raise NotImplementedError

    def handle(self, message: Message, sender: str) -> Iterable[Message]:
        if isinstance(message, Armed):
            return self.arm(message)
        return super().handle(message, sender)

    def process(self, batch: Batch) -> Iterable[Message]:
        previous = self._previous
        self._previous = batch.span
        if previous and previous.resumes != batch.span.resumes:
            self.restart()
        self.after_loss = not batch.span.loses_nothing_since(previous)
        return self.weigh(batch, after_gap=not batch.span.follows(previous))
