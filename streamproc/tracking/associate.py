"""Association: what a frame's plots, or a long look, say of each track.

Plots go to the nearest track within a gate. A look is averaged over the gate, as in probabilistic
data association (Bar-Shalom and Tse, 1975). Either gives a likelihood ratio and a measurement.
"""

import math

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.kernels.lines import BOBBING, Look, measure_line
from streamproc.tracking.filter import correct_place, correct_power, predict
from streamproc.tracking.plots import GATE_BINS
from streamproc.tracking.state import BRIGHT, PLOTS, Radar, Track, best_kind, folded, rate_of

_GATE = 3.5  # standard deviations
_PLACE_DEVIATION = 0.4  # bins, of a point target's measured place
_CELL_VARIANCE = 0.15  # of the Doppler cell in which a look shows a line
_WIDEST_GATE = 24.0  # bins, or a look's Doppler cells, on each side
_PROMISING = 6.0  # the score under which a track of plots is too likely chance to be looked at
_EXTENT_LOOKS = 8.0  # over which an extent is learnt
_MOST_SCATTER = 2.0  # a frame's Doppler cells, for the gate of a plot
_HIT_FRAMES = 20.0  # over which a track's chance of a plot is learnt
_LEAST_HITS, _MOST_HITS = 8.0, 0.9  # that it is taken to have: a second, and in a frame
# Two plots this far apart in time differ by so many hertz: for a tone, and for a burst of the sea.
_ANCHOR_SECONDS, _TONE_HZ, _BURST_HZ = 0.01, 2.0, 12.0
_ALIKE_SECONDS = 0.3  # for which the errors of a burst's plots are alike
_LEAST_GAIN = 0.3  # of the Doppler filter, for a target with a plot in every frame: it may turn


@routine
def _place_variance(extent: float) -> float:
    return _PLACE_DEVIATION**2 + (extent - 1) ** 2 / 16


@routine
def weigh_plots(track: Track, plots: Array, radar: Radar, chance: float, own: float) -> None:
    """Let a track take the nearest free plot of a frame, if one lies in its gate.

    The likelihood ratio is Pd / λ with a plot and (1 − Pd) / (1 − λ) without. λ is the chance that
    the sea puts a plot in the gate: the crowding, less the track's `own` part, or else `chance`.
    """
    if not track.number and best_kind(track) == BRIGHT:
        return
    hits = min(max(track.hit_rate, min(_LEAST_HITS * radar.period, 0.5)), _MOST_HITS)
    cell_hz = 1 / radar.period
    by_doppler = track.doppler_variance + max(track.scatter, (radar.swing_hz / 4) ** 2)
    nearest, least, by_place = -1, _GATE**2, 0.0
    reach = _GATE * math.sqrt(track.covariance[0, 0] + _place_variance(track.extent + 4))
    for index in range(_first_from(plots, track.motion[0] - reach), len(plots)):
        plot = plots[index]
        miss = plot.place - track.motion[0]
        if miss > reach:
            break
        variance = track.covariance[0, 0] + _place_variance(max(track.extent, plot.width))
        turned = folded(plot.doppler - track.doppler, radar.prf)
        distance = miss**2 / variance + turned**2 / by_doppler
        if distance < least and not plot.taken:
            nearest, least, by_place = index, distance, variance
    if nearest < 0:
        track.gains[PLOTS] += math.log(1 - hits)
        track.hit_rate -= track.hit_rate / _HIT_FRAMES
        return
    plot = plots[nearest]
    crowding = min(max(plot.crowding - track.hit_rate * own, chance), 1.0)
    # The gate's size, over that in which the crowding is counted.
    size = 2 * math.pi * math.sqrt(by_place * by_doppler) / cell_hz / (plot.width + GATE_BINS - 1)
    fit = min(math.exp(-least / 2) / size, 1.0)
    likelihood = hits * fit / crowding
    belief = likelihood / (likelihood + 1 - hits)
    track.gains[PLOTS] += math.log(likelihood + (1 - hits) * (1 - fit))
    track.hit_rate += (belief - track.hit_rate) / _HIT_FRAMES
    plot.taken = belief > 0.5
    _follow_plot(track, plot, belief, radar)


@routine
def _first_from(plots: Array, place: float) -> int:
    low, high = 0, len(plots)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if plots[middle].place < place else (low, middle)
    return low


