"""The operation that is compiled differently for each kind of processor, against NumPy."""

import os
import subprocess
import sys

import pytest

from streamproc.kernels.lanes.compiling import has_feature

PROGRAM = """
import numba
import numpy as np
from streamproc.kernels.lanes import REACH, extremes, load_run, picked, store_run

@numba.njit
def pick(run, places, out):
    store_run(out, 0, picked(load_run(run, 0), load_run(places, 0)))
    return extremes(load_run(places, 0))

rng, out = np.random.default_rng(0), np.empty(16, np.float32)
for _ in range(50):
    run, places = rng.random(16, np.float32), rng.integers(-20, 40, 16)
    assert pick(run, places.astype(np.float32), out) == (places.min(), places.max())
    assert (out == run[places % REACH]).all()
"""


@pytest.mark.parametrize("feature", ["", "avx2", "avx512f"])
def test_each_lane_picks_the_one_that_it_names(feature):
    if feature and not has_feature(feature):
        pytest.skip(f"this processor has no {feature}")
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": feature and f"+{feature}"}
    subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | target, check=True)
