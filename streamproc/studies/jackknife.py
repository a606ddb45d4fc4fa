"""A detector's Pd with each block of trials left out in turn.

The same blocks are left out for every detector. So the errors that two detectors share cancel in
their difference, and its scatter shows only those that they do not.
"""

from collections.abc import Sequence

import numpy as np

from streamproc.arrays import Array


def thresholds_without_each(null: Sequence[Array], pfa: float) -> Array:
    """For each block of target-free statistics, the threshold that the other blocks give."""
    tested = [block[~np.isnan(block)] for block in null]
    n_tests = sum(map(len, tested))
    n_kept = int(pfa * n_tests) + 1
    largest = [np.sort(block)[-n_kept:] for block in tested]
    thresholds = np.full(len(tested), np.nan)
    for left_out, block in enumerate(tested):
        others = np.concatenate([*largest[:left_out], *largest[left_out + 1 :]])
        if len(others):
            n_passing = int(pfa * (n_tests - len(block)))
            thresholds[left_out] = np.sort(others)[-n_passing - 1]
    return thresholds


def pd_without_each(targets: Sequence[Array], thresholds: Array) -> Array:
    """Pd (blocks, ...) from blocks of statistics (..., trials), each left out at its threshold."""
    rates = []
    for left_out, threshold in enumerate(thresholds):
        others = [*targets[:left_out], *targets[left_out + 1 :]]
        hits = sum((block > threshold).sum(axis=-1) for block in others)
        tests = sum((~np.isnan(block)).sum(axis=-1) for block in others)
        rates.append(hits / np.maximum(tests, 1))
    return np.array(rates)
