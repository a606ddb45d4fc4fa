"""Crossings merged into reports, for any stage that takes those."""

from collections.abc import Iterable

from streamproc.model.messages.batches import Scores
from streamproc.model.messages.outside import Detections
from streamproc.model.stage import Stage
from streamproc.runtime.messages import Message


class Merge(Stage):
    """Gives the rows that the sink writes to detections.csv. A batch with none is sent too."""

    takes, gives = Scores, Detections

    def process(self, batch: Scores) -> Iterable[Message]:
        yield Detections(batch.span, self.reports(batch))
