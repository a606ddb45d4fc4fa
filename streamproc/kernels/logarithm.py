"""Logarithms of singles. Without AVX-512, NumPy's take a tenth of the detector's time."""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel

_LEAST, _MOST = np.float32(1e-37), np.float32(1e37)
_FRACTION_BITS = 23
_ROOT_OF_HALF = int(np.float32(0.5**0.5).view(np.int32))
_LN_2 = np.float32(np.log(2))
_SERIES = tuple(np.float32(2 / power) for power in (9, 7, 5, 3, 1))


def logarithm(values: Array, factor: float = 1.0) -> Array:
    """factor × ln(values) in single precision, with the values clipped to 10⁻³⁷ and 10³⁷.

    Contiguous singles are overwritten. NaN stays NaN.
    """
    with np.errstate(over="ignore"):
        values = np.require(values, np.float32, ["C", "W"])
    _logarithm(values.reshape(-1), np.float32(factor))
    return values


@kernel
def _logarithm(values: Array, factor: np.float32) -> None:
    """With x = 2ᵉ m and m near 1, ln x = e ln 2 + 2 artanh s, where s = (m − 1) / (m + 1)."""
    one, (a, b, c, d, e) = np.float32(1), _SERIES
    for at in range(len(values)):
        value = values[at]
        bits = np.float32(min(max(value, _LEAST), _MOST)).view(np.int32)
        exponent = np.int32(bits - _ROOT_OF_HALF) >> _FRACTION_BITS
        mantissa = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
        s = (mantissa - one) / (mantissa + one)
        square = s * s
        series = s * (e + square * (d + square * (c + square * (b + square * a))))
        result = np.float32(np.int32(exponent)) * _LN_2 + series
        values[at] = factor * result if value == value else np.float32(np.nan)
