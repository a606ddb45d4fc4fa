"""How much slower a stream's Dopplers are than those of an ordinary sea at X band.

The lengths of the long looks and the tracker's times are stated for X band. They stretch by this
factor on a lower carrier, and on a sea whose spectrum is narrow.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike

from streamproc.model.beams import weights_of
from streamproc.model.messages.calibration import Calibration, Clutter
from streamproc.model.messages.setup import Setup

_X_BAND_HZ = 9e9
_NARROWEST_HZ = 24.0  # An ordinary sea's spectrum has at least this deviation at X band.
_MOST_SLOWING = 5.0  # A narrow sea stretches the times by no more than this.
_LAG_SECONDS = 0.002  # The sea's correlation is measured at this lag.
_LEAST_CORRELATION = 0.3  # A bin with less from one pulse to the next is mostly noise.
_SAMPLED_BINS = 16
_FAINT_SECONDS = 5.0  # A faint target is to be confirmed within this time, at X band.
_SWING_HZ = 60.0  # A float's Doppler swings by 1 m/s on a swell.


def slowness_of(setup: Setup) -> float:
    """Return the factor, which is at least 1."""
    by_carrier = _X_BAND_HZ / (setup.stream.carrier or _X_BAND_HZ)
    by_sea = min(_NARROWEST_HZ / _width_of(setup.calibration), _MOST_SLOWING)
    return max(by_carrier, by_sea, 1.0)


def faint_frames_of(setup: Setup) -> int:
    """Return the frames in which a faint target is to be confirmed. They are whole steps."""
    seconds = _FAINT_SECONDS * slowness_of(setup) ** 0.5
    n_steps = round(seconds / setup.frame_period / setup.step_frames)
    return max(n_steps, 1) * setup.step_frames


def has_sea(setup: Setup) -> bool:
    """Say whether a sea is known to stand over the noise in most bins."""
    return bool(np.isfinite(_width_of(setup.calibration)))


@functools.lru_cache(maxsize=2)
def _width_of(calibration: Calibration) -> float:
    if calibration.jammers or calibration.design.interference.size:
        return np.inf  # A jammer's line would pass for a narrow sea.
    weights = weights_of(calibration)
    return sea_width_hz(calibration.clutter, weights[len(weights) // 2])


def swing_hz(slowness: float, prf: float) -> float:
    """Return how far apart two Dopplers of one target may be."""
    return min(_SWING_HZ / slowness, prf / 10)


def sea_width_hz(clutter: Clutter | None, beam: ArrayLike = (1,)) -> float:
    """Return the deviation of a typical bin's spectrum, or infinity if it cannot be told.

    It follows from the fall in correlation between a lag of one pulse and a longer one, which
    noise leaves alone. It cannot be told where no sea stands over the noise, or where a frame is
    too short to show that fall. `beam` weighs the channels.
    """
    if clutter is None:
        return np.inf
    stream = clutter.stream
    n_pulses = clutter.samples.shape[1] // stream.n_channels
    lag = min(max(round(_LAG_SECONDS * stream.prf), 2), n_pulses - 1)
    if lag < max(_LAG_SECONDS * stream.prf / 2, 2):
        return np.inf

    stride = max(len(stream.bins) // _SAMPLED_BINS, 1)
    samples = clutter.samples[:, :, ::stride].astype(complex)
    channels = samples.reshape(len(samples), stream.n_channels, n_pulses, -1)
    pulses = np.ma.masked_invalid(np.tensordot(np.asarray(beam), channels, (0, 1)))
    pulses = (pulses - pulses.mean(axis=(0, 1))).filled(0)

    def correlation(apart: int) -> np.ndarray:
        later = pulses[:, apart : n_pulses - lag + apart]
        return np.abs((later * pulses[:, :-lag].conj()).sum(axis=(0, 1)))

    power = correlation(0)
    near = correlation(1)
    far = correlation(lag)
    is_sea = near > _LEAST_CORRELATION * power
    if 2 * is_sea.sum() <= np.count_nonzero(power):
        return np.inf
    # Of two middle bins the wider counts, since a target's spectrum is narrow.
    fall = np.quantile(np.log(near[is_sea] / far[is_sea]), 0.5, method="higher")
    return float(stream.prf / np.pi * np.sqrt(max(fall, 1e-12) / (2 * lag**2 - 2)))
