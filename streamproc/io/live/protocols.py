"""A producer's messages as numbered pulses of every range bin, whichever way it speaks."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamproc.arrays import Array
from streamproc.io.live import gnuradio
from streamproc.io.live.demultiplexing import Demultiplexer
from streamproc.io.live.gnuradio import Stamp
from streamproc.io.live.items import ItemType, Plausibility, as_samples
from streamproc.io.live.pauses import Rhythm
from streamproc.io.live.radio import RadioClock
from streamproc.model.messages.outside import Pulses
from streamproc.runtime import wire
from streamproc.runtime.codec import BadMessage
from streamproc.runtime.messages import End, Message, Notice


class Restart(Message):
    """The pulses that follow do not continue the count of those before."""

    def __init__(self, producer: str | None = None) -> None:
        self.producer = producer


class OwnProtocol:
    """streamproc's wire format."""

    doubt = None  # its messages name their type of sample
    carrier = None

    def __init__(self, n_bins: int, n_channels: int = 1) -> None:
        self._n_bins, self._n_channels = n_bins, n_channels
        self._stream: str | None = None
        self._has_azimuths = False

    def decode(self, parts: Sequence[Any]) -> Iterator[Message]:
        if len(parts) == 1:
            raise BadMessage("it has no header. For GNU Radio, set source.protocol = 'gnuradio'")
        message, stream, _, _ = wire.decode(parts)
        if not isinstance(message, Pulses | End):
            raise BadMessage(f"it holds {message.kind}, and a producer sends pulses")
        if isinstance(message, Pulses):
            self._check_shape(*(1, *message.samples.shape[1:])[-2:])
            self._check_azimuths(message)
        if stream != self._stream:
            self._stream = stream
            yield Restart(stream)
        yield message

    def _check_azimuths(self, pulses: Pulses) -> None:
        if pulses.azimuths is not None:
            self._has_azimuths = True
        elif self._has_azimuths and len(pulses.samples):
            raise BadMessage("it has no azimuths, and earlier messages had them")

    def _check_shape(self, n_channels: int, n_bins: int) -> None:
        if n_channels != self._n_channels:
            raise BadMessage(
                f"it has {n_channels} channel{'s' * (n_channels != 1)}, and source.n_channels is "
                f"{self._n_channels}"
            )
        if n_bins != self._n_bins:
            raise BadMessage(f"it has {n_bins} range bins, and source.n_bins is {self._n_bins}")

    def interrupted(self) -> None:
        """Its messages carry their own count, so a broken connection hides nothing."""


