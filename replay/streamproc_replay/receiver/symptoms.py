"""Warnings about a recording that reads without error but is not what its user hopes."""

import numpy as np

from streamproc.settings import format_bins
from streamproc_replay.reader import Contents
from streamproc_replay.receiver import flaws, wrapping
from streamproc_replay.receiver.survey import Survey

N_EXCERPTS = 8
EXCERPT_SAMPLES = 1 << 13
# Receiver noise is white and Gaussian; clutter is correlated from pulse to pulse, or spiky.
NOISE_CORRELATION = 0.05
NOISE_SPIKINESS = 2.5  # ⟨P²⟩/⟨P⟩², which is 2 for a Gaussian
MIN_NOISE_PULSES = 1000


def excerpts(contents: Contents) -> np.ndarray:
    """A bounded sample: stretches from start to end, shaped (stretches, pulses, bins)."""
    length = min(max(EXCERPT_SAMPLES // contents.n_bins, 128), contents.n_pulses)
    count = min(N_EXCERPTS, contents.n_pulses // length)
    starts = np.linspace(0, contents.n_pulses - length, count).astype(int).tolist()
    return np.array([contents.read(start, start + length) for start in starts], complex, order="C")


def is_noise(correlation: np.ndarray, spikiness: np.ndarray, n_pulses: np.ndarray) -> np.ndarray:
    """Whether bins with this lag-one correlation and spikiness hold receiver noise alone."""
    chance = 4 / np.sqrt(np.maximum(n_pulses, 1))
    white = np.abs(correlation) < np.maximum(NOISE_CORRELATION, chance)
    return white & (spikiness < NOISE_SPIKINESS + 2 * chance) & (n_pulses >= MIN_NOISE_PULSES)


def warnings(survey: Survey, sample: np.ndarray, n_pulses: int, real: bool = False) -> list[str]:
    found = []
    if counts := wrapping.wrapped(sample):
        found.append(f"The samples look like {counts}. Repair them with --unwrap.")
    still = survey.moments.deviation == 0
    constant = still.all(axis=0) & (survey.n_nonfinite < n_pulses)
    if constant.all():
        found.append("This channel is constant, and holds no signal. Try another --pol.")
    elif constant.any():
        found.append(f"The samples are constant in {_bins(constant)}.")
    if (halved := still.any(axis=0) & ~still.all(axis=0)).any() and not real:
        found.append(f"I or Q is constant in {_bins(halved)}, so the phase there means nothing.")
    if (live := ~still.any(axis=0)).any() and _only_noise(sample[..., live]):
        found.append(
            "This channel seems to hold only receiver noise: it is Gaussian and uncorrelated from "
            "pulse to pulse, which sea clutter is not."
        )
    if (gapped := (survey.n_dead > 0) & ~constant).any():
        found.append(
            f"There are dead stretches ({flaws.DEAD_RUN} or more equal samples) in "
            f"{_bins(gapped)}, of up to {survey.n_dead[gapped].max():,} pulses in all per bin."
        )
    if survey.n_nonfinite.any():
        found.append(
            f"There are missing, NaN or infinite samples in {_bins(survey.n_nonfinite > 0)}: "
            f"{survey.n_nonfinite.sum():,} in all."
        )
    if survey.clips.any():
        found.append(f"The receiver clips in {_bins(survey.clips)}.")
    return found


def _only_noise(sample: np.ndarray) -> bool:
    usable = np.isfinite(sample) & ~np.array([flaws.dead(stretch.T).T for stretch in sample])
    count = usable.sum(axis=(0, 1))
    with np.errstate(all="ignore"):  # a bin without a usable sample gives NaN, and no verdict
        mean = np.where(usable, sample, 0).sum(axis=(0, 1)) / count
        centred = np.where(usable, sample - mean, 0)
        power = centred.real**2 + centred.imag**2
        energy = power.sum(axis=(0, 1))
        correlation = (centred[:, 1:] * centred[:, :-1].conj()).sum(axis=(0, 1)) / energy
        spikiness = count * (power**2).sum(axis=(0, 1)) / energy**2
    return bool(is_noise(correlation, spikiness, count).all())


def _bins(marked: np.ndarray) -> str:
    bins = (np.flatnonzero(marked) + 1).tolist()
    return f"bin{'s' * (len(bins) > 1)} {format_bins(bins)}"
