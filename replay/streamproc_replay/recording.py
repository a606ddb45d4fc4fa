"""An open recording: corrected samples on demand, and what is known or assumed about them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from streamproc import StreamprocError
from streamproc.settings import format_bins
from streamproc.text import printable
from streamproc_replay.files.refusals import blaming
from streamproc_replay.metadata import assumptions, ipix, timeline
from streamproc_replay.opening import open_contents
from streamproc_replay.options import MAX_RANGE_BINS, ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.receiver import flaws, symptoms, wrapping
from streamproc_replay.receiver.correction import Correction
from streamproc_replay.receiver.survey import read_around, survey


class Recording:
    """One polarisation of a file. Made by `open_recording`; a context manager.

    `target_bins` holds the primary and secondary bins of a published target, in order and
    counted from 1, and `primary_bin` the strongest of them. `segments` are its runs of pulses
    between gaps.
    """

    def __init__(self, name: str, contents: Contents, options: ReadOptions) -> None:
        _check_size(contents)
        self.name = name
        self.description = printable(contents.description)
        self.notices = [printable(notice) for notice in contents.notices]
        fold = assumptions.fold(contents, options)
        self.prf = assumptions.prf(contents, options, fold, self.notices)
        self.carrier, self.turning = options.carrier or contents.carrier, contents.turning

        rate = self.prf * fold
        self.segments, lead = timeline.segments_of(
            contents.n_pulses, contents.marks, rate, tolerance=0.5 / self.prf
        )
        if fold > 1:
            contents, self.segments = timeline.folded(
                contents, self.segments, fold, rate, self.notices
            )
        self.notices += timeline.describe_gaps(self.segments, self.prf)
        self.start_time = assumptions.start_time(contents, lead, self.segments, self.notices)

        self.n_pulses, self.n_bins = contents.n_pulses, contents.n_bins
        self.primary_bin, self.target_bins = ipix.known_target(self.start_time, self.n_bins)
        self.ranges = assumptions.ranges(contents, options, self.notices)

        self.contents = _unwrapped(contents) if options.unwrap else contents
        self.survey = survey(self.contents)
        sample = symptoms.excerpts(self.contents)
        self.warnings = symptoms.warnings(self.survey, sample, self.n_pulses)
        self.notices += self.warnings

        moments = self.survey.moments
        if not moments.count.any() and not self.survey.n_dead.any():
            raise StreamprocError("every sample is NaN, infinite or marked as missing.")
        self._correction, self._per_bin = None, options.correction == "auto"
        if options.correction == "robust":
            self._correction = Correction(moments.of_receiver(self.survey.faults))
        elif options.correction != "raw":
            self._correction = Correction(moments if self._per_bin else moments.pooled())
        self._flawed = np.flatnonzero(self.survey.clips | (moments.count < self.n_pulses))

    def read(self, start: int, stop: int, blank: bool = False) -> np.ndarray:
        """Pulses `start` to `stop` (or the end), as a new complex128 array of (pulses, bins).

        With `blank`, samples that are infinite or in a dead or clipped stretch are NaN.
        """
        samples, clipped = self.read_marked(start, stop, blank)
        samples[clipped] = complex(np.nan, np.nan)
        return samples

    @property
    def gains(self) -> np.ndarray | None:
        """The factor by which the correction scales the amplitude of each bin, if unevenly."""
        return self._correction.gains if self._correction and self._per_bin else None

    @property
    def target(self) -> str:
        """The bins of a published target, as a person writes them."""
        return format_bins(self.target_bins)

    def read_marked(
        self, start: int, stop: int, blank: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `read`, but clipped samples are kept, and a mask of them comes beside."""
        start, stop, _ = slice(start, stop).indices(self.n_pulses)
        clipped = np.zeros((max(stop - start, 0), self.n_bins), bool)
        if start >= stop:
            return np.empty((0, self.n_bins), complex), clipped
        blank = blank and self._flawed.size > 0
        with blaming(self.name):
            if blank:
                around, inner = read_around(self.contents, start, stop)
                recorded = around[:, inner].T
            else:
                recorded = self.contents.read(start, stop)
        samples = np.array(recorded, complex, order="C")
        if self._correction:
            self._correction.apply(samples)
        if blank:
            lost, clipping = self._flaws(around[self._flawed])
            bins, pulses = np.nonzero(lost[:, inner])
            samples[pulses, self._flawed[bins]] = complex(np.nan, np.nan)
            clipped[:, self._flawed] = clipping[:, inner].T
        return samples, clipped

    def _flaws(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.survey.low_rail[:, self._flawed], self.survey.high_rail[:, self._flawed]
        lost = flaws.dead(samples) | ~np.isfinite(samples)
        return lost, flaws.clipped(flaws.at_rails(samples, low, high) & ~lost)

    def close(self) -> None:
        self.contents.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_recording(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Recording:
    """Open a file in any known format, and pass over it once to measure its correction."""
    name, options = printable(os.fspath(path)), options or ReadOptions()
    with blaming(name):
        contents = open_contents(Path(path).expanduser(), options)
        try:
            return Recording(name, contents, options)
        except BaseException:
            contents.close()
            raise


def _check_size(contents: Contents) -> None:
    if not contents.n_pulses or not contents.n_bins:
        raise StreamprocError("it holds no samples.")
    if contents.n_bins > MAX_RANGE_BINS:
        raise StreamprocError(
            f"{contents.n_bins:,} range bins is past the limit of {MAX_RANGE_BINS:,}. "
            "If those are pulses, give the other --pulse-axis."
        )


def _unwrapped(contents: Contents) -> Contents:
    sample = symptoms.excerpts(contents)
    counts = wrapping.wrapped(sample)
    if not counts:
        plain = wrapping.counts_in(sample)
        if not plain or plain.bits > 8:
            raise StreamprocError(
                "these samples are neither 8-bit counts nor wider ones that have wrapped, so leave "
                "out --unwrap. Counts that were rescaled after they wrapped need converting again "
                "from the original file."
            )
        counts = wrapping.Counts(8, signed=True)  # the wraps may lie between the excerpts
    return replace(
        contents,
        read=lambda start, stop: counts.repaired(contents.read(start, stop)),
        rails=ipix.RAILS["Dartmouth"] if counts == wrapping.Counts(8, signed=True) else None,
    )
