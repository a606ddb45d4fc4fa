"""Unfolding a target's Doppler f by its motion. Its range rate is −(λ/2)(f + k · PRF).

The fold k is a part of the target's state. It changes only when the range has gone further astray
from the Doppler's path than any error of measurement could take it, and by about a whole fold.
"""

import math

from streamproc.kernels.lanes import routine
from streamproc.tracking.constants import BODY, FOLD_MEMORY, MANOEUVRE, RATE_SLACK
from streamproc.tracking.records import Radar, Record


@routine
def unfold(target: Record, moved_m: float, elapsed: float, radar: Radar) -> None:
    """Hold a target's Doppler against how far it has moved in some time, and correct its fold.

    Where the two agree, the range rate becomes the Doppler's, which is far more exact.
    """
    if math.isnan(target.doppler_hz) or not radar.half_wavelength_m:
        return
    fold_m_s = radar.half_wavelength_m * radar.prf
    # A point may step by a whole cell at once, and a long target's brightest part moves along it.
    error_m = max(BODY * radar.cell_m, target.extent_m / 2)
    if fold_m_s:
        kept = math.exp(-elapsed * fold_m_s / (FOLD_MEMORY * error_m))
        target.astray_m *= kept
        target.astray_seconds *= kept
    target.astray_m += moved_m - elapsed * _doppler_rate(target, radar)
    target.astray_seconds += elapsed
    if not target.astray_seconds:
        return

    excess_m_s = target.astray_m / target.astray_seconds
    unsure_m_s = error_m / target.astray_seconds
    if fold_m_s and abs(excess_m_s) > unsure_m_s:
        folds = round(excess_m_s / fold_m_s)
        left_m_s = excess_m_s - folds * fold_m_s
        if abs(left_m_s) < fold_m_s / 4 + RATE_SLACK * abs(target.rate_m_s):
            target.doppler_hz -= folds * radar.prf
            target.astray_m = left_m_s * target.astray_seconds
            excess_m_s = left_m_s

    by_doppler = _doppler_rate(target, radar)
    if abs(excess_m_s) < unsure_m_s + RATE_SLACK * abs(by_doppler):
        target.rate_m_s = by_doppler
        target.rate_variance = min(target.rate_variance, (RATE_SLACK * by_doppler) ** 2 + MANOEUVRE**2)


@routine
def _doppler_rate(target: Record, radar: Radar) -> float:
    return -radar.half_wavelength_m * target.doppler_hz
