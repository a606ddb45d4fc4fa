"""The scales of time and Doppler on which the tracker works."""

import numpy as np

from streamproc.model.messages.stream import Stream
from streamproc.model.slowness import swing_hz
from streamproc.tracking.state import N_KINDS, Radar

_STEP_SECONDS = 0.2
_FAINT_SECONDS = 5.0  # A faint target is confirmed within this time, at X band.
WANDER = 0.5  # From one look to the next, a line moves by this share of their resolution.
# With no look to tell, a Doppler is taken to wander as in a look of this length at X band,
_USUAL_LOOK_SECONDS = 0.16
_FEWEST_PULSES = 32  # or of so many pulses if that is longer,
_CROSSING_M_S = 5.0  # but for no longer than a target this fast stays in a bin.


def step_frames_of(frame_seconds: float) -> int:
    """Return the frames from one row of a track to the next."""
    return max(int(_STEP_SECONDS / frame_seconds + 1e-9), 1)


def faint_frames_of(frame_seconds: float, slowness: float) -> int:
    """Return the frames in which a faint target is to be confirmed. They are whole steps."""
    step_frames = step_frames_of(frame_seconds)
    n_steps = _FAINT_SECONDS * slowness**0.5 / frame_seconds / step_frames
    return max(round(n_steps), 1) * step_frames


def wander_in(look_seconds: float) -> float:
    """Return the variance that a Doppler gains in a second, for looks of some length."""
    return (WANDER / look_seconds) ** 2 * 2 / look_seconds


def radar_of(stream: Stream, n_pulses: int, slowness: float = 1.0) -> Radar:
    """Return the facts of a stream whose frames have some pulses. No evidence is in use yet."""
    prf = float(stream.prf)
    step = stream.range_step
    look_seconds = min(_USUAL_LOOK_SECONDS * slowness, abs(step) / _CROSSING_M_S)
    return Radar(
        n_bins=len(stream.bins),
        prf=prf,
        period=n_pulses / prf,
        range_step=step,
        bins_per_cycle=float(np.nan_to_num(stream.speeds(np.array(-1 / step)))),
        slowness=float(slowness),
        wander=(wander_in(max(look_seconds, _FEWEST_PULSES / prf)),) * N_KINDS,
        swing_hz=swing_hz(slowness, prf),
        sidelobe_power=float(stream.sidelobe_power),
        sidelobe_bins=int(stream.sidelobe_bins),
        in_use=(False,) * N_KINDS,
        lagging=(False,) * N_KINDS,
    )
