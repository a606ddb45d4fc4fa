"""The scales of time and Doppler on which the tracker works, from the radar and its sea."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.detection.long_looks.looks import look_lengths
from streamproc.kernels.lines import BOBBING
from streamproc.model.messages.calibration import Clutter
from streamproc.model.messages.stream import Stream
from streamproc.tracking.state import Radar
from streamproc.tracking.track_before_detect import WANDER_CELLS

# The tracker's times and Dopplers are stated for X band, where a sea's spectrum is at least this
# wide. On a lower carrier, or a narrower sea, it takes all Dopplers to be slower.
_X_BAND, _NARROWEST_HZ, _MOST_SLOWING = 9e9, 24.0, 5.0
_LAG_SECONDS = 0.002  # at which the sea's correlation is measured
_SWING_HZ = 60.0  # a float's Doppler swings by 1 m/s on a swell


def sea_width_hz(clutter: Clutter | None, beam: ArrayLike = (1,)) -> float:
    """The deviation of a typical bin's spectrum, or infinity where no sea stands over the noise.

    It is told by the fall in correlation from a lag of one pulse to a longer one, which noise
    leaves alone. A frame that is too short to show that fall gives infinity too. `beam` weighs
    the channels.
    """
    if clutter is None:
        return np.inf
    some = clutter.samples[:, :, :: max(len(clutter.stream.bins) // 16, 1)].astype(complex)
    channels = some.reshape(len(some), clutter.stream.n_channels, -1, some.shape[2])
    prf, n_pulses = clutter.stream.prf, channels.shape[2]
    if (lag := min(max(round(_LAG_SECONDS * prf), 2), n_pulses - 1)) < max(
        _LAG_SECONDS * prf / 2, 2
    ):
        return np.inf
    some = np.ma.masked_invalid(np.tensordot(np.asarray(beam), channels, (0, 1)))
    some = (some - some.mean(axis=(0, 1))).filled(0)
    products = (some[:, at : n_pulses - lag + at] * some[:, :-lag].conj() for at in (0, 1, lag))
    power, one, far = (np.abs(own.sum(axis=(0, 1))) for own in products)
    seas = one > 0.3 * power
    if 2 * seas.sum() <= np.count_nonzero(power):
        return np.inf
    fall = np.quantile(np.log(one[seas] / far[seas]), 0.5, method="higher")  # targets are narrow
    return float(prf / np.pi * np.sqrt(max(fall, 1e-12) / (2 * lag**2 - 2)))


def radar_of(stream: Stream, n_pulses: int, width_hz: float = np.inf) -> Radar:
    """`width_hz` is that of the sea's spectrum."""
    prf, step = float(stream.prf), stream.range_step
    by_sea = min(_NARROWEST_HZ / width_hz, _MOST_SLOWING)
    slowness = max(_X_BAND / (stream.carrier or _X_BAND), by_sea, 1.0)
    wander = {
        kind: (WANDER_CELLS * prf / length) ** 2 * 2 * prf / length
        for kind, length in look_lengths(prf, step, slowness).items()
    }
    return Radar(
        n_bins=len(stream.bins),
        prf=prf,
        period=n_pulses / prf,
        range_step=step,
        bins_per_cycle=float(np.nan_to_num(stream.speeds(np.array(-1 / step)))),
        slowness=slowness,
        wander=(wander[BOBBING], *wander.values(), wander[BOBBING]),
        swing_hz=min(_SWING_HZ / slowness, prf / 10),
    )
