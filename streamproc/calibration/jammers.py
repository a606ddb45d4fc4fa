"""Jammers in the clutter. The shape matrix suppresses them, and this names them.

Capon's spectrum 1 / sᴴΣ⁻¹s has a peak as wide as the sea's band, and at a tone one far narrower.
"""

import numpy as np

from streamproc.arrays import Array, adjoint
from streamproc.calibration.sampling import usable_snapshots
from streamproc.model.channels import quiet_covariance
from streamproc.model.covariance import estimator_for
from streamproc.model.messages.calibration import Clutter
from streamproc.model.steering import Steering

_POINTS, _FEWEST_POINTS = 1024, 64  # in a Doppler cell: for one channel, and for many
_WIDTH = 0.04  # in Doppler cells: a tone's peak has fallen to half this far to each side
_NAMED = 0.1  # a tone of which the named interference leaves less is not looked at


def find_jammers(shape: Array, basis: Array, steering: Steering) -> tuple[float, ...]:
    """The frequencies of steady tones, in cycles per pulse, in whichever mix of the channels."""
    n_pulses, n_channels, *_ = steering
    points = max(_POINTS // n_channels, _FEWEST_POINTS)
    left, inverse = (
        _on_tones(steering.lags(basis @ middle @ adjoint(basis)), points * n_pulses)
        for middle in (np.eye(len(shape)), np.linalg.inv(shape))
    )
    dips = inverse / np.maximum(left, 1e-9)
    reach = round(_WIDTH * points)
    found = (dips < np.roll(dips, 1)) & (dips <= np.roll(dips, -1)) & (left > _NAMED * n_pulses)
    found &= 2 * dips < np.minimum(np.roll(dips, reach), np.roll(dips, -reach))
    return tuple(np.fft.fftfreq(len(dips))[found].tolist()[: len(shape) // n_channels // 2])


def _on_tones(lags: Array, count: int) -> Array:
    """The least sᴴAs on a fine grid of tones s, from the sums of A's diagonals."""
    lower = np.moveaxis(np.fft.fft(lags, count), 2, 0)
    return np.asarray(np.linalg.eigvalsh(lower + adjoint(lower) - lags[:, :, 0])[:, 0])


def quiet_of(clutter: Clutter, steering: Steering) -> Array:
    """The covariance of several channels' noise and barrage jammers."""
    cells = usable_snapshots(clutter, np.eye(steering.length), None)
    return quiet_covariance(estimator_for(steering, cells)(cells), steering)