class GnuRadioProtocol:
    """A flat run of samples, bin after bin and pulse after pulse, cut anywhere.

    With tags, a message's item index shows gaps and where a pulse begins. Without, they can only
    be assumed. Positions count numbers, of which a sample has two if their type is real.
    """

    def __init__(
        self,
        n_bins: int,
        vector_length: int,
        item_type: ItemType = "complex64",
        prf: float = 1.0,
        carrier: float | None = None,
        rhythm: Rhythm | None = None,
        n_channels: int = 1,
    ) -> None:
        """`n_bins` counts the samples of a pulse in all the channels."""
        self.carrier = carrier  # or else the radio's, once it has said
        self._n_bins, self._vector_length, self._prf = n_bins, vector_length, prf
        self._item_type, self._plausibility = item_type, Plausibility(item_type)
        self._per_sample = 1 if np.dtype(item_type).kind == "c" else 2
        self._per_pulse = self._per_sample * n_bins
        self._next: int | None = None  # the position of the next number
        self._before_gap: int | None = None  # what that was before the index last jumped
        self._held = np.empty(0, item_type)  # the start of an unfinished pulse
        self._tagged = False
        self._latest = (0, 0)  # the index and length of the latest tagged message
        self._rhythm = rhythm
        self._radio = RadioClock(n_bins, prf, rhythm)
        self._n_channels = n_channels
        self._demultiplexer: Demultiplexer | None = None  # if the radio's tags are of one channel
        self._early_stamps: list[Stamp] = []  # of samples that the demultiplexer still holds

    @property
    def doubt(self) -> str | None:
        """Why the items seem to be of another type, if they do."""
        return self._plausibility.doubt

    def decode(self, parts: Sequence[Any]) -> Iterator[Message]:
        try:
            items = gnuradio.decode(parts, self._item_type)
        except BadMessage:
            self.interrupted()
            raise
        doubted = self.doubt
        self._plausibility.look(items.samples)
        if self.doubt and not doubted:
            yield Notice(self.doubt)
        self._tagged = items.first_item is not None
        if items.first_item is not None:
            yield from self._tagged_pulses(items, items.first_item)
            return
        if self._next is None:
            yield Restart()
            yield Notice(self._untagged_warning())
        yield from self._pulses(self._next or 0, items.samples)

    def _tagged_pulses(self, items: gnuradio.Items, first_item: int) -> Iterator[Message]:
        """The message is cut at each of the radio's times, since a gap may lie before it."""
        numbers = items.samples
        yield from self._learn_vector_length(first_item, len(numbers))
        first, done = first_item * self._vector_length, 0
        if first >= 2**61:
            raise BadMessage(f"its item index, {first_item}, is too large")
        rate, stamps = items.rate, items.stamps
        if rate and not (self._demultiplexer or self._radio.is_set):
            self._demultiplexer = self._demultiplexer_for(rate)
        if self._demultiplexer:
            first, numbers = self._demultiplexer(first, numbers)
            stamps = self._interleaved(self._demultiplexer, stamps, first, first + len(numbers))
            rate = rate and rate * self._n_channels
        if self._next is not None and (position := self._position(first)) != self._next:
            if position > self._next:
                self._before_gap = self._next
            elif position < (self._before_gap or self._next):  # or else that gap was a wrong index
                self._next = self._before_gap = None
                self._radio = RadioClock(self._n_bins, self._prf, self._rhythm)
                yield Restart()
        if rate is not None:
            yield from self._radio.take_rate(rate)
        if items.frequency and not self.carrier:
            self.carrier = items.frequency
            yield Notice(
                f"The radio's rx_freq is {self.carrier / 1e9:g} GHz, which a run that warms up "
                "takes for the carrier. To say otherwise, or with a calibration.file, set "
                "source.carrier."
            )
        for stamp in stamps:
            cut = stamp.item * self._per_item - first
            if not 0 <= cut < len(numbers):
                continue
            if cut > done:
                yield from self._pulses(self._position(first + done), numbers[done:cut])
            if self._next is not None and not self._radio.is_set:
                yield Restart()
                yield Notice(
                    "The radio may have overflowed, and its first rx_time was missed, so range "
                    "alignment cannot be checked. Start the chain before the flowgraph."
                )
            yield from self._radio.take_stamp(stamp, self._per_item / self._per_sample)
            done = cut
        if len(numbers) or not self._demultiplexer:
            yield from self._pulses(self._position(first + done), numbers[done:])

    def _demultiplexer_for(self, rate: float) -> Demultiplexer | None:
        """Return one if a radio's rate is that of each of several channels."""
        n_bins = self._n_bins // self._n_channels
        if self._n_channels == 1 or not math.isclose(rate, n_bins * self._prf, rel_tol=0.01):
            return None
        return Demultiplexer(self._n_channels, n_bins, self._per_sample)

    @property
    def _per_item(self) -> int:
        """The numbers from one place that a stamp can have to the next."""
        if not self._demultiplexer:
            return self._vector_length
        of_each_channel = max(self._vector_length, self._per_sample) * self._n_channels
        return min(of_each_channel, self._per_pulse)

    def _interleaved(
        self, demultiplexer: Demultiplexer, stamps: list[Stamp], first: int, stop: int
    ) -> list[Stamp]:
        """Return the stamps of some interleaved numbers, and keep those of the block after them."""
        placed = set(self._early_stamps)  # Each channel may bring the same one.
        for stamp in stamps:
            sample = demultiplexer.sample_at(stamp.item * self._vector_length)
            position = sample * self._n_channels * self._per_sample
            placed.add(stamp._replace(item=position // self._per_item))
        self._early_stamps = [
            stamp for stamp in placed if 0 <= stamp.item * self._per_item - stop < self._per_pulse
        ]
        return sorted(stamp for stamp in placed if first <= stamp.item * self._per_item < stop)

    def _position(self, index: int) -> int:
        return index + self._radio.lost * self._per_sample

    def _pulses(self, first: int, numbers: Array) -> Iterator[Pulses]:
        size = self._per_pulse
        if first == self._next:
            first, numbers = first - len(self._held), np.concatenate([self._held, numbers])
        self._next = first + len(numbers)

        first_pulse = -(-first // size)
        skip, count = first_pulse * size - first, self._next // size - first_pulse
        self._held = numbers[skip + max(count, 0) * size :].copy()
        if count > 0:
            whole = as_samples(numbers[skip : skip + count * size])
            if self._demultiplexer:
                whole = whole.reshape(count, -1, self._n_channels).swapaxes(1, 2)
            per_item = self._per_item / self._per_sample
            time = self._radio.time_of(first_pulse * self._n_bins, per_item)
            yield Pulses(first_pulse, whole.reshape(count, self._n_bins), time)

    def _learn_vector_length(self, first_item: int, n_samples: int) -> Iterator[Notice]:
        """An index counts items, so one that rises by a fraction of the samples betrays vectors."""
        (item_before, samples_before), self._latest = self._latest, (first_item, n_samples)
        n_items = first_item - item_before
        if (
            self._vector_length == 1
            and 0 < n_items < samples_before
            and not samples_before % n_items
        ):
            self._vector_length = samples_before // n_items
            yield Notice(
                f"The sink's items are vectors of {self._vector_length} values. Set "
                "source.vector_length to that, or its first message may be misaligned."
            )

    def _untagged_warning(self) -> str:
        aligned = self._vector_length % self._per_pulse == 0
        return (
            "The stream has no tags, so pulses that the sink drops cannot be seen"
            + (
                ""
                if aligned
                else ", and range alignment cannot be checked: bin 1 is taken to come first"
            )
            + ". Set pass_tags on the sink."
        )

    def interrupted(self) -> None:
        """Without tags, nothing says how much was lost, so the count starts again."""
        if not self._tagged:
            self._next = None
