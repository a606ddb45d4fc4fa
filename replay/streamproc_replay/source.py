"""The replayer: a recording as the source of a chain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from streamproc import Bins, Context, File, Frames, Notice, Source, Span, Stream, StreamprocError
from streamproc.model.receiver import ReceiverSettings
from streamproc_replay.metadata.timeline import Segment, between, from_even_pulses
from streamproc_replay.opening import companions
from streamproc_replay.options import CorrectionKind, ReadOptions
from streamproc_replay.recording import Recording, open_recording

# When there is more clutter than may be kept, up to this many stretches of it stand for the whole.
_STRETCHES = 8
_FEWEST_FRAMES, _FEWEST_CELLS = 8, 8192  # in one of them
_LEAST_SECONDS = 10.0  # that a search calibrates on, to tell a lasting target from a burst
_READ_SAMPLES = 1 << 19  # at most, at once, however few of the bins are wanted
_SAME_TIME = 5e-7  # seconds: below what a report shows
_NO_PHASE = (
    "The samples are real and there is no [compress], so each is taken for a range bin. A target "
    "then shows at two opposite Dopplers, and in every cycle of its pulse. Set compress.fmcw for a "
    "beat signal, or turn radio-frequency samples into I and Q first, as scipy.signal.hilbert does."
)


class _Stretch(NamedTuple):
    """Consecutive frames, and the pulse of the recording at which they begin."""

    pulse: int
    span: Span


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

        segments = self._chosen_segments(asides)
        self._runs = self._number(segments)
        self._n_frames = sum(run.span.n_frames for run in self._runs)
        self.notices, self.asides = tuple(notices), tuple(asides)
        ranges = recording.ranges[bins - 1]
        self.stream = Stream(
            self._name,
            recording.prf,
            bins,
            ranges,
            tuple(excluded),
            self._runs[-1].span.stop if self._runs else 0,
            segments[0].seconds,
            carrier=recording.carrier,
            turning=recording.turning,
            n_channels=recording.n_channels,
            element_spacing=recording.element_spacing,
            bearing=recording.bearing,
            site=recording.site,
            assumed_ranges=recording.assumed_ranges,
            dated=recording.start_time is not None,
            real=is_real,
        )

    def _open(self, options: ReadOptions, usual: str) -> Recording:
        return open_recording(self.settings.file, options, usual)

    def _chosen_segments(self, notices: list[str]) -> list[Segment]:
        settings, recording = self.settings, self._recording
        segments = between(recording.segments, settings.start, settings.stop, recording.prf)
        if self.context.waveform and self.context.waveform.triangle:
            segments = from_even_pulses(segments, recording.prf)
        if not segments:
            last = recording.segments[-1]
            duration = last.seconds + (last.stop - last.first) / recording.prf
            raise StreamprocError(
                f"There is nothing from {settings.start:g} s to {settings.stop or duration:g} s in "
                f"{self._name}, which lasts {duration:g} s."
            )
        lengths = [segment.stop - segment.first for segment in segments]
        if len(segments) > 1 and max(lengths) < self._n_pulses:
            raise StreamprocError(
                f"{self._name} has no {self._n_pulses} pulses in a row without a gap, "
                "which a frame needs. Lower model.n_pulses, or give the true PRF with --prf."
            )
        if spare := sum(length % self._n_pulses for length in lengths):
            which = f"{spare} pulses beside gaps" if segments[1:] else f"The last {spare} pulses"
            notices.append(f"{which} do not fill a frame, and are left out.")
        return segments

    def _number(self, segments: Sequence[Segment]) -> list[_Stretch]:
        """Frames keep their numbers over a gap. What that leaves of its length is a new epoch."""
        period = self._n_pulses / self._recording.prf
        start = self._recording.start_time or 0.0
        runs: list[_Stretch] = []
        last, shift = Span(0, 0, start + segments[0].time), segments[0].time
        for segment in segments:
            if not (n_frames := (segment.stop - segment.first) // self._n_pulses):
                continue
            frame = max(round((segment.seconds - segments[0].seconds) / period), last.stop)
            if moved := abs(segment.time - frame * period - shift) > _SAME_TIME:
                shift = segment.time - frame * period
            restarts = bool(runs) and (moved or frame == last.stop)
            last = Span(frame, n_frames, start + shift, last.stretch + restarts)
            runs.append(_Stretch(segment.first, last))
        return runs

    def _frames(self, first: int, stop: int, batch_frames: int) -> Iterator[Frames]:
        """From `first` to `stop` of the frames that there are, not counting those in gaps."""
        recording = self._recording
        most = max(_READ_SAMPLES // (self._n_pulses * recording.n_channels * recording.n_bins), 1)
        step = min(batch_frames, most)
        for pulse, span in self._runs:
            end = min(stop, span.n_frames)
            for frame in range(max(first, 0), end, step):
                part = replace(
                    span, first_frame=span.first_frame + frame, n_frames=min(step, end - frame)
                )
                yield self._batch(pulse + frame * self._n_pulses, part)
            first, stop = first - span.n_frames, stop - span.n_frames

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
        return self._frames(0, self._n_frames, batch_frames)

    def read_clutter(self, seconds: float | None, most_frames: int) -> Iterator[Frames | Notice]:
        period = self._n_pulses / self.stream.prf
        quarter, least = self._n_frames // 4, _LEAST_SECONDS / period * self.context.searches
        n_frames = round(min(seconds / period if seconds else max(quarter, least), self._n_frames))
        kept = min(n_frames, most_frames)
        part = {quarter: "the first quarter", self._n_frames: "all"}.get(n_frames, "the start")
        yield Notice(
            f"Calibrating on {part} of what is read ({n_frames * period:g} s"
            + (f", of which {kept} frames are kept)." if kept < n_frames else ")."),
            minor=True,
        )
        shortest = 500  # frames; the named tests' numbers rest on this
        if self.context.searches:
            shortest = max(_FEWEST_FRAMES, _FEWEST_CELLS // len(self.stream.bins))
        shortest = max(shortest, 8 * self.look_frames)
        count = 1 if kept == n_frames else min(max(kept // shortest, 1), _STRETCHES)
        for first in range(0, n_frames // count * count, max(n_frames // count, 1)):
            yield from self._frames(first, first + kept // count, kept)

    def close(self) -> None:
        self._recording.close()
