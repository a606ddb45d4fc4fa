"""The compound-Gaussian normaliser."""

from collections.abc import Iterable

from pydantic import Field

from streamproc import settings
from streamproc.contract import Stage
from streamproc.detection.normalising import normalised
from streamproc.errors import StreamprocError
from streamproc.flow.messages import Message
from streamproc.messages.batches import Frames, Snapshots
from streamproc.messages.setup import Setup
from streamproc.messages.stream import Normalisation


class Normalise(Stage):
    """Projects out the interference and divides each snapshot by its texture."""

    takes, gives = Frames, Snapshots

    class Settings(settings.Settings):
        method: Normalisation = Field(
            default="whitened",
            description="divide by √(zᴴΣ₀⁻¹z / n) ('whitened'), by √(zᴴz / n) ('power'), or 'none'",
        )

    def start(self, setup: Setup) -> Iterable[Message]:
        if setup.design.normalisation != self.settings.method:
            raise StreamprocError(
                f"{self.context.name}.method is '{self.settings.method}', and the stream was "
                f"calibrated for '{setup.design.normalisation}'. A chain has one normalisation."
            )
        yield setup

    def process(self, batch: Frames) -> Iterable[Message]:
        yield normalised(batch, self.setup)
