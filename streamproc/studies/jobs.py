"""A study's unit of work: every detector on one block of trials.

All the detectors and all the SNRs see the same trials, so a difference between two curves is known
better than either curve.
"""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.chain.graphs import in_a_row
from streamproc.chain.wiring import StageSpec
from streamproc.detection.history import LookMemory
from streamproc.detection.integration import Integrate
from streamproc.detection.probes import PROBE_DB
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
    integration: Integrate.Settings | None
    span: int  # the frames that one decision rests on


class TrialStatistics(NamedTuple):
    """Statistics, NaN where a test was skipped."""

    null: Array  # (detectors, trials)
    target: Array  # (detectors, levels, trials); the last level is a probe's
    snr: float  # summed over the targets, at a level of 0 dB
    scr: float


def run_job(job: Job) -> TrialStatistics:
    rng, injection = np.random.default_rng(job.seed), job.injection
    gains = 10 ** (np.append(injection.settings.levels(), PROBE_DB) / 20)
    null = [np.empty((len(job.scorers), 0))]
    target, snr, scr = [np.empty((len(job.scorers), len(gains), 0))], 0.0, 0.0
    setup = job.block.setup(job.calibration)
    stretches = itertools.count()

    with in_a_row(job.front_end, job.model, setup) as graph:

        def through(frames: Frames) -> Windows:
            batches = graph([frames.with_span(stretch=next(stretches))])
            if [batch.span.n_frames for batch in batches] != [frames.span.n_frames]:
                raise StreamprocError("In a study, a stage must give one batch for each it takes.")
            return batches[0]

        def scored(trials: Trials, clean: Windows, added: Array) -> Array:
            changed = through(_with(added, trials, setup))
            windows = clean.testing(changed.snapshots, changed.scale)
            return np.array(
                [_statistic(s, windows, clean, setup, trials, job) for s in job.scorers]
            )

        # On a sea, decisions with no target may overlap in time.
        apart = job.span if isinstance(job.block, ModelBlock) else 1
        for trials in job.block.trials(rng, setup, job.n_null, apart):
            jammer = injection.jammer(rng, len(trials.rows))[:, None]
            null.append(scored(trials, through(trials.frames), jammer))
        for trials in job.block.trials(rng, setup, job.n_targets, job.span):
            clean, count = through(trials.frames), len(trials.rows)
            jammer, drawn = injection.jammer(rng, count), injection.targets(rng, count, job.span)
            added = (jammer[:, None] + gain * drawn.echoes for gain in gains)
            target.append(np.stack([scored(trials, clean, own) for own in added], 1))
            snr, scr = snr + drawn.snr, scr + drawn.scr
    return TrialStatistics(np.concatenate(null, axis=-1), np.concatenate(target, axis=-1), snr, scr)


def _with(added: Array, trials: Trials, setup: Setup) -> Frames:
    """The frames, with something (trials, frames, N, K) added to each trial's last cells."""
    samples = trials.frames.samples.copy()
    rows = trials.rows[:, None] + np.arange(1 - added.shape[1], 1)
    bins = setup.layout.firsts[trials.windows, None] + np.arange(added.shape[3])
    samples[rows[:, :, None], :, bins[:, None]] += added.swapaxes(2, 3)
    return dataclasses.replace(trials.frames, samples=samples)


def _statistic(
    scorer: Scorer, windows: Windows, clean: Windows, setup: Setup, trials: Trials, job: Job
) -> Array:
    try:
        if not (scorer.look or job.integration):
            return scorer.some(windows, setup, trials.rows, trials.windows)[:, 0]
        statistic = scorer.following(windows, setup, LookMemory(), clean).statistic[:, :, 0]
    except Exception as error:
        name = scorer.choice.name
        raise StreamprocError(f"The detector '{name}' failed: {describe(error)}") from error
    if job.integration:
        statistic = job.integration.integrator()(statistic)
    return statistic[trials.rows, trials.windows]
