"""An open recording: corrected samples on demand, and what is known or assumed about them."""

import functools
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from streamproc import StreamprocError
from streamproc.settings import format_bins, site_of
from streamproc.text import printable
from streamproc_replay.files.bundles import as_channels
from streamproc_replay.files.refusals import blaming
from streamproc_replay.metadata import assumptions, ipix, timeline
from streamproc_replay.metadata.antenna import Pulses, find_antenna
from streamproc_replay.metadata.dwells import find_dwells
from streamproc_replay.opening import open_contents
from streamproc_replay.options import MAX_CHANNELS, MAX_RANGE_BINS, ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.receiver.channel import CorrectedChannel


class Recording:
    """The samples of a file. Made by `open_recording`; a context manager.

    `target_bins` holds the primary and secondary bins of a published target, in order and
    counted from 1, and `primary_bin` the strongest of them. `segments` are its runs of pulses
    between gaps and pauses, and `dwells` describes its bursts if it has any.
    """

    def __init__(
        self, name: str, contents: Contents, options: ReadOptions, usual: str = "auto"
    ) -> None:
        _check_size(contents)
        self.name = name
        self.description = printable(contents.description)
        self.notices = [printable(notice) for notice in contents.notices]
        fold = assumptions.fold(contents, options)
        self.prf = assumptions.prf(contents, options, fold, self.notices)
        self.carrier = options.carrier or contents.carrier

        rate = self.prf * fold
        segments, lead = timeline.segments_of(
            contents.n_pulses, contents.marks, rate, tolerance=0.5 / self.prf
        )
        doubts: list[str] = []
        if fold > 1:
            skips, doubts = timeline.aligned(segments, fold)
            contents, segments = timeline.folded(
                contents, segments, skips, fold, rate, self.notices
            )
        self.start_time = assumptions.start_time(contents, lead, segments, self.notices)
        self.segments, self.dwells = find_dwells(
            contents, segments, self.prf, options, self.notices
        )
        self.notices += timeline.describe_gaps(self.segments, self.prf)
        is_timed = bool(contents.marks or options.dwell_seconds)
        self.untimed_bursts = bool(contents.frame_pulses) and not is_timed
        if contents.frame_pulses and self.untimed_bursts:
            doubts.append(_joined_blindly(contents.frame_pulses, self.prf))
        pulses = Pulses(self.segments, self.prf, contents.frame_pulses, bool(self.dwells))
        self.antenna = find_antenna(contents.azimuths, pulses, options, doubts)
        self.turning = self.antenna.turning or contents.turning

        self.n_pulses, self.n_bins = contents.n_pulses, contents.n_bins
        self.primary_bin, self.target_bins = ipix.known_target(self.start_time, self.n_bins)
        self.start_time = options.start_time.timestamp() if options.start_time else self.start_time
        told = len(self.notices)
        self.ranges = assumptions.ranges(contents, options, self.notices)
        self.assumed_ranges = len(self.notices) > told

        self.n_channels, self.raw, self._close = contents.n_channels, contents.raw, contents.close
        self.element_spacing = options.element_spacing or contents.element_spacing
        self.site = site_of(options.latitude, options.longitude) or contents.site

        correction = options.correction if "correction" in options.model_fields_set else usual
        if self.n_channels > 1 and "correction" not in options.model_fields_set:
            # An array needs its gains and phases as they are, and polarisations their bins' powers.
            correction = "raw" if self.element_spacing or usual == "raw" else "robust"
        self.channels = [
            CorrectedChannel(own, correction, options.unwrap, options.real)
            for own in _each_channel(contents)
        ]
        if all(channel.is_empty for channel in self.channels):
            raise StreamprocError("every sample is NaN, infinite or marked as missing.")
        self.warnings = doubts + _warnings(self.channels)
        self.notices += self.warnings

    def read(self, start: int, stop: int, blank: bool = False) -> np.ndarray:
        """Pulses `start` to `stop` (or the end), as a new complex128 array of (pulses, bins).

        Several channels make it (pulses, channels, bins). With `blank`, samples that are infinite
        or in a dead or clipped stretch are NaN.
        """
        samples, clipped = self.read_marked(start, stop, blank)
        samples[clipped] = complex(np.nan, np.nan)
        return samples

    @property
    def seconds(self) -> float:
        """How long it lasts, with its gaps and pauses."""
        last = self.segments[-1]
        return last.seconds + (last.stop - last.first) / self.prf

    @property
    def gains(self) -> np.ndarray | None:
        """The factor by which the correction scales the amplitude of each bin, if unevenly."""
        gains = [channel.gains for channel in self.channels if channel.gains is not None]
        return np.mean(gains, axis=0) if gains else None

    @property
    def target(self) -> str:
        """The bins of a published target, as a person writes them."""
        return format_bins(self.target_bins)

    def read_marked(
        self, start: int, stop: int, blank: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `read`, but clipped samples are kept, and a mask of them comes beside."""
        start, stop, _ = slice(start, stop).indices(self.n_pulses)
        if start >= stop:
            parts = [(np.empty((0, self.n_bins), complex), np.empty((0, self.n_bins), bool))]
            parts *= self.n_channels
        else:
            with blaming(self.name):
                parts = [channel.read(start, stop, blank) for channel in self.channels]
        if len(parts) == 1:
            return parts[0]
        samples, clipped = (np.stack(own, axis=1) for own in zip(*parts, strict=True))
        return samples, clipped

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_recording(
    path: str | os.PathLike[str], options: ReadOptions | None = None, usual: str = "auto"
) -> Recording:
    """Open a file in any known format, and pass over it once to measure its correction.

    `usual` is the correction of one channel, unless the options name one.
    """
    name, options = printable(os.fspath(path)), options or ReadOptions()
    with blaming(name), ExitStack() as stack:
        each = []
        for pol in (pols := options.pol.split(",")):
            own = options.model_copy(update={"pol": pol}) if pols[1:] else options
            each.append(open_contents(Path(path).expanduser(), own))
            stack.callback(each[-1].close)
        recording = Recording(name, _together(each, options.pol), options, usual)
        stack.pop_all()
        return recording


def _joined_blindly(frame_pulses: int, prf: float) -> str:
    return (
        f"The file's frames of {frame_pulses:,} pulses have no times, and were joined end to end. "
        "If they are bursts, give --dwell-seconds for the time from the start of one to that of "
        f"the next. It is {frame_pulses / prf:.9g} if there is no pause."
    )


def _together(each: list[Contents], pols: str) -> Contents:
    """Some polarisations as the channels of one recording."""
    if len(each) == 1:
        return each[0]
    descriptions = dict.fromkeys(own.description for own in each)
    sizes = {(own.n_pulses, own.n_bins, own.n_channels) for own in each}
    if len(descriptions) < len(each) or len(sizes) > 1 or each[0].n_channels > 1:
        raise StreamprocError(
            f"it does not hold {pols} as separate series of one size. Give one --pol, or name "
            "the axis of the polarisations 'channel' in --axes."
        )
    return as_channels(each)


def _each_channel(contents: Contents) -> list[Contents]:
    """They are read in turn, so the latest pulses are kept."""
    if contents.n_channels == 1:
        return [contents]
    latest = functools.lru_cache(maxsize=2)(contents.read)

    def read(channel: int, start: int, stop: int) -> np.ndarray:
        return latest(start, stop)[:, channel]

    return [
        replace(contents, n_channels=1, read=functools.partial(read, channel))
        for channel in range(contents.n_channels)
    ]


def _warnings(channels: list[CorrectedChannel]) -> list[str]:
    """Each is given once, and names its channels unless all have it."""
    found: dict[str, list[int]] = {}
    for number, channel in enumerate(channels, 1):
        for text in channel.warnings:
            found.setdefault(text, []).append(number)
    return [
        text if len(own) == len(channels) else f"Channel {format_bins(own)}: {text}"
        for text, own in found.items()
    ]


def _check_size(contents: Contents) -> None:
    if not contents.n_pulses or not contents.n_bins or not contents.n_channels:
        raise StreamprocError("it holds no samples.")
    if contents.n_channels > MAX_CHANNELS:
        raise StreamprocError(
            f"{contents.n_channels:,} channels is past the limit of {MAX_CHANNELS}. Check which "
            "axis is which: they are (pulses, channels, bins) unless --axes says otherwise."
        )
    if contents.n_bins > MAX_RANGE_BINS:
        raise StreamprocError(
            f"{contents.n_bins:,} range bins is past the limit of {MAX_RANGE_BINS:,}. "
            "If those are pulses, give the other --pulse-axis."
        )
