"""Paired differences, against simulations whose true difference is known."""

import csv
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from streamproc.cli.study import _show_coverage
from streamproc.studies.coverage.output import _write_tables
from streamproc.studies.coverage.study import Coverage, CoverageSettings
from streamproc.studies.differences import Bounds, Figure, bounded, median, paired
from streamproc.studies.intervals import Estimate
from streamproc.studies.jobs import TrialStatistics
from streamproc.studies.results import measure
from streamproc.studies.sphere.differences import differences_of, means_over_files
from streamproc.studies.sphere.protocol import _outcome
from streamproc.studies.study import Study

REPEATS = 200
FEWEST_COVERED = stats.binom.ppf(0.001, REPEATS, 0.95)


def alike(rng, *shape):
    """Standard normal statistics (2, ...) of two detectors that mostly agree."""
    return math.sqrt(0.98) * rng.normal(size=shape) + math.sqrt(0.02) * rng.normal(size=(2, *shape))


def test_the_interval_of_a_difference_in_snr_covers_the_truth_and_gains_by_pairing():
    """The second detector's statistic is the first's at 1 dB less, and both come in bursts."""
    config = {
        "source": {"type": "synthetic", "seconds": 2, "n_bins": 16},
        "study": {"detectors": ["b-rao-i", "ace"], "pfa": 0.1},
        "inject": {"snr_db": {"first": -4, "last": 16, "step": 1}},
    }
    experiment = Study(config).experiments[0]
    levels = np.append(experiment.case.inject.levels(), 40)
    means = 10 ** ((levels - np.array([[0], [1]])) / 20)
    rng = np.random.default_rng(0)

    def block():
        null = alike(rng, 8).repeat(2, axis=1)
        target = means[:, :, None] + alike(rng, 1, 15).repeat(2, axis=2)
        return TrialStatistics(null, target, 1.0, 1.0)

    n_covered = 0
    widths = []
    for _ in range(REPEATS):
        result = measure(experiment, [block() for _ in experiment.jobs])
        figure = result.differences()[0].figure
        n_covered += figure.low <= 1 <= figure.high
        needed = result.curves.needed
        widths.append((figure.high - figure.low) / np.hypot(*(needed.high - needed.low)))
    assert n_covered >= FEWEST_COVERED
    assert np.median(widths) < 0.6


def test_the_interval_of_a_difference_in_pd_on_the_sphere_covers_the_truth():
    stream = SimpleNamespace(bins=np.arange(1, 5), excluded=(1,))
    job = SimpleNamespace(sea=SimpleNamespace(stream=stream), pfas=(0.05,))
    strengths = np.array([2.0, 2.3])
    truth = np.diff(stats.norm.sf(stats.norm.isf(0.05) - strengths)).item()
    rng = np.random.default_rng(0)
    overlap = 4
    found = []
    for _ in range(REPEATS):
        halves = alike(rng, 2, 200, 4).repeat(overlap, axis=2)
        halves[..., 0] += strengths[:, None, None]
        outcomes = {
            name: _outcome(job, overlap, (early[:, 1:], late), (late[:, 1:], early))
            for name, (early, late) in zip("ab", halves, strict=True)
        }
        found += differences_of(outcomes, {"file": "sea"}, job.pfas)
    assert sum(pair.figure.low <= truth <= pair.figure.high for pair in found) >= FEWEST_COVERED
    assert sum(pair.figure.low > 0 for pair in found) > 0.9 * REPEATS
    (mean,) = means_over_files(found[:16], "mean")
    assert mean.figure.low < truth < mean.figure.high < mean.figure.low + 0.04


@pytest.mark.parametrize("count", [6, 12, 41])
def test_the_interval_of_a_median_is_the_sign_tests(count):
    samples = np.random.default_rng(count).normal(size=count)
    interval = stats.quantile_test(samples).confidence_interval()
    assert median(Bounds(samples, samples)) == (*[np.median(samples)] * 2, *interval)


def test_a_figure_beyond_the_sweep_gives_a_bound_and_two_give_nothing():
    reached = Estimate(*np.array([10.0, 9.0, 11.0]))
    beyond = Estimate(*np.full(3, np.inf))
    assert bounded(beyond, reached, (0, 40)) == Figure(30, np.inf, 29, np.inf)
    assert bounded(reached, beyond, (0, 40)) == Figure(-np.inf, -30, -np.inf, -29)
    assert bounded(beyond, beyond, (0, 40)) == Figure(-np.inf, np.inf, -np.inf, np.inf)


def test_rates_that_never_differ_may_do_so_as_rarely_as_an_event_that_was_never_seen():
    figure = paired(0.0, np.zeros(20), n_trials=1000)
    assert figure.high == pytest.approx(stats.binomtest(0, 1000).proportion_ci().high, rel=0.01)


def test_a_chain_that_finds_nothing_has_only_a_bound_on_its_lead(tmp_path, capsys):
    classical = np.tile([0, 0.8, 1], (1, 6, 1))
    coverage = Coverage(
        settings=CoverageSettings(),
        data="a sea",
        extents=[1],
        dopplers=np.arange(6.0),
        scrs=np.array([0.0, 10.0, 40.0]),
        pd={"chain": np.zeros_like(classical), "ca-cfar": classical},
        pfa=1e-3,
        achieved_pfa=1e-3,
        false_reports={"chain": [1], "ca-cfar": [1]},
    )
    _show_coverage(coverage)
    assert capsys.readouterr().out.count("<-30.0") == 3
    _write_tables(tmp_path, coverage)
    with (tmp_path / "differences.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["difference"], row["at_least"], row["at_most"]) == ("", "-inf", "-30")
