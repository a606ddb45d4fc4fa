"""The beams in which the long looks and the power test see an array. One channel is one beam."""

import functools
import math

import numpy as np

from streamproc.arrays import Array
from streamproc.model.channels import beam_weights
from streamproc.model.messages.calibration import Calibration
from streamproc.model.messages.stream import Stream


@functools.lru_cache(maxsize=2)
def weights_of(calibration: Calibration) -> Array:
    """Return the weights (beams, channels) of beams that cancel the calibration's jammers."""
    steering = calibration.design.steering
    quiet = calibration.quiet
    if quiet is None:
        quiet = np.eye(steering.n_channels)
    return beam_weights(quiet, steering).astype(np.complex64)


def bearing_error_deg(stream: Stream) -> float:
    """Return the error of a faint target's bearing: a quarter of a line array's beamwidth."""
    if not stream.element_spacing:
        return math.nan
    return math.degrees(1 / (stream.n_channels * abs(stream.element_spacing))) / 4


def pulses_of(echoes: Array, calibration: Calibration, clipped: Array | None = None) -> Array:
    """Turn the echoes (frames, bins, n) of some scores into pulses (frames, bins, channels, N).

    The cells that are marked in `clipped` (frames, bins) become NaN, because the harmonics of a
    clipped echo would pass for targets.
    """
    pulses = echoes
    if calibration.design.interference.size:
        pulses = echoes @ calibration.basis.T.astype(np.complex64)
    if clipped is not None and clipped.any():
        pulses = np.where(clipped[:, :, None], np.nan, pulses)
    return pulses.reshape(*pulses.shape[:2], calibration.design.n_channels, -1)


def formed(weights: Array, channels: Array, axis: int) -> Array:
    """Form the beams from an array that has the channels on some axis. The beams come first."""
    if weights.size == 1:
        return np.moveaxis(channels, axis, 0)
    return np.tensordot(weights, channels, (1, axis))
