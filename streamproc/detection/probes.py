"""Whether a detector can see at all: probes of 40 dB, laid into its calibration's clutter."""

import dataclasses

import numpy as np

from streamproc.arrays import Array, power
from streamproc.detection.normalisation import normalised
from streamproc.detection.scorer import Scorer
from streamproc.detection.training import TrainingSelector
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup

PROBE_DB = 40
_PROBES = 24


def misses_probes(scorer: Scorer, thresholds: Array, calibration: Calibration) -> bool:
    """Whether it misses most. Each fills a window, at any Doppler or as a named signal.

    It is not tried with no clutter, nor behind a user's stage, which no probe has been through.
    """
    if calibration.clutter is None or calibration.route:
        return False
    setup, design = Setup(calibration.clutter.stream, calibration), calibration.design
    rng, apart = np.random.default_rng(0), setup.layout.depth + 1  # so that none trains another
    clutter = next(calibration.clutter.batches()).part(slice(apart * _PROBES))
    if not len(frames := np.arange(apart - 1, clutter.span.n_frames, apart)):
        return False
    windows = rng.integers(len(setup.layout.firsts), size=len(frames))
    signals = design.signals[rng.integers(len(design.signals), size=len(frames))].sum(axis=2)
    if calibration.filters:
        signals = design.steering.drawn(rng, rng.random(len(frames))).T
    samples = clutter.samples.astype(complex)
    sea = power(samples[np.isfinite(samples)]).sum() / max(np.isfinite(samples).sum(), 1)
    gains = np.sqrt(10 ** (PROBE_DB / 10) * sea / power(signals).mean(axis=1, keepdims=True))
    bins = setup.layout.firsts[windows, None] + np.arange(design.n_cells)
    samples[frames[:, None], :, bins] += (gains * signals)[:, None]
    batch = TrainingSelector(setup)(
        normalised(dataclasses.replace(clutter, samples=samples), setup), setup
    )
    statistic = scorer(batch, setup).statistic[frames, windows]
    tested = ~np.isnan(statistic).all(axis=1)
    return bool(2 * (statistic > thresholds).any(axis=1).sum() < tested.sum())
