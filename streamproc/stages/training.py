"""The sliding training window."""

from collections.abc import Iterable

from pydantic import Field

from streamproc import settings
from streamproc.contract import Stage
from streamproc.detection.training import Trainer
from streamproc.errors import StreamprocError
from streamproc.flow.messages import Message
from streamproc.messages.batches import Snapshots, Windows
from streamproc.messages.setup import Setup
from streamproc.messages.stream import Estimator


class Training(Stage):
    """Gives each window its training cells, whose scatter matrix the detector sums."""

    takes, gives = Snapshots, Windows

    class Settings(settings.Settings):
        estimator: Estimator = Field(default="scm", description="'scm', 'nscm' or 'fixed-point'")

    def start(self, setup: Setup) -> Iterable[Message]:
        if setup.design.estimator != (estimator := self.settings.estimator):
            raise StreamprocError(
                f"{self.context.name}.estimator is '{estimator}', and the stream was calibrated "
                f"for '{setup.design.estimator}'. A chain has one estimator."
            )
        self._trainer = Trainer(setup)
        yield setup

    def process(self, batch: Snapshots) -> Iterable[Message]:
        yield self._trainer(batch, self.setup)
