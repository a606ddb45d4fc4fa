import numpy as np

from streamproc.kernels.logarithm import logarithm


def test_it_is_the_double_precision_logarithm_to_a_single_s_accuracy():
    rng = np.random.default_rng(0)
    wide, near_one = 10 ** rng.uniform(-37, 37, 100_000), 1 + rng.normal(0, 1e-3, 100_000)
    edges = np.outer(2.0 ** np.arange(-100, 100), [1, 2**0.5]).astype(np.float32).ravel()
    values = np.concatenate([wide, near_one, edges, np.nextafter(edges, 0)]).astype(np.float32)
    wanted = -2.5 * np.log(values.astype(float))
    np.testing.assert_allclose(logarithm(values, -2.5), wanted, rtol=5e-7)


def test_what_a_single_cannot_hold_is_clipped_and_nan_stays():
    values = np.tile([-1, 0, 1e-300, 1e300, np.inf, np.nan], (20, 1))
    wanted = np.log(values.clip(1e-37, 1e37))
    np.testing.assert_allclose(logarithm(values.T), wanted.T, rtol=5e-7)
