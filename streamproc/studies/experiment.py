"""A case made into jobs, and tried, so that what is impossible is refused before any trial."""

import dataclasses
import itertools
import math
import zlib
from dataclasses import dataclass

import numpy as np

from streamproc.calibration.calibrator import Calibrator
from streamproc.calibration.fitting import needs_clutter
from streamproc.chain.graphs import carried
from streamproc.detection.history import LookLength
from streamproc.detection.scorer import Scorer
from streamproc.errors import StreamprocError
from streamproc.io.sources.synthetic import Swath
from streamproc.model.laws.tails import ANCHOR
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Setup
from streamproc.model.messages.stream import Design, Stream
from streamproc.model.settings import DesignNeeds
from streamproc.model.steering import Steering
from streamproc.studies import seas
from streamproc.studies.blocks import ModelBlock, SeaBlock
from streamproc.studies.cases import Case
from streamproc.studies.injection import Injection, aim
from streamproc.studies.jobs import Job

# Enough to estimate a variance from, and few enough that each outlasts a burst of sea spikes.
N_BLOCKS = 20
_MOST_STATISTICS = 1 << 27  # 1 GiB

# A block, and how many different trials it can give.
Supply = list[tuple[ModelBlock | SeaBlock, int]]


@dataclass(frozen=True)
class Experiment:
    case: Case
    data: str  # where its clutter comes from, in words
    calibration: Calibration
    injection: Injection
    counted: list[Job]  # these measure Pd and the achieved Pfa
    calibrating: list[Job]  # these set the thresholds, if they are to be calibrated
    model_thresholds: list[float]  # if they are to come from the model
    scorers: tuple[Scorer, ...]
    overlaps: list[int]  # for each: how many decisions in a row share their clutter

    @property
    def jobs(self) -> list[Job]:
        return self.counted + self.calibrating


def on_model(case: Case) -> Experiment:
    model, study = case.model, case.study
    name, prior = "the paper's model", model.given_prior(Steering(model.n_pulses))
    design = dataclasses.replace(_design(case, Swath(prf=case.source.prf).stream(name)), guard=0)
    stream = Swath(prf=case.source.prf, n_bins=design.n_cells + design.n_training).stream(name)
    plain = (design.normalisation, design.estimator, study.fold) == ("none", "scm", None)
    if prior is None or needs_clutter(model, design) or not plain:
        raise StreamprocError(
            "Trials of the model have no sea to learn from, normalise or fold. They need a number "
            "for model.eta, 'exponential' or a file for model.prior, and no [normalise], "
            "[training] or study.fold. For those, use the source 'synthetic'."
        )
    design, injection = aim(case.inject, design, prior, stream.prf)
    block = ModelBlock(
        stream,
        prior,
        model.fixed_eta(model.n_pulses) if case.source.covariance == "drawn" else None,
    )
    counts = _shares(study.null_trials or math.ceil(100 / study.pfa))
    supply: Supply = [(block, count) for count in counts]
    return _experiment(case, stream, Calibrator(model, design).fit(None), injection, supply, supply)


def on_sea(case: Case, sea: Clutter) -> Experiment:
    """The first half of the frames calibrates, and the second half is counted."""
    stream, half = sea.stream, len(sea.samples) // 2
    design = _design(case, stream)
    if len(stream.bins) == 1 and design.n_cells > 1:
        raise StreamprocError(
            f"{stream.name} gives one range bin, and a test needs {design.n_cells}. Fold it with "
            "--set study.fold=16, or lower model.n_cells."
        )
    span = _span(case, stream)
    lead = design.layout(stream).depth + 2 * (span - 1)
    if half < N_BLOCKS + lead:
        raise StreamprocError(
            f"{stream.name} has {len(sea.samples)} frames, and this study needs at least "
            f"{2 * (N_BLOCKS + lead)}. Give it a longer stretch."
        )
    if case.inject.order == "after":
        sea = seas.without_texture(sea, design, half)
        design = dataclasses.replace(design, normalisation="none")
        case = case.unnormalised()
    clutter = seas.filtered(seas.part(sea, 0, half), design, case.front_end, case.model)
    calibration = Calibrator(case.model, design).fit(clutter)
    n_windows = int(Setup(stream, calibration).clear_windows.sum())
    design, injection = aim(case.inject, design, seas.whole_covariance(sea), stream.prf)

    def supply(first: int, stop: int) -> Supply:
        edges = np.linspace(first, stop, N_BLOCKS + 1).astype(int).tolist()
        wanted = _shares(case.study.null_trials or sea.samples.size)
        return [
            (
                SeaBlock(seas.part(sea, low - lead, high), lead),
                min(count, (high - low) * n_windows),
            )
            for (low, high), count in zip(itertools.pairwise(edges), wanted, strict=True)
        ]

    halves = supply(lead, half), supply(half, len(sea.samples))
    return _experiment(case, stream, calibration.but(design=design), injection, *halves)


