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


@given(
    runs=st.lists(st.tuples(st.integers(1, 30), st.integers(0, 6), st.integers(0, 4)), max_size=20),
    n_cells=st.integers(1, 4),
)
def test_the_most_alike_are_those_of_the_fullest_two_neighbouring_bands(runs, n_cells):
    table = Table([{"first_bin": a, "last_bin": a + b, "doppler_hz": None} for a, b, _ in runs])
    bands, firsts = np.array([band for *_, band in runs], int), np.arange(3, 28)
    alike = table.most_alike(np.ones(len(runs), bool), bands, firsts, n_cells)
    for first, count in zip(firsts, alike, strict=True):
        there = [band for a, b, band in runs if a < first + n_cells and a + b >= first]
        assert count == max(there.count(band) + there.count(band + 1) for band in range(5))
