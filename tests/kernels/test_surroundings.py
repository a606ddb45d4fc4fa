import numpy as np

from streamproc.kernels.surroundings import median_around


def test_the_median_is_of_the_free_bins_beside_a_report():
    rng = np.random.default_rng(0)
    power = rng.exponential(size=(40, 30)).astype(np.float32)
    power[rng.random(power.shape) < np.linspace(0, 0.9, 40)[:, None]] = np.nan
    frames, firsts = np.sort(rng.integers(0, 40, 90)), rng.integers(0, 27, 90)
    lasts = firsts + rng.integers(0, 4, 90)

    free = power.astype(float)
    for frame, first, last in zip(frames, firsts, lasts, strict=True):
        free[frame, first : last + 1] = np.nan
    expected, bins = [], np.arange(30)
    for frame, first, last in zip(frames, firsts, lasts, strict=True):
        distance = np.maximum(first - bins, bins - last)
        beside = free[frame, (distance >= 2) & (distance <= 17)]
        logs = np.log(beside[~np.isnan(beside)])
        expected.append(np.exp(np.median(logs)) if len(logs) >= 5 else np.nan)

    assert 5 < np.isnan(expected).sum() < 45
    np.testing.assert_allclose(median_around(power, frames, firsts, lasts), expected)
