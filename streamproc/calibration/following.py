"""Keeping a calibration fresh while the stream flows.

The stream is cut into blocks at fixed frame numbers. What is learnt from a block, in the
background, comes into force a fixed number of frames after its end. So results depend neither on
where batches are cut nor on how long the learning takes. The stream waits only if that is longer
than the lead, as in a replay at full speed.
"""

import dataclasses
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamproc.calibration.calibrator import Blocks, Calibrator
from streamproc.calibration.suitability import renewal_notice
from streamproc.detection.cancellation import Canceller
from streamproc.errors import StreamprocError
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Recalibration, Setup
from streamproc.model.messages.stream import Design
from streamproc.runtime.background import in_background
from streamproc.runtime.messages import Message, Notice

_BLOCK_SECONDS, _FEWEST_FRAMES = 1.0, 20
_LEAD_BLOCKS = 2
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 40  # to calibrate on
_FEWEST_CELLS = 1600
_SPREAD = 8  # a wide swath keeps a part of so many blocks, to show how long a target lasts


def precision_for(clutter: Clutter, design: Design) -> np.dtype:
    """The type in which to keep clutter. A named interference may be too strong for singles."""
    single = clutter.fits_single and not design.interference.size
    return np.dtype(np.complex64 if single else np.complex128)


def _block_frames(setup: Setup) -> tuple[int, int]:
    """Return the frame numbers in a block, and how many of them the radar sends.

    A block of bursts is a whole number of them, and so each block has as many frames.
    """
    stream = setup.stream
    if not (stream.dwell_pulses and stream.dwell_seconds and stream.duty < 1):
        length = max(round(_BLOCK_SECONDS / setup.frame_period), _FEWEST_FRAMES)
        return length, length
    dwell_frames = max(stream.dwell_pulses // setup.design.n_pulses, 1)
    by_clock = round(_BLOCK_SECONDS / stream.dwell_seconds)
    n_dwells = max(by_clock, math.ceil(_FEWEST_FRAMES / dwell_frames))
    return round(n_dwells * stream.dwell_seconds / setup.frame_period), n_dwells * dwell_frames


class _Update(NamedTuple):
    """What the calibrator made of one block."""

    calibration: Calibration | None = None
    notice: str | None = None


class Recalibrator:
    """Feeds the calibrator a stream's blocks, and puts each new calibration into the stream.

    `filtered` gives frames as they reach the normaliser.
    """

    def __init__(
        self,
        setup: Setup,
        calibrator: Calibrator,
        filtered: Callable[[list[Frames]], list[Frames]],
        most_frames: int,
        least_pfa: float,
        look_frames: int = 1,
    ) -> None:
        clutter, self._stream = setup.calibration.clutter, setup.stream
        assert clutter is not None
        self._kind = precision_for(clutter, setup.design)
        self._length, n_sent = _block_frames(setup)
        # Of each block, at its end. Of bursts it is at its start, since the end may be a pause.
        self._kept = min(n_sent, max(most_frames // _SPREAD, min(most_frames, _SPREAD)))
        if look_frames > 1:  # which need the frames in a row
            self._kept = min(n_sent, most_frames)
        most = min(most_frames // self._kept, _MOST_BLOCKS)
        cells = max(_FEWEST_CELLS, 0.5 / least_pfa, 0.25 * look_frames / least_pfa)
        cells += 2 * (look_frames - 1) * len(self._stream.bins)
        fewest = max(math.ceil(cells / len(self._stream.bins) / self._kept), _FEWEST_BLOCKS)
        calibrator.follow(setup.calibration, Blocks(self._kept, min(fewest, most), most))
        self._calibrator, self._filtered = calibrator, filtered
        self._canceller = Canceller(setup.calibration.fixed, setup.stream)
        self._has_fixed_echoes = setup.calibration.fixed is not None
        self._last_frame = setup.stream.n_frames or math.inf
        self._block: list[Frames] = []
        self._promised: deque[tuple[int, Future[_Update]]] = deque()  # each from some frame
        self._sent: deque[tuple[int, _Update]] = deque()
        self._refused = self.waiting = False
        self.n_calibrations = 0

    def __call__(self, messages: Iterable[Message | None]) -> Iterator[Message | None]:
        for message in messages:
            if isinstance(message, Frames):
                yield from self._frames(message)
            else:
                yield message

    def _frames(self, batch: Frames) -> Iterator[Message]:
        first = unsent = batch.span.first_frame
        length = self._length
        for low, high in batch.span.pieces(length):
            if self._block and self._block[0].span.first_frame // length < low // length:
                self._hand_in()  # a gap has cut it short
            yield from self._announce(low)
            while self._sent and self._sent[0][0] <= low:
                if low > unsent:
                    yield batch.part(slice(unsent - first, low - first))
                unsent, (_, (calibration, text)) = low, self._sent.popleft()
                self.n_calibrations += calibration is not None
                if text:
                    yield Notice(f"From frame {low}: {text}", minor=calibration is not None)
            if kept := self._to_keep(low, high):
                self._keep(batch.part(slice(kept.start - first, kept.stop - first)))
            if high % length == 0:
                self._hand_in()
        yield batch if unsent == first else batch.part(slice(unsent - first, None))

    def _to_keep(self, low: int, high: int) -> range:
        """Return those of some frames of one block that are to be learnt from."""
        if self._stream.duty < 1:
            n_held = sum(batch.span.n_frames for batch in self._block)
            return range(low, high)[: self._kept - n_held]
        return range(max(low, (low // self._length + 1) * self._length - self._kept), high)

    def _keep(self, frames: Frames) -> None:
        if not self._has_fixed_echoes:  # beside which single precision might lose the clutter
            frames = self._narrowed(frames)
        self._block.append(frames)

    def _narrowed(self, frames: Frames) -> Frames:
        with np.errstate(over="ignore"):
            samples = frames.samples.astype(self._kind, copy=False)
        return dataclasses.replace(frames, samples=samples)

    def _hand_in(self) -> None:
        batches, self._block = self._block, []
        number = batches[0].span.first_frame // self._length
        if (frame := (number + 1 + _LEAD_BLOCKS) * self._length) >= self._last_frame:
            return
        earlier = [future for _, future in self._promised][-1:]

        def in_turn() -> _Update:
            while earlier:
                earlier.pop().result()
            return self._update(batches)

        self._promised.append((frame, in_background(in_turn)))

    def _update(self, batches: list[Frames]) -> _Update:
        before = self._calibrator.calibration
        try:
            batches = self._filtered(batches)
            if self._has_fixed_echoes:
                batches = [self._narrowed(self._canceller(batch)) for batch in batches]
            after = self._calibrator.update(Clutter.of(self._stream, batches)) if batches else None
        except StreamprocError as error:
            told, self._refused = self._refused, True
            return _Update(notice=None if told else f"The calibration stays as it was. {error}")
        if not after:
            return _Update()
        self._refused = False
        return _Update(after, renewal_notice(before, after, self._calibrator.cause))

    def _announce(self, position: int) -> Iterator[Recalibration]:
        """Send on what has been learnt, and wait for what is due."""
        promised = self._promised
        while promised and (promised[0][0] <= position or promised[0][1].done()):
            frame, future = promised.popleft()
            self.waiting = True
            outcome, self.waiting = future.result(), False
            if any(outcome):
                self._sent.append((frame, outcome))
            if outcome.calibration:
                yield Recalibration(frame, outcome.calibration)
