"""What all messages share, and those that every stream has."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

KINDS: dict[str, type["Message"]] = {}


class Record:
    """A frozen dataclass of plain values and arrays. Its annotations check what a peer sends."""

    __pydantic_config__: ClassVar = {"arbitrary_types_allowed": True, "allow_inf_nan": False}


class Message(Record):
    """A record that travels by itself."""

    kind: ClassVar[str]
    # Whether it stays in force, so that a subscriber that has missed it must be told again.
    lasting: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS.setdefault(cls.kind, cls)


@dataclass(frozen=True)
class Span(Record):
    """Which frames a batch holds. Frames that were lost keep their numbers."""

    first_frame: int
    n_frames: int
    epoch: float = 0.0  # frame f starts at epoch + f × frame period, in UTC seconds
    stretch: int = 0  # rises when the producer restarts: a gap of unknown length
    arrived: float | None = None  # when the first frame's last pulse came in, on a paced stream
    resumes: int = 0  # rises when the run is resumed, and every stage has started afresh
    dwell: int = 0  # rises with each burst of pulses. All the frames of a span are of one.
    idle: int = 0  # how many of the earlier frame numbers fell between dwells, and so are not lost
    azimuths: tuple[float, ...] = ()  # of an antenna that turns, in the middle of each frame

    def __post_init__(self) -> None:
        if self.azimuths and len(self.azimuths) != self.n_frames:
            raise ValueError(f"there are {len(self.azimuths)} azimuths for {self.n_frames} frames")

    @property
    def stop(self) -> int:
        return self.first_frame + self.n_frames

    def part(self, frames: slice) -> "Span":
        """Return the span of some consecutive frames, which are given by their positions."""
        kept = range(self.first_frame, self.stop)[frames]
        azimuths = self.azimuths[frames]
        return replace(self, first_frame=kept.start, n_frames=len(kept), azimuths=azimuths)

    def pieces(self, length: int) -> Iterator[tuple[int, int]]:
        """The first frame and the stop of each piece, when it is cut at multiples of a length."""
        cuts = range((self.first_frame // length + 1) * length, self.stop, length)
        return itertools.pairwise([self.first_frame, *cuts, self.stop])

    def step_stops(self, length: int, earlier: "Span | None") -> list[int]:
        """Return the frames before which steps of some length end, among this span's.

        Steps end on multiples of the length. One that ends in the pause since the `earlier` span
        is made up after the first frame.
        """
        stops = [stop for _, stop in self.pieces(length) if stop % length == 0]
        if earlier and self.loses_nothing_since(earlier):
            is_overdue = earlier.stop // length < self.first_frame // length
            if is_overdue and stops[:1] != [self.first_frame + 1]:
                stops.insert(0, self.first_frame + 1)
        return stops

    def follows(self, earlier: "Span | None") -> bool:
        """Whether this continues `earlier` with no gap, and in the same dwell."""
        if earlier is None or not self.loses_nothing_since(earlier):
            return False
        return self.dwell == earlier.dwell and self.first_frame == earlier.stop

    def loses_nothing_since(self, earlier: "Span | None") -> bool:
        """Whether at most a pause between two dwells lies between `earlier` and this."""
        if earlier is None:
            return False
        unbroken = (self.stretch, self.resumes) == (earlier.stretch, earlier.resumes)
        return unbroken and self.first_frame - self.idle == earlier.stop - earlier.idle


@dataclass(frozen=True, eq=False)
class Batch(Message):
    # A lasting message that must come before the first batch of this type, and the advice for a
    # stage that leaves it out.
    follows: ClassVar[tuple[type[Message], str] | None] = None

    span: Span

    def completed(self, given: object) -> Self:
        """With whatever a plugin may leave out, from the message that it was given."""
        return self

    def with_span(self, **changes: Any) -> Self:
        return replace(self, span=replace(self.span, **changes))


class Opening(Message):
    """The first message of a stream: all that a stage must know before the first batch."""

    lasting = True

    @property
    def first_frame(self) -> int:
        """Frames before this one are no part of the stream, and so are not lost."""
        return 0

    @property
    def frame_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one frame of each array that a batch of this stream may carry."""
        return {}


@dataclass(frozen=True)
class Notice(Message):
    """Something that the operator should know."""

    kind = "notice"

    text: str
    stage: str = ""  # filled in by the chain, like the time
    time: float = 0.0
    minor: bool = False  # a matter of record, which a replay does not print


@dataclass(frozen=True)
class End(Message):
    """The stream has ended in order."""

    kind = "end"

    n_frames: int = 0  # how many the source numbered, lost ones included
    stopped: bool = False  # by the operator, before the source ran out


def as_messages(given: Any) -> Iterable[Message]:
    """What a stage has given, which may be one thing or nothing in place of several."""
    return [given] if isinstance(given, Message | np.ndarray) else given or ()  # type: ignore[list-item]


def expect(array: np.ndarray, name: str, kinds: str, *shape: int | None) -> None:
    """Check an array's kind of number and its shape. None stands for any length."""
    found = array.shape
    fits = array.dtype.kind in kinds and len(found) == len(shape)
    for axis, length in enumerate(shape):
        fits = fits and length in (None, found[axis])
    if not fits:
        raise ValueError(f"{name} is {array.dtype} {found}, which does not fit {shape}")
