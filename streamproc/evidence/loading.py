"""Compiling the kernels of the evidence, which takes longer than a stage may spend on a batch."""

import numpy as np

from streamproc.arrays import complex_normal
from streamproc.detection.choice import choose
from streamproc.evidence import plot_history
from streamproc.evidence.fixed import FixedEchoes
from streamproc.evidence.looks.choice import STAND_IN
from streamproc.evidence.looks.lengths import LookDesign
from streamproc.evidence.looks.look import LongLook
from streamproc.evidence.looks.paths import PathSums
from streamproc.evidence.looks.scorer import LookScorer
from streamproc.evidence.looks.spectra import Spectrometer
from streamproc.evidence.power import paths as power_paths
from streamproc.evidence.power.peaks import ECHO, find_echoes
from streamproc.evidence.power.steps import Canceller
from streamproc.model.messages.stream import Stream


def load_kernels() -> None:
    """Put two bins of noise through each source of evidence."""
    n_bins = 2
    n_pulses = 32
    stream = Stream("noise", 1000.0, np.arange(1, n_bins + 1), np.arange(float(n_bins)))
    pulses = complex_normal(np.random.default_rng(0), 1, n_bins, 1, n_pulses)
    FixedEchoes(n_bins, 1, 1.0).learn(pulses, 0)

    plot_history.load_kernels()

    for step in Canceller(1, n_bins, n_pulses // 2).add(0, pulses[None, :, :, 0], after_gap=False):
        power_paths.PathSums(n_bins).add(step.decibels, np.ones(n_bins), 0)
        find_echoes(step.decibels, step.decibels, np.empty(n_bins, ECHO))

    ((_, spectrum),) = Spectrometer(stream, [n_pulses], n_pulses).add(0, pulses, after_gap=False)
    look = LongLook(stream, LookDesign(n_pulses))
    ratios = look.ratios(spectrum.values, spectrum.fixed, LookScorer(choose(STAND_IN)), frame=0)
    paths = PathSums(n_bins, n_pulses)
    paths.add(ratios)
    paths.peaks(ratios, spectrum.values, 1.0)
