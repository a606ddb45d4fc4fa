"""The tracker's searches among reports, against sets of bins."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamproc.tracking.unclaimed import Table


@given(
    runs=st.lists(st.tuples(st.integers(1, 30), st.integers(0, 6), st.booleans()), max_size=12),
    n_cells=st.integers(1, 4),
)
def test_counts_and_bins_are_those_of_the_sets(runs, n_cells):
    table = Table([{"first_bin": a, "last_bin": a + b, "doppler_hz": None} for a, b, _ in runs])
    bins = [set(range(first, first + more + 1)) for first, more, _ in runs]
    chosen, firsts = np.array([taken for *_, taken in runs], bool), np.arange(1, 38)
    for first, count in zip(firsts, table.counts(chosen, firsts, n_cells), strict=True):
        rows = [row for row, own in enumerate(bins) if own & set(range(first, first + n_cells))]
        assert table.touching(first, n_cells).tolist() == rows
        assert count == chosen[rows].sum()
    assert table.n_bins(chosen) == len(set().union(*(bins[row] for row in np.flatnonzero(chosen))))
