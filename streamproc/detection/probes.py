"""Whether a detector can see at all: probes of 40 dB, laid into its calibration's clutter."""

import dataclasses

import numpy as np

from streamproc.arrays import Array, power
from streamproc.detection.clutter import clutter_windows
from streamproc.detection.examples import LaidTargets, Wandering, laid_into
from streamproc.detection.history import LookMemory
from streamproc.detection.normalisation import normalised
from streamproc.detection.scorer import Scorer
from streamproc.detection.training import TrainingSelector
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.events import Armed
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
    if scorer.look:
        return _misses_lasting(scorer, thresholds, setup)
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


def _misses_lasting(scorer: Scorer, thresholds: Array, setup: Setup) -> bool:
    """The same for long looks, with a tone in every bin for the length of a few."""
    assert scorer.look is not None
    targets, n_frames = LaidTargets((PROBE_DB, PROBE_DB), None), scorer.look.n_frames
    tones, memory = Wandering(targets, setup, n_frames, np.random.default_rng(0)), LookMemory()
    found = tested = 0
    for batch in clutter_windows(setup.calibration):
        laid = laid_into(batch, tones.echoes(batch), setup.calibration.shape)
        statistic = scorer.following(laid, setup, memory, batch).statistic
        found += int((statistic > thresholds).any(axis=2).sum())
        tested += int((~np.isnan(statistic[:, :, 0])).sum())
        if tested > _PROBES * n_frames:
            break
    return bool(2 * found < tested)


def caveat_of(armed: Armed) -> str | None:
    """Say what the probes have shown to be wrong with a detector, as a clause."""
    name = armed.plugin or armed.detector
    if armed.adds_nothing:
        return f"the detector {name} adds nothing, since it misses probe targets of {PROBE_DB} dB"
    if armed.blind:
        return f"the detector {name} misses probe targets of {PROBE_DB} dB"
    return None
