"""The replayer: a recording as the source of a chain."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from streamproc import (
    Bins,
    Context,
    File,
    Frames,
    Notice,
    ReceiverSettings,
    Source,
    Span,
    Stream,
    StreamprocError,
)
from streamproc_replay.dead_bins import without_dead_bins
from streamproc_replay.metadata.timeline import Segment, between, from_even_pulses
from streamproc_replay.numbering import Run, numbered
from streamproc_replay.opening import companions
from streamproc_replay.options import CorrectionKind, ReadOptions
from streamproc_replay.receiver import liveness
from streamproc_replay.recording import Recording, open_recording

# When there is more clutter than may be kept, up to this many stretches of it stand for the whole.
_STRETCHES = 8
_FEWEST_FRAMES, _FEWEST_CELLS = 8, 8192  # in one of them
_LEAST_SECONDS = 10.0  # that a search calibrates on, to tell a lasting target from a burst
_READ_SAMPLES = 1 << 19  # at most, at once, however few of the bins are wanted
# Those of a turning antenna are many and short, to cover the circle.
_STRETCHES_OF_A_TURN = 64
_LEAST_DEGREES = 5.0  # in one of them
# The shares of the calibration's frames from which dead ones are passed over. Named tests keep
# their numbers wherever they can have any.
_DEAD_FRAMES = 0.25
_DEAD_FRAMES_IF_NAMED = 0.75
_NO_PHASE = (
    "The samples are real and there is no [compress], so each is taken for a range bin. A target "
    "then shows at two opposite Dopplers, and in every cycle of its pulse. Set compress.fmcw for a "
    "beat signal, or turn radio-frequency samples into I and Q first, as scipy.signal.hilbert does."
)


def _options(settings: ReadOptions, context: Context) -> ReadOptions:
    """The settings that were given, and those that follow from [compress]."""
    names = settings.model_fields_set & ReadOptions.model_fields.keys()
    given = {name: value for name in names if (value := getattr(settings, name)) is not None}
    if (waveform := context.waveform) and (step := waveform.range_step()):
        given["range_step"] = step
        if waveform.fmcw:
            given.setdefault("first_range", 0.0)
    if waveform and waveform.fmcw:
        given["real"] = True
    return ReadOptions.model_construct(**given)


def _round_the_circle(n_frames: int, kept: int, turn: float) -> list[range]:
    """Choose stretches of the first `n_frames` that are evenly spaced in time and in azimuth.

    They are, if they cover whole turns and their count has no factor in common with the turns'.
    """
    n_turns = int(n_frames / turn + 1e-3)
    covered = min(round(n_turns * turn), n_frames) or n_frames
    shortest = max(_FEWEST_FRAMES, math.ceil(turn * _LEAST_DEGREES / 360))
    count = min(max(kept // shortest, 1), _STRETCHES_OF_A_TURN)
    while n_turns and math.gcd(count, n_turns) > 1:
        count -= 1
    firsts = (index * covered // count for index in range(count))
    return [range(first, first + min(kept, covered) // count) for first in firsts]


class Replayer(Source):
    """Sends a recording in bounded memory, at full speed or paced."""

    gives = Frames

    class Settings(ReadOptions, ReceiverSettings):
        file: File = Field(description="the recording")
        correction: CorrectionKind | None = Field(  # type: ignore[assignment]
            default=None,
            description="'robust'; 'auto' for named tests, and 'raw' for arrays and chirps",
        )
        exclude_bins: Bins | None = Field(
            default=None, description="tested, but never train or calibrate; a known target's bins"
        )
        start: float = Field(default=0.0, ge=0, description="seconds into the recording")
        stop: float | None = Field(default=None, gt=0, description="likewise; its end if not given")
        speed: float | None = Field(default=None, gt=0, description="pace: 1 is real time")

    @classmethod
    def companions(cls, file: Path) -> list[Path]:
        """The other files that a recording is made of, whether or not they are there."""
        return companions(file)

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        waveform = context.waveform
        usual = "raw" if waveform else "robust" if context.searches else "auto"
        self._recording = recording = self._open(_options(settings, context), usual)
        self._name, self.primary_bin = Path(recording.name).name, recording.primary_bin
        self._n_pulses, self.speed = context.model.n_pulses, settings.speed
        # A replay prints only the first few: what looks wrong, and then an assumed PRF.
        notices = sorted(
            recording.notices,
            key=lambda text: (text not in recording.warnings, "--prf" not in text),
        )
        asides = []
        # Raw pulses are read whole, and their range bins are chosen after compression.
        wanted = None if waveform else settings.bins
        for chosen in (wanted, settings.exclude_bins):
            if chosen and chosen[-1] > recording.n_bins:
                raise StreamprocError(
                    f"{self._name} has bins 1 to {recording.n_bins}, not {chosen[-1]}."
                )
        if not (waveform or wanted):
            wanted = without_dead_bins(recording, context, notices)
        bins = np.array(wanted or range(1, recording.n_bins + 1))
        self._columns = bins - 1 if wanted else slice(None)
        excluded = settings.exclude_bins or ()
        if settings.exclude_bins is None and (excluded := recording.target_bins):
            notices.insert(
                0,
                f"Bins {recording.target} hold this file's known target: they are tested, "
                "but kept out of training and calibration. --exclude-bins none lets them in.",
            )
        if recording.raw and not waveform:
            notices.insert(0, "The file holds raw pulses. Describe their chirp in [compress].")
        is_real = all(channel.real for channel in recording.channels)
        if is_real and not waveform:
            notices.insert(0, _NO_PHASE)
        if recording.start_time is None:
            asides.append("The file gives no date: times count from 1970-01-01 00:00 UTC.")

        self._check_segments(asides)
        self._n_frames = n_numbers = 0
        for run in self._runs():
            self._n_frames += run.span.n_frames
            n_numbers = run.span.stop
        dwells, antenna = recording.dwells, recording.antenna
        self.notices, self.asides = tuple(notices), tuple(asides)
        ranges = recording.ranges[bins - 1]
        self.stream = Stream(
            self._name,
            recording.prf,
            bins,
            ranges,
            tuple(excluded),
            n_numbers,
            next(self._segments()).seconds,
            carrier=recording.carrier,
            turning=recording.turning,
            n_channels=recording.n_channels,
            element_spacing=recording.element_spacing,
            bearing=antenna.bearing,
            site=recording.site,
            assumed_ranges=recording.assumed_ranges,
            dated=recording.start_time is not None,
            real=is_real,
            dwell_pulses=dwells.pulses if dwells else None,
            dwell_seconds=dwells.seconds if dwells else None,
            rpm=antenna.rpm,
            beamwidth=settings.beamwidth if antenna.rpm else None,
            untimed_bursts=recording.untimed_bursts,
        )

    def _open(self, options: ReadOptions, usual: str) -> Recording:
        return open_recording(self.settings.file, options, usual)

    def _segments(self) -> Iterator[Segment]:
        """Yield those that were asked for. There may be too many bursts to keep a list of."""
        settings, recording = self.settings, self._recording
        segments = between(recording.segments, settings.start, settings.stop, recording.prf)
        if self.context.waveform and self.context.waveform.triangle:
            segments = from_even_pulses(segments, recording.prf)
        return segments

    def _check_segments(self, notices: list[str]) -> None:
        settings, recording = self.settings, self._recording
        n_segments = longest = spare = 0
        for segment in self._segments():
            n_segments += 1
            longest = max(longest, segment.stop - segment.first)
            spare += (segment.stop - segment.first) % self._n_pulses
        if not n_segments:
            duration = recording.seconds
            raise StreamprocError(
                f"There is nothing from {settings.start:g} s to {settings.stop or duration:g} s in "
                f"{self._name}, which lasts {duration:g} s."
            )
        if (dwells := recording.dwells) and dwells.pulses < self._n_pulses:
            raise StreamprocError(
                f"The dwells of {self._name} have {dwells.pulses} pulses, and a frame needs "
                f"{self._n_pulses}. Lower model.n_pulses to {dwells.pulses} or less."
            )
        if n_segments > 1 and longest < self._n_pulses:
            raise StreamprocError(
                f"{self._name} has no {self._n_pulses} pulses in a row without a gap, "
                "which a frame needs. Lower model.n_pulses, or give the true PRF with --prf."
            )
        if spare:
            where = "at the ends of dwells" if dwells else "beside gaps"
            which = f"{spare} pulses {where}" if n_segments > 1 else f"The last {spare} pulses"
            notices.append(f"{which} do not fill a frame, and are left out.")

    def _runs(self) -> Iterator[Run]:
        recording = self._recording
        dwell_pulses = recording.dwells.pulses if recording.dwells else 0
        start_time = recording.start_time or 0.0
        return numbered(self._segments(), self._n_pulses, recording.prf, start_time, dwell_pulses)

    def _frames(self, stretches: Iterable[range], batch_frames: int) -> Iterator[Frames]:
        """Read rising stretches of the frames that there are, not counting those in gaps."""
        recording = self._recording
        most = max(_READ_SAMPLES // (self._n_pulses * recording.n_channels * recording.n_bins), 1)
        step = min(batch_frames, most)
        runs = self._runs()
        run, n_before = next(runs, None), 0
        for stretch in stretches:
            position = stretch.start
            while run and position < stretch.stop:
                first = position - n_before
                if first >= run.span.n_frames:
                    n_before += run.span.n_frames
                    run = next(runs, None)
                    continue
                count = min(step, run.span.n_frames - first, stretch.stop - position)
                pulse = run.pulse + first * self._n_pulses
                yield self._batch(pulse, self._span(run, first, count))
                position += count

    def _span(self, run: Run, first: int, count: int) -> Span:
        """Return that of some frames of a run, with their azimuths if the antenna turns."""
        span = run.span.part(slice(first, first + count))
        if (azimuths := self._recording.antenna.azimuths) is None:
            return span
        middles = (first + np.arange(count) + 0.5) * self._n_pulses - 0.5
        degrees = azimuths(run.seconds + middles / self._recording.prf)
        return replace(span, azimuths=tuple((degrees.round(9) % 360).tolist()))

    def _batch(self, pulse: int, span: Span) -> Frames:
        count, gains = span.n_frames, self._recording.gains
        samples, marks = (
            part[..., self._columns]
            .reshape(count, self._n_pulses, self.stream.n_channels, -1)
            .swapaxes(1, 2)
            .reshape(count, self.stream.n_channels * self._n_pulses, -1)
            for part in self._recording.read_marked(pulse, pulse + count * self._n_pulses)
        )
        return Frames(
            span,
            samples,
            clipped=np.asarray(marks.any(axis=1)) if marks.any() else None,
            gains=None if gains is None else np.tile(gains[self._columns], (count, 1)),
        )

    def read(self, batch_frames: int) -> Iterator[Frames]:
        return self._frames([range(self._n_frames)], batch_frames)

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Frames | Notice]:
        stream = self.stream
        period = self._n_pulses / stream.prf  # the seconds of the clock for each frame
        if stream.dwell_pulses and stream.dwell_seconds:
            period = stream.dwell_seconds / (stream.dwell_pulses // self._n_pulses)
        turn = 60 / abs(stream.rpm) / period if stream.rpm else 0.0  # in frames
        quarter = self._n_frames // 4
        least = max(_LEAST_SECONDS / period * self.context.searches, math.ceil(turn))
        n_frames = round(min(seconds / period if seconds else max(quarter, least), self._n_frames))
        live = self._past_dead_frames(n_frames)
        if live is not None:
            n_frames = len(live)
            yield Notice(
                f"The receiver is dead for {(live[-1] + 1 - n_frames) * period:g} s of the first "
                f"{(live[-1] + 1) * period:g} s that are read. The calibration passes over that."
            )
        kept = min(n_frames, most_frames)
        part = {quarter: "the first quarter", self._n_frames: "all"}.get(n_frames, "the start")
        if live is not None:
            part = "the first live frames"
        yield Notice(
            f"Calibrating on {part} of what is read ({n_frames * period:g} s"
            + (f", of which {kept} frames are kept)." if kept < n_frames else ")."),
            minor=True,
        )
        if kept == n_frames:
            stretches = [range(kept)]
        elif turn:
            stretches = _round_the_circle(n_frames, kept, turn)
        else:
            stretches = self._along_the_clock(n_frames, kept)
        if live is not None:
            stretches = list(liveness.among(live, stretches))
        yield from self._frames(stretches, kept)

    def _past_dead_frames(self, n_frames: int) -> np.ndarray | None:
        """Return the positions of the first `n_frames` live frames, if many others are dead."""
        if not (n_frames and liveness.has_dead_stretches(self._recording)):
            return None
        n_live_bins = int(liveness.live_bins(self._recording)[self._columns].sum())
        batches = self._frames([range(self._n_frames)], n_frames)
        live = liveness.live_frames(batches, n_live_bins, n_frames)
        n_early = int((live < n_frames).sum())
        least = _DEAD_FRAMES if self.context.searches else _DEAD_FRAMES_IF_NAMED
        return live if len(live) > n_early and 1 - n_early / n_frames >= least else None

    def _along_the_clock(self, n_frames: int, kept: int) -> list[range]:
        """Choose a few long stretches of the first `n_frames`, with `kept` frames in all."""
        shortest = 500  # frames; the named tests' numbers rest on this
        if self.context.searches:
            shortest = max(_FEWEST_FRAMES, _FEWEST_CELLS // len(self.stream.bins))
        shortest = max(shortest, 8 * self.look_frames)
        count = min(max(kept // shortest, 1), _STRETCHES)
        firsts = range(0, n_frames // count * count, n_frames // count)
        return [range(first, first + kept // count) for first in firsts]

    def close(self) -> None:
        self._recording.close()
