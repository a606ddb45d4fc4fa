"""One channel of a recording: what its receiver did to it, and its samples with that undone."""

from dataclasses import replace

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata import ipix
from streamproc_replay.reader import Contents
from streamproc_replay.receiver import flaws, symptoms, wrapping
from streamproc_replay.receiver.correction import Correction
from streamproc_replay.receiver.survey import read_around, survey


class CorrectedChannel:
    """Making one passes over the samples once."""

    def __init__(self, contents: Contents, correction: str, unwrap: bool, real: bool) -> None:
        """`real` says that the samples may have no Q."""
        self.contents = _unwrapped(contents) if unwrap else contents
        self.survey = survey(self.contents)
        moments, sample = self.survey.moments, symptoms.excerpts(self.contents)
        self.real = real and not sample.imag.any()
        self.warnings = symptoms.warnings(self.survey, sample, contents.n_pulses, self.real)
        self.is_empty = not moments.count.any() and not self.survey.n_dead.any()
        self._correction, self._per_bin = None, correction == "auto"
        if correction == "robust":
            self._correction = Correction(moments.of_receiver(self.survey.faults))
        elif correction != "raw":
            self._correction = Correction(moments if self._per_bin else moments.pooled())
        self._flawed = np.flatnonzero(self.survey.clips | (moments.count < contents.n_pulses))

    @property
    def gains(self) -> np.ndarray | None:
        """The factor by which the correction scales the amplitude of each bin, if unevenly."""
        return self._correction.gains if self._correction and self._per_bin else None

    def read(self, start: int, stop: int, blank: bool) -> tuple[np.ndarray, np.ndarray]:
        """Samples (pulses, bins), and which of them clip. With `blank`, dead ones are NaN."""
        clipped = np.zeros((stop - start, self.contents.n_bins), bool)
        if blank := blank and self._flawed.size > 0:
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
