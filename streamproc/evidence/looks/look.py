"""One length of look, from the latest pulses to a scan with its peaks."""

import functools

import numpy as np

from streamproc.arrays import Array
from streamproc.evidence.looks.angles import with_angles
from streamproc.evidence.looks.cells import SIZE, CellChooser, Chosen, cut
from streamproc.evidence.looks.clutter_map import ClutterMap
from streamproc.evidence.looks.lengths import LookDesign
from streamproc.evidence.looks.paths import PathSums
from streamproc.evidence.looks.ratios import RatioMap
from streamproc.evidence.looks.scorer import LookScorer
from streamproc.evidence.looks.spectra import Spectrum, looks_a_second
from streamproc.evidence.looks.tests import LookTests, Place
from streamproc.evidence.scans import Scan
from streamproc.model.beams import formed, weights_of
from streamproc.model.geometry import lay_out
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Stream


class LongLook:
    """Has a detector score the looks of one length at a stream."""

    def __init__(self, stream: Stream, length: LookDesign, n_beams: int = 1) -> None:
        n_pulses = length.n_pulses
        n_bins = len(stream.bins)
        may_train = ~np.isin(stream.bins, stream.excluded)
        self.n_pulses = n_pulses
        self._stream = stream
        self._chooser = CellChooser(n_bins, n_pulses)
        rate = looks_a_second(stream, n_pulses)
        self._maps = [ClutterMap(may_train, n_pulses, rate) for _ in range(n_beams)]
        self._ratios = RatioMap(n_bins, n_pulses, n_beams, length.worth)
        self._paths = PathSums(n_bins, n_pulses)

    def learn(self, spectrum: Spectrum, scorer: LookScorer, setup: Setup) -> None:
        """Let the clutter maps learn from a look that is no part of the stream."""
        beams = formed(weights_of(setup.calibration), spectrum.values, axis=0)
        self.ratios(beams, spectrum.fixed, scorer, frame=0)

    def scan(self, spectrum: Spectrum, scorer: LookScorer, setup: Setup) -> Scan:
        """Score one look, add it to the sums along paths, and measure their peaks."""
        prf = self._stream.prf
        last_frame = (spectrum.first_pulse + self.n_pulses - 1) // setup.design.n_pulses
        beams = formed(weights_of(setup.calibration), spectrum.values, axis=0)
        ratios = self.ratios(beams, spectrum.fixed, scorer, last_frame)
        ratios[~spectrum.seen] = 1
        self._paths.add(ratios)
        peaks = self._paths.peaks(ratios, beams, prf / self.n_pulses)
        if setup.calibration.scanner and len(peaks):
            peaks = with_angles(peaks, spectrum.values, setup)
        return Scan(
            seconds=(spectrum.first_pulse + self.n_pulses / 2) / prf,
            duration=self.n_pulses / prf,
            last_frame=last_frame,
            miss_log_ratio=float(np.log(self._ratios.unscored)),
            seen=spectrum.seen,
            peaks=peaks,
        )

    def ratios(self, beams: Array, fixed: Array, scorer: LookScorer, frame: int) -> Array:
        """Return the likelihood ratios (bins, Dopplers) of spectra (beams, bins, Dopplers)."""
        self._ratios.clear()
        for spectra, clutter in zip(beams, self._maps, strict=True):
            clutter.learn_spectrum(spectra, fixed)
            chosen = self._chooser.choose(spectra, clutter.gains, clutter.gain_rows, fixed)
            rarities = scorer.rarities(self._tests(spectra, clutter, chosen, scorer, frame))
            clutter.learn_scale(chosen.bins, chosen.dopplers, rarities)
            self._ratios.add(chosen, rarities, clutter)
        return self._ratios.values

    def _tests(
        self,
        spectra: Array,
        clutter: ClutterMap,
        chosen: Chosen,
        scorer: LookScorer,
        frame: int,
    ) -> LookTests:
        bins = chosen.bins
        dopplers = chosen.dopplers
        cut_at = functools.partial(cut, spectra, clutter.gains, clutter.gain_rows)

        def trainer(rows: Array) -> Array:
            neighbours, shifts = _neighbours(self._stream, scorer.n_training, self.n_pulses)
            their_bins = neighbours[bins[rows]]
            their_dopplers = (dopplers[rows, None] + shifts[bins[rows]]) % self.n_pulses
            return cut_at(their_bins.ravel(), their_dopplers.ravel()).reshape(len(rows), -1, SIZE)

        cells = cut_at(bins, dopplers)
        place = Place(frame, self._stream.bins, bins)
        return LookTests.of(cells, trainer if scorer.n_training else None, place)


@functools.lru_cache(maxsize=4)
def _neighbours(stream: Stream, n_training: int, n_dopplers: int) -> tuple[Array, Array]:
    """Return the bins (bins, L) of each bin's training cells, and their shifts in Doppler.

    They are the nearest bins beyond a guard, at the same Doppler. A narrow swath has too few of
    those, so it goes on with other Dopplers, whose cells are alike once they are whitened.
    """
    excluded = np.array(stream.excluded, int)
    layout = lay_out(stream.bins, excluded, 1, n_training, guard=stream.spread, reserve=1)
    return layout.bins, layout.ages * max(n_dopplers // (layout.depth + 1), 1)
