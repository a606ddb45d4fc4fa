"""A source's frames as a resumed run needs them."""

import dataclasses
import itertools
from collections.abc import Iterator

from streamproc.io.sources.playback import Playback
from streamproc.io.storage.checkpoints import Resumption, Way
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.setup import Recalibration
from streamproc.model.stage import Source
from streamproc.runtime.messages import Batch, End, Message

Messages = Iterator[Message | None]


def repeats(source: Source) -> bool:
    """Whether it gives the same frames each time, as a live one does not."""
    return source.stream.n_frames is not None or isinstance(source, Playback)


def carried_on(messages: Messages, source: Source, resumed: Resumption, period: float) -> Messages:
    if resumed.way is Way.AGAIN:
        yield from _skipping(messages, [0, *resumed.positions])
        return
    later = (
        _skipping(messages, resumed.positions)
        if repeats(source)
        else _renumbered(messages, resumed, period)
    )
    for message in later:
        if isinstance(message, Batch):
            message = message.with_span(resumes=message.span.resumes + resumed.count)
        yield message


def _skipping(messages: Messages, positions: list[int]) -> Messages:
    """Batches are cut wherever an input of the sink stood, so that each can go on from there."""
    begun = not positions[0]
    for message in messages:
        if not isinstance(message, Batch):
            yield message if begun or isinstance(message, End | Recalibration) else None
            continue
        first, stop = message.span.first_frame, message.span.stop
        if not (begun := stop > positions[0]):
            yield None
        elif isinstance(message, Frames):
            cuts = sorted({first, stop, *(at for at in positions if first < at < stop)})
            for low, high in itertools.pairwise(cuts):
                if low >= positions[0]:
                    yield message.part(slice(low - first, high - first))
        else:
            yield message  # a later link's recording is cut as it was before


def _renumbered(messages: Messages, resumed: Resumption, period: float) -> Messages:
    """For a source that knows nothing of resuming, and so counts from the start again."""
    shift: int | None = None
    more_idle = 0
    for message in messages:
        if isinstance(message, Frames):
            span = message.span
            if shift is None:
                due = resumed.frame_at(span.epoch + span.first_frame * period, period)
                shift = due - span.first_frame if span.first_frame < resumed.unused_frame else 0
                more_idle = resumed.idle_at(due) - span.idle
            if shift:
                message = dataclasses.replace(
                    message,
                    truth=message.truth + (shift, 0, 0, 0, 0),  # noqa: RUF005
                ).with_span(
                    first_frame=span.first_frame + shift,
                    epoch=span.epoch - shift * period,
                    stretch=span.stretch + resumed.stretch + 1,
                    dwell=span.dwell + resumed.dwell,
                    idle=span.idle + more_idle,
                )
        elif isinstance(message, End):
            message = dataclasses.replace(message, n_frames=message.n_frames + (shift or 0))
        yield message
