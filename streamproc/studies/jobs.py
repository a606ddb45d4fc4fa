"""A study's unit of work: every detector on one block of trials.

All the detectors and all the SNRs see the same trials, so a difference between two curves is known
better than either curve.
"""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.chain.graphs import in_a_row
from streamproc.chain.wiring import StageSpec
from streamproc.detection.scorer import Scorer
from streamproc.errors import StreamprocError, describe
from streamproc.model.messages.batches import Frames, Windows
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.setup import Setup
from streamproc.model.settings import ModelSettings
from streamproc.studies.blocks import ModelBlock, SeaBlock, Trials
from streamproc.studies.injection import Injection


@dataclass(frozen=True)
class Job:
    """It carries its own seed and samples, so it gives the same result wherever it runs."""

    scorers: tuple[Scorer, ...]
    calibration: Calibration
    front_end: list[StageSpec]
    model: ModelSettings
    injection: Injection
    block: ModelBlock | SeaBlock
    n_null: int  # trials with no target
    n_targets: int  # trials with one, at each SNR
    seed: tuple[int, ...]


class TrialStatistics(NamedTuple):
    """Statistics, NaN where a test was skipped."""

    null: Array  # (detectors, trials)
    target: Array  # (detectors, SNRs, trials)
    energy: float  # the sum of tr(AᴴΦᴴΦA) over the targets, at an SNR of 0 dB


def run_job(job: Job) -> TrialStatistics:
    rng, injection = np.random.default_rng(job.seed), job.injection
    gains = 10 ** (injection.settings.snr_db.values() / 20)
    null = [np.empty((len(job.scorers), 0))]
    target, energy = [np.empty((len(job.scorers), len(gains), 0))], 0.0
    setup = job.block.setup(job.calibration)
    stretches = itertools.count()

    with in_a_row(job.front_end, job.model, setup) as graph:

        def through(frames: Frames) -> Windows:
            batches = graph([frames.with_span(stretch=next(stretches))])
            if [batch.span.n_frames for batch in batches] != [frames.span.n_frames]:
                raise StreamprocError("In a study, a stage must give one batch for each it takes.")
            return batches[0]

        def scored(trials: Trials, clean: Windows, added: Array) -> Array:
            windows = _swapped_in(clean, through(_with(added, trials, setup)))
            return np.array([_statistic(s, windows, setup, trials) for s in job.scorers])

        for trials in job.block.trials(rng, setup, job.n_null):
            jammer = injection.jammer(rng, len(trials.rows))
            null.append(scored(trials, through(trials.frames), jammer))
        for trials in job.block.trials(rng, setup, job.n_targets):
            clean, count = through(trials.frames), len(trials.rows)
            jammer, echoes = injection.jammer(rng, count), injection.targets(rng, count)
            target.append(np.stack([scored(trials, clean, jammer + g * echoes) for g in gains], 1))
            energy += float(power(echoes).sum())
    return TrialStatistics(np.concatenate(null, axis=-1), np.concatenate(target, axis=-1), energy)


def _with(added: Array, trials: Trials, setup: Setup) -> Frames:
    """The frames, with something (trials, N, K) added to each trial's cells."""
    samples = trials.frames.samples.copy()
    bins = setup.layout.firsts[trials.windows, None] + np.arange(added.shape[2])
    samples[trials.rows[:, None], :, bins] += added.swapaxes(1, 2)
    return dataclasses.replace(trials.frames, samples=samples)


def _swapped_in(clean: Windows, changed: Windows) -> Windows:
    """The changed cells under test, trained by the clean ones, which stand as earlier frames."""
    scale = None
    if clean.scale is not None and changed.scale is not None:
        scale = np.concatenate([clean.scale, changed.scale])
    snapshots = np.concatenate([clean.snapshots, changed.snapshots])
    return dataclasses.replace(clean, snapshots=snapshots, scale=scale)


def _statistic(scorer: Scorer, windows: Windows, setup: Setup, trials: Trials) -> Array:
    try:
        return scorer.some(windows, setup, trials.rows, trials.windows)[:, 0]
    except Exception as error:
        name = scorer.choice.name
        raise StreamprocError(f"The detector '{name}' failed: {describe(error)}") from error
