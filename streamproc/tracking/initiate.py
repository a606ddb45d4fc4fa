"""Tentative tracks: from each plot that no track takes, and from the cues of the long looks.

`pool` has room for more tracks than the `count` that it holds. Each function returns the new count.
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.kernels.lines import Look, measure_line
from streamproc.tracking.explain import is_ghost_of, is_part_of
from streamproc.tracking.state import BRIGHT, N_KINDS, Radar, Track, best_kind, folded

_FASTEST, _FASTEST_IN_A_FRAME = 15.0, 1.0  # bins a second, and a frame: deviations of a first rate
_BOAT_M_S, _BINS_IN_A_LOOK = 8.0, 0.2  # the same for a line that one bin has held
_FIRST_SCORE, _FIRST_HIT_RATE = 1.5, 0.3  # one plot keeps a track for about a step
_FIRST_SCATTER = 0.25  # Doppler cells
_FIRST_LEAD = 1e-9  # which makes the kind of evidence that began a track its best


@routine
def _begin(
    track: Track, place: float, extent: float, doppler: float, rate: float, radar: Radar
) -> None:
    """Clear a record, for a target whose rate has that deviation. Its time must be set."""
    track.number, track.coasting, track.presence, track.toll, track.travel = 0, False, 0, 0, 0
    track.extent, track.credit = extent, 0
    track.motion[0], track.motion[1], track.motion[2] = place, 0, 0
    for row in range(3):
        for column in range(3):
            track.covariance[row, column] = 0
    # It may move as its Doppler says. Receivers differ on the sign.
    doppler, coupling = folded(doppler, radar.prf), radar.bins_per_cycle**2
    track.covariance[0, 0], track.covariance[1, 1] = 0.2 * extent, rate**2 + coupling * doppler**2
    track.covariance[1, 2] = track.covariance[2, 1] = coupling * doppler
    track.covariance[2, 2] = coupling + (4 * rate / radar.prf) ** 2
    track.first_seconds = track.anchor_seconds = track.seconds
    track.doppler = track.first_doppler = track.anchor_doppler = doppler
    track.first_place, track.steadiness, track.lined, track.sea = place, 0, 0, math.nan
    for kind in range(N_KINDS):
        track.gains[kind] = track.usual[kind] = 0


@kernel
def start_on_plots(
    pool: Array, count: int, plots: Array, kind: int, seconds: float, radar: Radar
) -> int:
    """They are the detector's plots, or the peaks of the non-coherent look."""
    rate = min(_FASTEST, _FASTEST_IN_A_FRAME / radar.period)
    for index in range(len(plots)):
        plot = plots[index]
        if not plot.taken and plot.crowding < 1 and count < len(pool):
            track, count = pool[count], count + 1
            track.seconds = seconds
            _begin(track, plot.place, plot.width, plot.doppler, rate, radar)
            track.score, track.hit_rate = _FIRST_SCORE, _FIRST_HIT_RATE
            track.scatter = track.doppler_variance = (_FIRST_SCATTER / radar.period) ** 2
            track.power = track.peak = plot.power
            track.usual[kind] = _FIRST_LEAD
    return count


@kernel
def start_on_cues(pool: Array, count: int, cues: Array, look: Look, radar: Radar) -> int:
    """A cue that a confirmed track accounts for is marked as spent."""
    for cue in cues:
        if cue.spent:
            continue
        doppler, line = cue.cell * look.cell_hz, measure_line(look, cue.bin, cue.cell)
        if not _is_known(pool[:count], cue, line, look, radar) and count < len(pool):
            track, count = pool[count], count + 1
            track.seconds = look.seconds
            rate = min(_BINS_IN_A_LOOK * look.cell_hz, _BOAT_M_S / abs(radar.range_step))
            _begin(track, line[0], line[1], doppler, rate, radar)
            track.score, track.hit_rate = cue.score, 0
            track.scatter, track.doppler_variance = 0, look.cell_hz**2 / 4
            track.power = track.peak = line[2]
            track.usual[look.kind] = _FIRST_LEAD
    return count


@routine
def _is_known(tracks: Array, cue: Track, line: tuple, look: Look, radar: Radar) -> bool:
    """Whether a track holds a cue's target already. One that coasts may have lost it."""
    (place, extent, power), doppler = line, cue.cell * look.cell_hz
    for index in range(len(tracks)):
        track = tracks[index]
        rival = track.score + track.gains[look.kind] > cue.score - 1 and best_kind(track) != BRIGHT
        if track.number or rival:
            if is_part_of(track, place, extent, doppler, radar):
                cue.spent = track.number > 0 and not track.coasting
                if not track.coasting:
                    return True
            elif track.number and is_ghost_of(track, place, doppler, power, radar):
                cue.spent = True
                return True
    return False
