"""Thresholds for clutter that follows the paper's model: preset, cached, or computed on demand."""

import contextlib
import functools
import hashlib
import inspect
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.arrays import Array, power
from streamproc.detection.cells import Hypotheses, StreamTests
from streamproc.detection.choice import Choice
from streamproc.detection.detector import Detector, Sizes, Threshold, scored
from streamproc.detection.thresholds.recorded_settings import settings_cell
from streamproc.detection.thresholds.tables import Entry, read_table, shipped_table, write_table
from streamproc.errors import StreamprocError
from streamproc.model.laws import splitting
from streamproc.model.laws.draws import model_trials
from streamproc.model.laws.tails import FEWEST_EXPECTED, fit_tail
from streamproc.model.steering import Steering

LOWEST_PFA = 1e-12
_MAX_TRIALS = 1_000_000
_BLOCK = 10_000
_EDITION = 2  # of the way in which thresholds are worked out: a new one voids the cache


def null_threshold(choice: Choice, pfa: float, sizes: Sizes) -> Threshold:
    """The threshold of a detector for any subspaces of these ranks."""
    entry = _of_paper().get((choice.name, sizes, pfa)) or _cached(choice, pfa, sizes)
    return Threshold(entry.threshold, entry.error or 0.0, entry.method)


def compute_entries(
    choice: Choice, pfas: Sequence[float], sizes: Sizes, normalised: bool = False
) -> list[Entry]:
    """Table rows: for the paper's model, or for compound-Gaussian clutter that is `normalised`."""
    for pfa in pfas:
        if not LOWEST_PFA <= pfa < 1:
            raise StreamprocError(f"A Pfa must be from {LOWEST_PFA:g} to under 1, not {pfa:g}.")
    detector = choice.make()
    if normalised:
        found = _behind_normaliser(detector, pfas, sizes)
    elif (stated := detector.null_thresholds(pfas, sizes)) is not None:
        found = stated
    else:
        found = [simulate(detector, _white_bank(sizes), pfa, sizes)[0] for pfa in pfas]
    valid = (choice.name, *sizes, "whitened" if normalised else "none", "scm", "", None)
    settings = settings_cell(choice)
    entries = []
    for pfa, (value, error, method) in zip(pfas, found, strict=True):
        if not (math.isfinite(value) and math.isfinite(error)):
            raise StreamprocError(
                f"The threshold of {choice.name} for a Pfa of {pfa:g} is not a finite number at "
                "these sizes. Raise n_training or the Pfa, or lower n_cells."
            )
        entries.append(Entry(*valid, pfa, value, float(f"{error:.2g}"), method, settings))
    return entries


def _white_bank(sizes: Sizes) -> Hypotheses:
    n_pulses, rank = sizes.n_pulses, sizes.signal_rank
    tones = Steering(n_pulses).vectors(np.arange(n_pulses) / n_pulses)
    identity = np.eye(n_pulses, dtype=complex)
    bank = Hypotheses(tones[None, :, :rank], identity, sizes.eta, identity)
    return bank.without(tones[:, rank : rank + sizes.interference_rank])


def simulate(detector: Detector, bank: Hypotheses, pfa: float, sizes: Sizes) -> list[Threshold]:
    """Thresholds for each hypothesis from trials of the model, with the bank's own prior."""
    if bank.prior is None or pfa * _MAX_TRIALS < FEWEST_EXPECTED:
        raise StreamprocError(
            f"{type(detector).__name__} states no null law, and simulating one needs a prior and "
            f"a Pfa of {FEWEST_EXPECTED / _MAX_TRIALS:g} or more. Use the table 'calibrated'."
        )
    rng, blocks = np.random.default_rng(0), []
    eta = None
    if detector.bayesian and sizes.eta is not None:
        # A bank without its interference has lost as many degrees of freedom as dimensions.
        eta = sizes.eta - (sizes.n_pulses - len(bank.prior))
    prior = bank.prior * (sizes.eta / eta if eta and sizes.eta else 1)
    for _ in range(int(np.clip(400 / pfa, 4 * _BLOCK, _MAX_TRIALS)) // _BLOCK):
        trials = model_trials(rng, prior, eta, sizes.n_cells + sizes.n_training, _BLOCK)
        tests = StreamTests.of_trials(trials.swapaxes(1, 2), sizes.n_cells, bank)
        blocks.append(scored(detector, tests))
    values, errors, method = fit_tail(np.concatenate(blocks)[:, None], pfa)
    method = method.replace("on clutter", "on the simulated model")
    return [Threshold(float(v), float(e), method) for v, e in zip(values, errors, strict=True)]


def _behind_normaliser(detector: Detector, pfas: Sequence[float], sizes: Sizes) -> list[Threshold]:
    """Whatever its texture and spectrum, a normalised cell is uniform on the whitened sphere."""
    bank = _white_bank(sizes)

    def statistic(noise: Array) -> Array:
        cells = noise / np.sqrt(power(noise).mean(axis=2, keepdims=True))
        return scored(detector, StreamTests.of_trials(cells, sizes.n_cells, bank))[:, 0]

    shape = (sizes.n_cells + sizes.n_training, bank.signals.shape[1])
    method = "subset simulation of normalised white noise"
    return [Threshold(*found, method) for found in splitting.far_quantiles(statistic, shape, pfas)]


@functools.cache
def _of_paper() -> dict[tuple[str, Sizes, float], Entry]:
    entries = read_table(shipped_table("paper"))
    return {(entry.detector, sizes_of(entry), entry.pfa): entry for entry in entries}


def sizes_of(entry: Entry) -> Sizes:
    return Sizes(*(getattr(entry, name) for name in Sizes._fields))


def _cached(choice: Choice, pfa: float, sizes: Sizes) -> Entry:
    """The key includes the detector's source, so that editing a plugin voids its thresholds.

    A table with a threshold that is not finite does not read, and so is made again.
    """
    import platformdirs

    source = b""
    with contextlib.suppress(OSError, TypeError):
        source = Path(inspect.getfile(choice.plugin)).read_bytes()
    if not source or choice.instance:
        return compute_entries(choice, [pfa], sizes)[0]
    facts = (_EDITION, choice.name, settings_cell(choice), pfa, tuple(sizes))
    key = hashlib.sha256(repr(facts).encode() + source).hexdigest()[:24]
    path = platformdirs.user_cache_path("streamproc") / "thresholds" / f"{key}.csv"
    with contextlib.suppress(OSError, StreamprocError, IndexError):
        return read_table(path)[0]
    entries = compute_entries(choice, [pfa], sizes)
    with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        write_table(path, entries)
    return entries[0]
