"""The design rate holds on a sea that clips and across range zones."""

import numpy as np
import pytest

import streamproc
from harness import add_target, k_clutter, noise

PFA = 1e-2
SETTINGS = {"calibration.seconds": 4, "calibration.follow": False, "detector.pfa": PFA}


def crossings(pulses, settings=None):
    """Which tests cross from 4 s on: (frames, windows, Doppler cells)."""
    source = {"type": "array", "prf": 1000, "correction": "raw", "samples": pulses}
    batches = streamproc.iterate({"source": source}, SETTINGS | (settings or {}))
    return np.concatenate([batch.statistic > batch.thresholds for batch in batches])[400:]


def clipped(pulses, rail):
    return pulses.real.clip(-rail, rail) + 1j * pulses.imag.clip(-rail, rail)


@pytest.mark.parametrize("detector", ["b-rao-i", "ace"])
def test_a_sea_that_clips_runs_at_the_design_rate(detector):
    sea = k_clutter(24, 8)
    rail = np.quantile(abs(sea.real), 0.9)
    crossed = crossings(clipped(sea, rail), {"detector.name": detector})
    assert 0.7 * PFA < crossed.mean() < 1.4 * PFA
    assert crossed.mean(axis=(0, 1)).max() < 2.5 * PFA


def test_a_target_that_clips_is_found_at_a_range_or_a_doppler_where_the_sea_does_not():
    sea = k_clutter(32, 6) * np.repeat([1, 0.05], 16)
    rail = np.quantile(abs(sea[:, :16].real), 0.9)
    add_target(sea, 7, 1, 400, 30, slice(4000, None))
    add_target(sea, 27, 1, 40, 30, slice(4000, None))
    crossed = crossings(clipped(sea, rail), {"detector.pfa": 1e-3}).any(axis=2)
    assert crossed[:, 5].mean() > 0.95
    assert crossed[:, 25].mean() > 0.95


def test_a_stored_calibration_remembers_how_its_sea_clipped(tmp_path):
    sea = k_clutter(24, 8)
    pulses = clipped(sea, np.quantile(abs(sea.real), 0.9))
    source = {"type": "array", "prf": 1000, "correction": "raw", "samples": pulses[:4000]}
    streamproc.run(
        {"source": source}, tmp_path, {"tracks.enabled": False} | SETTINGS, processes=False
    )
    crossed = crossings(pulses, {"calibration.file": tmp_path / "calibration.h5"})
    assert 0.7 * PFA < crossed.mean() < 1.4 * PFA


def test_range_zones_leave_no_seams():
    sea = k_clutter(96, 12) * 10 ** (np.linspace(25, -10, 96) / 20)
    pulses = sea + noise(np.random.default_rng(1), *sea.shape)
    crossed = crossings(pulses, {"calibration.seconds": 7.5})[350:]
    by_window = crossed.sum(axis=(0, 2))
    assert by_window.max() < 2 * np.median(by_window)
    for quarter in np.array_split(crossed, 4, axis=1):
        by_doppler = quarter.mean(axis=(0, 1))
        assert by_doppler.min() > 0.3 * PFA
        assert by_doppler.max() < 2.5 * PFA
