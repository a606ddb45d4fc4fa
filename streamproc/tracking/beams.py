"""The tracker's beams: each has its own long looks, which are averaged over where a target may be.

One channel is one beam. Tracks are kept in range and Doppler, and their bearings measured after.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from streamproc.arrays import Array, power
from streamproc.detection.long_looks.history import History
from streamproc.detection.long_looks.looks import LongLook
from streamproc.kernels.lines import Look
from streamproc.model.channels import Scanner
from streamproc.tracking.fixed import FixedEchoes
from streamproc.tracking.state import Radar

_BEARING_GAIN = 0.2  # of the way to a step's spectrum over the angles


class Beam:
    """Its fixed echoes, its latest pulses without them, and a long look of each length."""

    def __init__(self, radar: Radar, lengths: dict[int, int], step_pulses: int) -> None:
        self.fixed = FixedEchoes(radar)
        self._history = History(radar.n_bins, max(lengths.values()) + step_pulses)
        self._lookers = [LongLook(kind, n, radar.n_bins, radar.prf) for kind, n in lengths.items()]

    def add(self, first_frame: int, cells: Array, tracks: Array) -> list[Iterator[Look]]:
        """Take a step's cells (frames, bins, N). Returns the new looks of each length."""
        self.fixed.learn(cells, tracks)
        self._history.add(first_frame * cells.shape[2], cells, self.fixed.means)
        return [looker.take(self._history, self.fixed.powers) for looker in self._lookers]


def over_beams(*looks: Look) -> Look:
    """A target is as likely in one beam as in another, so its likelihood ratio is their mean."""
    if len(looks) == 1:
        return looks[0]
    ratios, powers = looks[0].ratios, looks[0].powers
    for look in looks[1:]:
        ratios += look.ratios
        np.maximum(powers, look.powers, out=powers)
    ratios *= 1 / len(looks)
    return looks[0]


def formed(pulses: Array, weights: Array) -> list[Array]:
    """Each beam's cells (frames, bins, N), from those of the channels and weights (beams, C)."""
    channels = np.moveaxis(pulses.reshape(*pulses.shape[:2], weights.shape[1], -1), 2, 0)
    return list(np.tensordot(weights.astype(np.complex64), channels, axes=1))


def strongest(beams: Sequence[Array]) -> Array:
    """Cells (frames, bins, N) in which each bin is that of its strongest beam."""
    if len(beams) == 1:
        return beams[0]
    best = np.argmax([np.nansum(power(beam[::4]), axis=(0, 2)) for beam in beams], axis=0)
    cells = np.empty_like(beams[0])
    for at, beam in enumerate(beams):
        cells[:, best == at] = beam[:, best == at]
    return cells


def bins_of(tracks: Array, n_bins: int) -> Array:
    return np.asarray(tracks["motion"][:, 0].round().astype(int).clip(0, n_bins - 1))


def pulses_of(tracks: Array, beams: Sequence[Array], count: int, prf: float) -> Array:
    """Those of each track's bin in a step, from its best beam; NaN where there are none."""
    pulses = np.full((len(tracks), count), np.nan, np.complex64)
    if beams:
        bins = bins_of(tracks, beams[0].shape[1])
        own = np.array([beam[:, bins].swapaxes(0, 1).reshape(len(tracks), -1) for beam in beams])
        best = np.zeros(len(tracks), int)
        if beams[1:]:
            undone = np.exp(-2j * np.pi * np.outer(tracks["doppler"] / prf, range(own.shape[2])))
            best = np.abs(np.nansum(own * undone, axis=2)).argmax(axis=0)
        pulses[:, -own.shape[2] :] = own[best, np.arange(len(tracks))]
    return pulses


class Bearings:
    """Each confirmed track's spectrum over the angles, as a running mean over the steps."""

    def __init__(self) -> None:
        self._spectra: dict[int, Array] = {}

    def measure(self, tracks: Array, echoes: Array, scanner: Scanner, prf: float) -> Array:
        """In degrees, from a step's echoes (frames, bins, n). Its frames are summed coherently."""
        own = np.nan_to_num(echoes[:, bins_of(tracks, echoes.shape[1])].swapaxes(0, 1))
        amplitudes = scanner.amplitudes(own, tracks["doppler"] / prf)
        spectra = power(np.fft.fft(amplitudes, axis=1)).max(axis=1)
        spectra /= np.maximum(spectra.max(axis=1, keepdims=True), np.finfo(float).tiny)
        numbers = tracks["number"].tolist()
        for number, spectrum, coasting in zip(numbers, spectra, tracks["coasting"], strict=True):
            before = self._spectra.get(number, spectrum)
            spectrum[:] = before + (0.0 if coasting else _BEARING_GAIN) * (spectrum - before)
        self._spectra = dict(zip(numbers, spectra, strict=True))
        return scanner.angles(spectra)
