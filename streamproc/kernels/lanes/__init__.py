"""Numbers for Numba kernels that hold one value for each of LANES independent tests.

Radar matrices are too small to fill a vector unit, so the batch is the vector axis. A kernel
written with these types reads like the scalar algorithm, and each of its operations is a few SIMD
instructions on LANES problems at once. Matrix sizes can then stay ordinary run-time arguments: one
compilation serves every N, K, p and q. Lanes never mix, so a NaN stays within its own test and a
result does not depend on its place in the batch.

Singles have SINGLE_LANES, which is a multiple of that. Only this package speaks LLVM.
"""

from streamproc.kernels.lanes.across import REACH, extremes, picked
from streamproc.kernels.lanes.compiling import kernel, routine, subroutine
from streamproc.kernels.lanes.memory import (
    WIDEST_BUNDLE,
    aligned,
    bundled,
    gather_complex,
    gather_real,
    lane_tests,
    load_run,
    prefetch,
    spread,
    store_run,
    tile,
    width,
    workspace,
)
from streamproc.kernels.lanes.numbers import (
    LANES,
    SINGLE_LANES,
    abs2,
    conj,
    if_above,
    if_equal,
    imag,
    lift,
    paired,
    real,
    sqrt,
    unless_below,
    zero,
)

__all__ = [
    "LANES",
    "REACH",
    "SINGLE_LANES",
    "WIDEST_BUNDLE",
    "abs2",
    "aligned",
    "bundled",
    "conj",
    "extremes",
    "gather_complex",
    "gather_real",
    "if_above",
    "if_equal",
    "imag",
    "kernel",
    "lane_tests",
    "lift",
    "load_run",
    "paired",
    "picked",
    "prefetch",
    "real",
    "routine",
    "spread",
    "sqrt",
    "store_run",
    "subroutine",
    "tile",
    "unless_below",
    "width",
    "workspace",
    "zero",
]
