"""Steady tones in a shape matrix. The shape suppresses them, and this names them.

Capon's spectrum 1 / sᴴΣ⁻¹s has a peak as wide as the sea's band, and at a tone one far narrower.
"""

import numpy as np

from streamproc.arrays import Array, adjoint

_POINTS = 1024  # in a Doppler cell
_WIDTH = 0.04  # in Doppler cells: a tone's peak has fallen to half this far to each side
_NAMED = 0.1  # a tone of which the named interference leaves less is not looked at


def find_jammers(shape: Array, basis: Array) -> tuple[float, ...]:
    """Their frequencies, in cycles per pulse."""
    n_pulses = len(basis)
    left, inverse = (
        _on_tones(basis @ middle @ adjoint(basis))
        for middle in (np.eye(len(shape)), np.linalg.inv(shape))
    )
    dips = inverse / np.maximum(left, 1e-9)
    reach = round(_WIDTH * _POINTS)
    found = (dips < np.roll(dips, 1)) & (dips <= np.roll(dips, -1)) & (left > _NAMED * n_pulses)
    found &= 2 * dips < np.minimum(np.roll(dips, reach), np.roll(dips, -reach))
    return tuple(np.fft.fftfreq(len(dips))[found].tolist()[: len(shape) // 2])


def _on_tones(matrix: Array) -> Array:
    """sᴴAs on a fine grid of tones s, from the sums of A's diagonals."""
    lags = np.array([np.trace(matrix, -lag) for lag in range(len(matrix))])
    return np.asarray(2 * np.fft.fft(lags, _POINTS * len(matrix)).real - lags[0].real)
