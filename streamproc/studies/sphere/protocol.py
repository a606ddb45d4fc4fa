"""One detector on one polarisation of a recording, for each time of observation.

Each half of the clutter bins' time calibrates and sets the thresholds for the other half. So no
clutter is counted that set its own threshold, and every look at the target is used.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array
from streamproc.calibration.calibrator import Calibrator
from streamproc.detection.choice import Choice
from streamproc.detection.history import LookMemory
from streamproc.detection.normalisation import normalised
from streamproc.detection.scorer import Scorer
from streamproc.detection.search import Search
from streamproc.detection.training import TrainingSelector
from streamproc.errors import StreamprocError, describe
from streamproc.kernels.integration import Integrator
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Setup
from streamproc.model.settings import DesignNeeds, ModelSettings
from streamproc.studies import seas
from streamproc.studies.intervals import Estimate, rate
from streamproc.studies.jackknife import pd_without_each, thresholds_without_each

_BLOCKS = 10  # in each half, from which the scatter of a rate is taken


@dataclass(frozen=True)
class SphereJob:
    sea: Clutter  # every bin but the secondary ones, with the primary one excluded
    choice: Choice
    model: ModelSettings
    seconds: tuple[float, ...]
    pfas: tuple[float, ...]


class Outcome(NamedTuple):
    """At one time of observation. Each array has a value for each Pfa."""

    pd: Estimate
    pfa: Estimate
    exceedances: Array  # the separate ones that each half's threshold rests on
    jackknifed: Array  # (Pfas, blocks): how Pd changes when each block of time is left out
    n_looks: float  # the separate ones at the target


def run_sphere(job: SphereJob) -> list[Outcome]:
    try:
        middle = len(job.sea.samples) // 2
        halves = seas.part(job.sea, 0, middle), seas.part(job.sea, middle, 2 * middle)
        folds = [_decisions(job, halves[at], halves[1 - at]) for at in (0, 1)]
    except StreamprocError as error:
        raise StreamprocError(f"{job.choice.name} on {job.sea.stream.name}: {error}") from None
    except Exception as error:
        raise StreamprocError(f"{job.choice.name} failed: {describe(error)}") from error
    overlaps = np.ceil(np.array(job.seconds) * job.sea.stream.prf / job.model.n_pulses)
    return [_outcome(job, *own) for own in zip(overlaps, *folds, strict=True)]


def _decisions(job: SphereJob, learnt: Clutter, counted: Clutter) -> list[tuple[Array, Array]]:
    """For each time: the statistics (frames, bins) of the half that calibrates, and of the other.

    A detector that takes long looks is given looks of that time. Any other is searched over Doppler
    and integrated for that time, and the largest of its Doppler cells counts.
    """
    stream, choice, n_pulses = job.sea.stream, job.choice, job.model.n_pulses
    needs = DesignNeeds(search=True, windows=False, amplitudes=True)
    design = job.model.design(stream, needs._replace(covariance=choice.plugin.needs_covariance))
    calibration = Calibrator(job.model, design).fit(learnt)
    counts = [round(seconds * stream.prf) for seconds in job.seconds]
    if choice.look_pulses(n_pulses, stream.prf) > n_pulses:
        scorers = (Scorer(choice, calibration, look=count) for count in counts)
        both = [(own.on_clutter, _scored(own, calibration, counted)) for own in scorers]
    else:
        scorer = (Search if calibration.filters and choice.plugin.by_doppler else Scorer)(
            choice, calibration
        )
        single = scorer.on_clutter, _scored(scorer, calibration, counted)
        lengths = [max(round(count / n_pulses), 1) for count in counts]
        both = [(Integrator(n)(single[0]), Integrator(n)(single[1])) for n in lengths]
    return [(first.max(axis=2), second.max(axis=2)) for first, second in both]


def _scored(scorer: Scorer, calibration: Calibration, sea: Clutter) -> Array:
    setup = Setup(dataclasses.replace(sea.stream, n_frames=None), calibration)
    trainer, memory = TrainingSelector(setup), LookMemory()
    batches = (trainer(normalised(batch, setup), setup) for batch in sea.batches())
    return np.concatenate([scorer.following(own, setup, memory).statistic for own in batches])


def _outcome(job: SphereJob, overlap: float, *folds: tuple[Array, Array]) -> Outcome:
    is_target, pfas = np.isin(job.sea.stream.bins, job.sea.stream.excluded), np.array(job.pfas)
    nulls = [own[~np.isnan(own)] for own, _ in folds]
    if not all(map(len, nulls)):
        raise StreamprocError(
            f"Half of {job.sea.stream.name} holds no whole look of "
            f"{overlap * job.model.n_pulses:g} pulses. Give it more, or lower sphere.seconds."
        )

    def over(rates: Array, bins: Array) -> Estimate:
        """How often some bins pass the thresholds that the other half gives for some rates."""
        hits, tests = [], []
        for null, (_, statistic) in zip(nulls, folds, strict=True):
            thresholds = np.quantile(null, 1 - rates, method="weibull")
            for block in np.array_split(statistic[:, bins], _BLOCKS):
                hits.append((block.reshape(-1, 1) > thresholds).sum(axis=0))
                tests.append([np.count_nonzero(~np.isnan(block))])
        return rate(np.array(hits), np.array(tests), False, overlap)

    # A threshold is uncertain too. What Pd would be at the ends of its Pfa's interval widens Pd's.
    separate = min(map(len, nulls)) / overlap
    ends = rate(2 * separate * pfas[None], np.array([[2 * separate]]), True)
    pd, strict, lax = (over(rates, is_target) for rates in (pfas, ends.low, ends.high))
    below = np.hypot(pd.value - pd.low, pd.value - strict.value)
    above = np.hypot(pd.high - pd.value, lax.value - pd.value)
    widened = Estimate(pd.value, (pd.value - below).clip(0), (pd.value + above).clip(0, 1))
    jackknifed = [
        np.concatenate([_pd_changes(null, counted[:, is_target], pfa) for null, counted in folds])
        for pfa in job.pfas
    ]
    n_looks = sum(len(counted) for _, counted in folds) / overlap
    return Outcome(widened, over(pfas, ~is_target), separate * pfas, np.array(jackknifed), n_looks)


def _pd_changes(null: Array, target: Array, pfa: float) -> Array:
    """How Pd changes as each block of one half is left out, and one of its threshold's clutter."""
    thresholds = thresholds_without_each(np.array_split(null, _BLOCKS), pfa)
    pd = pd_without_each(np.array_split(target.ravel(), _BLOCKS), thresholds)
    return np.asarray(pd - pd.mean()) / 2  # the other half stays as it is