def _design(case: Case, stream: Stream) -> Design:
    plugins = [choice.plugin for choice in case.detectors]
    needs = DesignNeeds(case.normalise.method, case.training.estimator)
    needs = needs._replace(
        covariance=any(plugin.needs_covariance for plugin in plugins),
        amplitudes="method" not in case.normalise.model_fields_set,
    )
    return case.model.design(stream, needs)


def _lengths(case: Case, stream: Stream) -> list[int]:
    """For each detector, the frames that one decision rests on."""
    n_pulses, integrated = case.model.n_pulses, case.integrate.frames - 1 if case.integrate else 0
    looks = (own.look_pulses(n_pulses, stream.prf) for own in case.detectors)
    return [-(-look // n_pulses) + integrated for look in looks]


def _span(case: Case, stream: Stream) -> int:
    """For how many frames a target must last. A look may be a little old."""
    n_pulses = case.model.n_pulses
    longest = max(own.look_pulses(n_pulses, stream.prf) for own in case.detectors)
    return max(_lengths(case, stream)) + LookLength(longest, -(-longest // n_pulses)).hop - 1


def _shares(count: int) -> list[int]:
    return [(count + block) // N_BLOCKS for block in range(N_BLOCKS)]


def _experiment(
    case: Case,
    stream: Stream,
    calibration: Calibration,
    injection: Injection,
    calibrating: Supply,
    counted: Supply,
) -> Experiment:
    study = case.study
    shown = carried(case.front_end, case.model, calibration)
    scorers = tuple(Scorer(choice, shown, prf=stream.prf) for choice in case.detectors)
    if case.integrate and study.thresholds == "model":
        raise StreamprocError("No null law is known after integration. Leave out study.thresholds.")
    calibration = calibration.but(clutter=None)
    _check_counts(case, sum(count for _, count in counted))
    laws = scorers if study.thresholds == "model" else ()
    thresholds = [float(scorer.arm(study.pfa, "model").thresholds[0]) for scorer in laws]

    def jobs(supply: Supply, trials: int, role: int) -> list[Job]:
        # By label and not by position, so that adding a case leaves the others as they were.
        seed = (study.seed, zlib.crc32(case.label.encode()), role)
        return [
            Job(
                scorers,
                calibration,
                case.front_end,
                case.model,
                injection,
                block,
                n_null,
                n_targets,
                (*seed, index),
                case.integrate,
                _span(case, stream),
            )
            for index, ((block, n_null), n_targets) in enumerate(
                zip(supply, _shares(trials), strict=True)
            )
        ]

    work = (
        jobs(counted, study.trials, 0),
        jobs(calibrating, 0, 1) if study.thresholds == "calibrated" else [],
    )
    overlaps = [1] * len(scorers) if case.source_type == "model" else _lengths(case, stream)
    return Experiment(
        case, stream.name, calibration, injection, *work, thresholds, scorers, overlaps
    )


def _check_counts(case: Case, n_null: int) -> None:
    study = case.study
    if study.thresholds != "model" and n_null * study.pfa < ANCHOR:
        raise StreamprocError(
            f"A threshold for a Pfa of {study.pfa:g} needs {math.ceil(ANCHOR / study.pfa):,} "
            f"target-free trials, and there are {n_null:,}. Raise study.pfa or study.null_trials, "
            "or give it more clutter."
        )
    n_trials = 2 * n_null + study.trials * len(case.inject.levels())
    if n_trials * len(case.detectors) > _MOST_STATISTICS:
        raise StreamprocError(
            f"The statistics of {n_trials:,} trials would take over 1 GiB. Lower study.trials or "
            "study.null_trials, or take fewer steps in inject.snr_db."
        )
