"""What the roles of the tracker share: a track's record, and the facts of the radar.

Places are in bins from the first of the swath, Dopplers in hertz, and scores in nats.
"""

from typing import Any, NamedTuple

import numpy as np

from streamproc.kernels.lanes import routine

# The kinds of evidence. Each length of scan from any other source takes the next free number.
FRAMES = 0
POWER = 1
N_KINDS = 8

TRACK = np.dtype(
    [
        ("number", "i8"),  # 0 while it is tentative
        ("score", "f8"),
        ("kind", "i8"),  # of the evidence that has lately shown it best
        ("seconds", "f8"),  # to which it has been predicted
        # Its place, its rate at the first Doppler, and how that rate changes with the Doppler.
        ("motion", "f8", 3),
        ("covariance", "f8", (3, 3)),
        ("extent", "f8"),
        ("doppler", "f8"),  # not folded, so that it runs on smoothly
        ("doppler_variance", "f8"),
        ("scatter", "f8"),  # the variance of its plots' Dopplers
        ("power", "f8"),
        ("peak", "f8"),  # of its power, lately
        ("sea", "f8"),  # the level of the clutter around it, in dB
        ("heading", "c16"),  # the sum of its latest plots' bearings, each as a unit vector
        ("lined", "f8"),  # the chance that the latest look of its best kind showed it
        ("hit_rate", "f8"),  # the share of the latest frames in which it had a plot
        ("anchor_seconds", "f8"),  # an earlier plot, with which the next is compared
        ("anchor_doppler", "f8"),
        ("steadiness", "f8"),  # the evidence of those comparisons, in this step
        ("credit", "f8"),  # what its plots may yet add for having lasted
        ("gains", "f8", N_KINDS),  # the log likelihood ratios of this step
        ("usual", "f8", N_KINDS),  # and of a second, while it is seen
        ("presence", "f8"),  # the evidence so far that it should start or stop coasting
        ("coasting", "?"),
        ("first_seconds", "f8"),
        ("first_place", "f8"),
        ("first_doppler", "f8"),
        ("travel", "f8"),  # how far its Doppler says that it has gone since
        ("toll", "f8"),  # paid so far for going elsewhere
    ],
    align=True,
)
Track = Any  # one such record


class Radar(NamedTuple):
    n_bins: int
    prf: float
    period: float  # of a frame
    range_step: float  # metres
    bins_per_cycle: float  # a target's range rate over its Doppler; 0 without a carrier
    slowness: float  # how many times slower than at X band all Dopplers are
    wander: tuple[float, ...]  # by kind: the variance that a Doppler gains in a second
    swing_hz: float  # within which two Dopplers may be one target's
    sidelobe_power: float  # of a compressed pulse's highest far sidelobe, over its peak
    sidelobe_bins: int  # that those sidelobes reach
    in_use: tuple[bool, ...]  # by kind: whether any source gives it
    lagging: tuple[bool, ...]  # by kind: whether its source has shorter scans too


@routine
def folded(hertz: float, prf: float) -> float:
    """A Doppler, or a difference of two, within half the PRF of zero."""
    return hertz - prf * np.floor(hertz / prf + 0.5)


@routine
def rate_of(track: Track) -> float:
    """In bins a second."""
    return track.motion[1] + track.motion[2] * (track.doppler - track.first_doppler)


@routine
def rate_variance(track: Track) -> float:
    turned, covariance = track.doppler - track.first_doppler, track.covariance
    return covariance[1, 1] + turned * (2 * covariance[1, 2] + turned * covariance[2, 2])
