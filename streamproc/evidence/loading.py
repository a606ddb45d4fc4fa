"""Compiling the kernels of the evidence, which takes longer than a stage may spend on a batch."""

import numpy as np

from streamproc.arrays import complex_normal
from streamproc.evidence.fixed import FixedEchoes
from streamproc.evidence.looks.cells import CellChooser, cut
from streamproc.evidence.looks.paths import PathSums
from streamproc.evidence.looks.spectra import Spectrometer
from streamproc.model.messages.stream import Stream


def load_kernels() -> None:
    """Take one look at two bins of noise."""
    n_bins = 2
    n_pulses = 32
    pulses = complex_normal(np.random.default_rng(0), 1, n_bins, 1, n_pulses)
    FixedEchoes(n_bins, 1, 1.0).learn(pulses, 0)
    stream = Stream("noise", 1000.0, np.arange(1, n_bins + 1), np.arange(float(n_bins)))
    ((_, spectrum),) = Spectrometer(stream, [n_pulses], n_pulses).add(0, pulses, after_gap=False)

    gains = np.ones((1, n_pulses), np.float32)
    zones = np.zeros(n_bins, int)
    chooser = CellChooser(n_bins, n_pulses)
    bins, dopplers, _ = chooser.choose(spectrum.values[0], gains, zones, spectrum.fixed)
    cut(spectrum.values[0], gains, zones, bins, dopplers)

    ratios = np.ones((n_bins, n_pulses), np.float32)
    paths = PathSums(n_bins, n_pulses)
    paths.add(ratios)
    paths.peaks(ratios, spectrum.values, 1.0)
