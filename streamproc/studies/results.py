"""From the statistics of a case's trials to its thresholds, rates and curves."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamproc.arrays import Array
from streamproc.detection.probes import PROBE_DB
from streamproc.errors import StreamprocError
from streamproc.model.laws.tails import ANCHOR, fit_tail
from streamproc.studies.cases import Case
from streamproc.studies.differences import Difference, Figure, bounded, paired
from streamproc.studies.experiment import Experiment
from streamproc.studies.intervals import Estimate, first_reaching, rate, snr_needed
from streamproc.studies.jackknife import pd_without_each, thresholds_without_each
from streamproc.studies.jobs import TrialStatistics

_MOST_MISSED = 0.1
_UNFAIR = 1.5  # a Pfa that is surely this far from the design's changes a ranking
_ROC_PFAS = [float(f"{digit}e-{decade}") for decade in range(7, 0, -1) for digit in (1, 2, 5)]


@dataclass(frozen=True)
class Curves:
    """What the trials with a target gave."""

    snrs: Array  # dB; SCRs, if those were swept
    pd: Estimate  # (detectors, SNRs)
    needed: Estimate  # (detectors,): the SNR for study.pd
    jackknifed: Array  # (detectors, blocks): the same with each block of trials left out
    scr_offset: float  # add to an SNR for the target's mean power over the clutter's, in dB
    probed: Array  # (detectors,): Pd at the probe's level
    roc_pfas: list[float]
    roc: Estimate  # (detectors, SNRs, Pfas): Pd, with thresholds set on the counted clutter

    def difference(self, detector: int, baseline: int) -> Figure:
        """The SNR that one detector needs less that of another, each given by its position."""
        first = self.needed.at(detector)
        second = self.needed.at(baseline)
        jackknifed = self.jackknifed[[detector, baseline]]
        if np.isfinite(jackknifed).all() and np.isfinite([first.value, second.value]).all():
            return paired(float(first.value - second.value), jackknifed[0] - jackknifed[1])
        return bounded(first, second, (self.snrs[0], self.snrs[-1]))


@dataclass(frozen=True)
class CaseResult:
    case: Case
    data: str
    doppler: float  # of the hypothesis that was tested, in Hz
    eta: float
    thresholds: Array  # (detectors,)
    null_tests: Array  # (detectors,): how many were counted
    pfa: Estimate  # (detectors,): achieved
    curves: Curves | None
    notes: list[str]  # for each detector: why its figures cannot be compared, or nothing

    def in_both(self, levels: Array) -> tuple[Array, Array]:
        """Some swept levels as SNRs, and as SCRs."""
        assert self.curves is not None
        offset = self.curves.scr_offset
        return (levels - offset, levels) if self.case.inject.scr_db else (levels, levels + offset)

    def differences(self) -> list[Difference]:
        """The SNR that each detector needs less that of each earlier one. It is the SCR's too."""
        curves = self.curves
        if curves is None:
            return []
        labels = self.case.labels
        found = []
        for baseline, detector in itertools.combinations(range(len(labels)), 2):
            notes = [
                f"{labels[at]}: {self.notes[at]}" for at in (detector, baseline) if self.notes[at]
            ]
            found.append(
                Difference(
                    conditions={"case": self.case.label},
                    measure="snr_db",
                    detector=labels[detector],
                    baseline=labels[baseline],
                    figure=curves.difference(detector, baseline),
                    note=" ".join(notes),
                )
            )
        return found


def measure(experiment: Experiment, scores: Sequence[TrialStatistics]) -> CaseResult:
    """`scores` are those of the experiment's jobs, in their order."""
    case, design = experiment.case, experiment.calibration.design
    counted, calibrating = scores[: len(experiment.counted)], scores[len(experiment.counted) :]
    null = [block.null for block in counted]
    set_on = [] if experiment.model_thresholds else [block.null for block in calibrating] or null
    thresholds = np.array(experiment.model_thresholds or _fit(case, set_on))
    n_tests = np.count_nonzero(~np.isnan(np.hstack(null)), axis=1)
    pfa = _over(case, null, thresholds, experiment.overlaps)
    curves = _curves(experiment, counted, thresholds, set_on) if case.study.trials else None
    notes = [_note(experiment, at, pfa, curves, set_on) for at in range(len(thresholds))]
    return CaseResult(
        case,
        experiment.data,
        float(design.dopplers[0]),
        experiment.calibration.eta,
        thresholds,
        n_tests,
        pfa,
        curves,
        notes,
    )