@routine
def _follow_plot(track: Track, plot: Track, belief: float, radar: Radar) -> None:
    cell_hz, turned = 1 / radar.period, folded(plot.doppler - track.doppler, radar.prf)
    due = track.seconds - track.anchor_seconds > 0.99 * _ANCHOR_SECONDS * radar.slowness
    if due and plot.power > 0:  # or else no tone was fitted, and its Doppler is only a name
        change = folded(plot.doppler - track.anchor_doppler, radar.prf)
        track.steadiness += _steadiness(change * radar.slowness)
        track.anchor_seconds, track.anchor_doppler = track.seconds, plot.doppler

    variance = _place_variance(max(track.extent, plot.width))
    trust = belief * track.hit_rate
    if best_kind(track) != PLOTS:
        # The looks hold it, far more exactly. Its plots may be a burst's, and only stand in.
        variance *= max(_ALIKE_SECONDS / radar.period, 1.0)
        belief = trust * (1 - track.lined)
    correct_place(track, plot.place - track.motion[0], 0.0, variance, belief)
    correct_power(track, plot.power, belief)
    track.extent += trust * (plot.width - track.extent) / _HIT_FRAMES
    noise = max(track.scatter, (radar.swing_hz / 4) ** 2)
    gain = belief * track.doppler_variance / (track.doppler_variance + noise)
    track.doppler += max(gain, _LEAST_GAIN * min(trust, belief)) * turned
    track.doppler_variance *= 1 - gain
    wide = min(1.5 * turned**2, (_MOST_SCATTER * cell_hz) ** 2)
    track.scatter += 2 * belief * (wide - track.scatter) / _HIT_FRAMES


@routine
def _steadiness(change_hz: float) -> float:
    """The log likelihood ratio of a tone against a burst, with a Cauchy law for each."""
    tone = _TONE_HZ / (_TONE_HZ**2 + change_hz**2)
    return math.log(tone * (_BURST_HZ**2 + change_hz**2) / _BURST_HZ)


@kernel
def weigh_look(tracks: Array, look: Look, radar: Radar) -> None:
    """Average a look's likelihood ratios over where each track may be, and draw it to them."""
    (n_bins, n_cells), kind = look.ratios.shape, look.kind
    along_range = np.empty(2 * int(_WIDEST_GATE) + 2)  # the gate's weights are a product of two
    for track in tracks:
        leader = best_kind(track)
        promising = leader != PLOTS or track.score + track.gains[PLOTS] > _PROMISING
        if not track.number and (leader == BRIGHT or not promising):
            continue
        predict(track, look.seconds, radar)
        lag = track.seconds - look.seconds
        place = track.motion[0] - lag * rate_of(track)
        cell = track.doppler / look.cell_hz
        by_place = track.covariance[0, 0] + _place_variance(track.extent)
        by_cell = track.doppler_variance / look.cell_hz**2 + _CELL_VARIANCE
        bins = min(_GATE * math.sqrt(by_place), _WIDEST_GATE)
        cells = min(_GATE * math.sqrt(by_cell), _WIDEST_GATE)
        prior = total = turn = turn_squared = best = 0.0
        best_bin = best_cell = 0
        low, high = max(math.ceil(place - bins), 0), min(int(place + bins) + 1, n_bins)
        for bin_ in range(low, high):
            along_range[bin_ - low] = math.exp(-((bin_ - place) ** 2) / by_place / 2)
        for near in range(math.ceil(cell - cells), math.floor(cell + cells) + 1):
            wrapped, along_doppler = near % n_cells, math.exp(-((near - cell) ** 2) / by_cell / 2)
            for bin_ in range(low, high):
                weight = along_range[bin_ - low] * along_doppler
                likelihood = weight * look.ratios[bin_, wrapped]
                prior, total = prior + weight, total + likelihood
                turn += likelihood * (near - cell)
                turn_squared += likelihood * (near - cell) ** 2
                if likelihood > best:
                    best, best_bin, best_cell = likelihood, bin_, wrapped
        if not best:
            continue
        track.gains[kind] += math.log(total / prior)
        belief = max(1 - prior / total, 0.0)
        if kind == leader:
            track.lined = belief
        elif kind != BOBBING or leader == BRIGHT:
            continue  # the longer look lags, and the shorter takes a burst for a line
        if belief:
            measured, extent, power = measure_line(look, best_bin, best_cell)
            track.extent += belief * (extent - track.extent) / _EXTENT_LOOKS
            correct_place(track, measured - place, lag, _place_variance(track.extent), belief)
            correct_power(track, power, belief)
        if leader != PLOTS or track.hit_rate < 0.5:
            # Of the spread among the cells, only this share is the Doppler's own.
            share = 1 - _CELL_VARIANCE / by_cell
            spread = turn_squared / total - (turn / total) ** 2
            track.doppler += share * turn / total * look.cell_hz
            track.doppler_variance *= 1 - share + share * spread / by_cell
