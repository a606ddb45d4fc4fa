"""Whether a detector can see at all: probes of 40 dB, laid into its calibration's clutter."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, power
from streamproc.detection.clutter import clutter_windows
from streamproc.detection.examples import LaidTargets, Wandering, laid_into
from streamproc.detection.history import LookMemory
from streamproc.detection.normalisation import normalised
from streamproc.detection.scorer import Scorer
from streamproc.detection.training import TrainingSelector
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.events import Armed
from streamproc.model.messages.setup import Setup
from streamproc.runtime.messages import Span

PROBE_DB = 40
_PROBES = 40


class Verdict(NamedTuple):
    """The shares of the probes that are found."""

    in_all: float = 1.0  # by all the tests that go with the detector
    by_itself: float = 1.0  # by its own statistic, at the probe's own Doppler
    of_points_in_band: float = 1.0  # by all the tests, of probes in one bin at the sea's Doppler
    failure: str | None = None  # the error that stopped the probes, which leaves the shares unknown


def try_probes(
    scorer: Scorer, thresholds: Array, calibration: Calibration, with_points: bool
) -> Verdict:
    """Score probes that each fill a window, at any Doppler or as a named signal.

    `with_points` adds a search's hardest case, which is one bin at the sea's own Doppler.
    None are tried with no clutter, nor behind a user's stage, which no probe has been through.
    """
    if calibration.clutter is None or calibration.route:
        return Verdict()
    setup = Setup(calibration.clutter.stream, calibration)
    if scorer.look:
        share = _found_of_lasting(scorer, thresholds, setup)
        return Verdict(share, share)

    everywhere = np.arange(len(calibration.design.signals))
    verdict = _found(scorer, thresholds, setup, everywhere, setup.design.n_cells)
    if not (with_points and calibration.filters) or calibration.shape is None:
        return verdict
    signals = adjoint(calibration.basis) @ calibration.design.signals
    clutter_powers = np.einsum("hnp,nm,hmp->h", signals.conj(), calibration.shape, signals).real
    in_band = _found(scorer, thresholds, setup, everywhere[[clutter_powers.argmax()]], n_bins=1)
    return verdict._replace(of_points_in_band=in_band.in_all)


def _first_frames(clutter: Clutter, most: int) -> Frames:
    """Return some clutter's first batch. Bursts are joined, since they train each other."""
    batches = clutter.batches()
    first = next(batches)
    span = first.span
    for batch in batches if clutter.dwells is not None else ():
        if not batch.span.loses_nothing_since(span):
            break
        span = batch.span
    count = min(span.stop, most)
    gains = None if clutter.gains is None else clutter.gains[:count]
    return Frames(Span(0, count), clutter.samples[:count], gains=gains)


def _found(scorer: Scorer, thresholds: Array, setup: Setup, among: Array, n_bins: int) -> Verdict:
    """Lay probes that are some bins long into the clutter, at the hypotheses `among`."""
    calibration = setup.calibration
    assert calibration.fitted_to is not None
    rng = np.random.default_rng(0)
    apart = setup.layout.depth + 1  # so that no probe trains another's test
    clutter = _first_frames(calibration.fitted_to, apart * _PROBES)
    frames, windows = _places(np.arange(apart - 1, clutter.span.n_frames, apart), setup, rng)
    if not len(frames):
        return Verdict()
    hypotheses = np.resize(rng.permutation(among), len(frames))  # in turn, so none is left out
    signals = _probe_signals(calibration, setup.stream.prf, hypotheses, rng)

    samples = clutter.samples.astype(complex)
    known = samples[np.isfinite(samples)]
    sea = power(known).sum() / max(len(known), 1)
    gains = np.sqrt(10 ** (PROBE_DB / 10) * sea / power(signals).mean(axis=1, keepdims=True))
    bins = setup.layout.firsts[windows, None] + np.arange(n_bins)
    samples[frames[:, None], :, bins] += (gains * signals)[:, None]
    snapshots = normalised(dataclasses.replace(clutter, samples=samples), setup)
    batch = TrainingSelector(setup)(snapshots, setup)

    # A probe that is shorter than a window lies in several.
    holding = np.maximum(windows[:, None] - np.arange(setup.design.n_cells - n_bins + 1), 0)
    statistic = scorer(batch, setup).statistic[frames[:, None], holding]
    tested = np.flatnonzero(~np.isnan(statistic[:, 0]).all(axis=1))
    if not len(tested):
        return Verdict()
    in_all = (statistic[tested] > thresholds).any(axis=(1, 2))
    unaided = scorer.by_itself(batch, setup)[frames, windows]
    limits = np.minimum(thresholds, scorer.telling)
    by_itself = (unaided > limits)[tested, hypotheses[tested]]
    return Verdict(float(in_all.mean()), float(by_itself.mean()))


def _places(frames: Array, setup: Setup, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the frame and the window of each probe. A wide swath has several in a frame."""
    design = setup.design
    n_windows = len(setup.layout.firsts)
    room = n_windows // (2 * (design.n_cells + design.guard + design.n_training))
    n_in_a_frame = max(min(math.ceil(_PROBES / max(len(frames), 1)), room), 1)
    spacing = n_windows // n_in_a_frame
    windows = rng.integers(spacing, size=(len(frames), 1)) + spacing * np.arange(n_in_a_frame)
    return np.repeat(frames, n_in_a_frame), windows.ravel()


def _probe_signals(
    calibration: Calibration, prf: float, hypotheses: Array, rng: np.random.Generator
) -> Array:
    """Return the signals (count, N) of probes at some hypotheses."""
    design = calibration.design
    if not calibration.filters:
        return np.asarray(design.signals[hypotheses].sum(axis=2))
    offsets = rng.uniform(-0.25, 0.25, len(hypotheses)) / len(design.signals)
    return design.steering.drawn(rng, design.dopplers[hypotheses] / prf + offsets).T


def _found_of_lasting(scorer: Scorer, thresholds: Array, setup: Setup) -> float:
    """Try a detector that takes looks of its own, on a tone in every bin for a few of them."""
    assert scorer.look is not None
    n_frames = scorer.look.n_frames
    targets = LaidTargets((PROBE_DB, PROBE_DB), None)
    tones = Wandering(targets, setup, n_frames, np.random.default_rng(0))
    memory = LookMemory()
    n_found = 0
    n_tested = 0
    for batch in clutter_windows(setup.calibration):
        laid = laid_into(batch, tones.echoes(batch), setup.calibration.shape)
        statistic = scorer.following(laid, setup, memory, batch).statistic
        n_found += int((statistic > thresholds).any(axis=2).sum())
        n_tested += int((~np.isnan(statistic[:, :, 0])).sum())
        if n_tested > _PROBES * n_frames:
            break
    return n_found / n_tested if n_tested else 1.0


def caveat_of(armed: Armed) -> str | None:
    """Say what the probes have shown to be wrong with a detector, as a clause."""
    name = armed.plugin or armed.detector
    if armed.adds_nothing:
        return f"the detector {name} adds nothing, since it misses probe targets of {PROBE_DB} dB"
    if armed.blind:
        return f"the detector {name} misses probe targets of {PROBE_DB} dB"
    return None