def _note(
    experiment: Experiment, at: int, pfa: Estimate, curves: Curves | None, set_on: list[Array]
) -> str:
    scorer, design, reasons = experiment.scorers[at], experiment.case.study.pfa, []
    if curves and (missed := 1 - curves.probed[at]) > _MOST_MISSED:
        share = f"{100 * missed:.0f} %"
        reasons.append(f"It misses {share} of targets of {PROBE_DB} dB. {scorer.why_blind}")
    elif scorer.is_capped:
        reasons.append(scorer.why_blind)
    n_tests = sum(np.count_nonzero(~np.isnan(block[at])) for block in set_on)
    if set_on and (few := design * n_tests / experiment.overlaps[at]) < ANCHOR:
        reasons.append(f"Its threshold rests on only {few:.2g} separate exceedances.")
    if pfa.low[at] > _UNFAIR * design or pfa.high[at] < design / _UNFAIR:
        reasons.append(f"It ran at {pfa.value[at] / design:.2g} times the design Pfa.")
    return " ".join(reasons)


def _fit(case: Case, blocks: Sequence[Array]) -> list[float]:
    thresholds = []
    for name, null in zip(case.labels, np.hstack(blocks), strict=True):
        try:
            thresholds.append(float(fit_tail(null[:, None, None], case.study.pfa).thresholds[0]))
        except StreamprocError as error:
            raise StreamprocError(f"{name}, in the case '{case.label}': {error}") from None
    return thresholds


def _over(
    case: Case, blocks: Sequence[Array], thresholds: Array, overlap: ArrayLike = 1
) -> Estimate:
    """How often the statistics (..., trials) of the blocks exceed thresholds (...)."""
    hits = np.array([(block > thresholds[..., None]).sum(axis=-1) for block in blocks])
    tests = np.array([(~np.isnan(block)).sum(axis=-1) for block in blocks])
    return rate(hits, tests, case.source_type == "model", overlap)


def _quantiles(null: Sequence[Array], pfas: Array) -> Array:
    """Thresholds (detectors, n) for rates of that shape, at the ranks that `fit_tail` takes."""
    pairs = zip(np.hstack(null), pfas, strict=True)
    return np.array([np.nanquantile(own, 1 - pfa, method="weibull") for own, pfa in pairs])


def _pd(
    case: Case, counted: Sequence[TrialStatistics], thresholds: Array, null: list[Array]
) -> Estimate:
    """Pd (detectors, SNRs, n) at thresholds (detectors, n).

    Thresholds that were set on `null` statistics are uncertain too. What Pd would be at the two
    ends of their Pfa's interval then widens its own, in quadrature.
    """
    targets = [block.target[:, :, None] for block in counted]
    pd = _over(case, targets, thresholds[:, None])
    if not null:
        return pd
    _, *ends = _over(case, [block[:, None] for block in null], thresholds)
    strict, lax = (_over(case, targets, _quantiles(null, end)[:, None]).value for end in ends)
    below = np.hypot(pd.value - pd.low, pd.value - strict)
    above = np.hypot(pd.high - pd.value, lax - pd.value)
    return Estimate(pd.value, (pd.value - below).clip(0), (pd.value + above).clip(0, 1))


def _curves(
    experiment: Experiment,
    counted: Sequence[TrialStatistics],
    thresholds: Array,
    set_on: list[Array],
) -> Curves:
    case = experiment.case
    snrs, both = case.inject.levels(), _pd(case, counted, thresholds[:, None], set_on)
    pd, probed = Estimate(*(part[:, :-1, 0] for part in both)), both.value[:, -1, 0]

    null = [block.null for block in counted]
    n_null = sum(block.shape[1] for block in null)
    pfas = [pfa for pfa in _ROC_PFAS if pfa * n_null >= ANCHOR] or _ROC_PFAS[-1:]
    roc = _pd(case, counted, _quantiles(null, np.tile(pfas, (len(thresholds), 1))), null)
    roc = Estimate(*(part[:, :-1] for part in roc))

    offset = 10 * np.log10(sum(own.scr for own in counted) / sum(own.snr for own in counted))
    needed = snr_needed(snrs, pd, case.study.pd)
    jackknifed = _needed_without_each_block(case, counted, thresholds, set_on)
    return Curves(snrs, pd, needed, jackknifed, float(offset), probed, pfas, roc)


def _needed_without_each_block(
    case: Case, counted: Sequence[TrialStatistics], thresholds: Array, set_on: list[Array]
) -> Array:
    """The SNRs (detectors, blocks). Thresholds that were set on clutter lose a block too."""
    snrs = case.inject.levels()
    needed = []
    for at, threshold in enumerate(thresholds):
        jackknifed = np.full(len(counted), threshold)
        if set_on:
            jackknifed = thresholds_without_each([block[at] for block in set_on], case.study.pfa)
        curves = pd_without_each([block.target[at, : len(snrs)] for block in counted], jackknifed)
        needed.append([first_reaching(snrs, curve, case.study.pd) for curve in curves])
    return np.array(needed)
