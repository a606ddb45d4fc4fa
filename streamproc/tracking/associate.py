"""Association: what the plots of a scan say of each track.

A track takes the plot that fits it best within a gate. That gives a likelihood ratio for its score,
and a measurement for its filter, which counts by the chance that the plot is the target's, as in
probabilistic data association (Bar-Shalom and Tse, 1975).
"""

import math

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine
from streamproc.tracking.filter import correct_echo, correct_place, predict
from streamproc.tracking.plots import GATE_BINS, Scan
from streamproc.tracking.state import FRAMES, POWER, Radar, Track, folded, rate_of

_GATE = 3.5  # standard deviations
_PLACE_DEVIATION = 0.4  # bins, of a point target's measured place
_PATH_ERRORS = 10.0  # A plot's ratio allows for a target anywhere within so many Doppler errors.
_STRADDLE_BINS = 0.5  # It also allows for one that lies so far beyond its bins.
_BROAD_PLACE_VARIANCE = 0.5  # of the place of a peak in power
_BROAD_GAIN = 0.5  # Such a peak moves a track's Doppler and extent by this share of the way.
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
def weigh_plots(track: Track, plots: Array, radar: Radar, share_of_zone: float) -> None:
    """Let a track take the nearest free plot of a frame, if one lies in its gate.

    The likelihood ratio is Pd / λ with a plot and (1 − Pd) / (1 − λ) without. λ is the chance that
    the sea puts a plot in the gate: the crowding, less what the track itself adds to its zone, and
    at least what the plot's own ratio says.
    """
    if not track.number and track.kind != FRAMES:
        return  # A breaker would add its plots to what the other evidence has made of its wave.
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
        if distance < least and not plot.taken and _may_take(track, plot):
            nearest, least, by_place = index, distance, variance
    if nearest < 0:
        track.gains[FRAMES] += math.log(1 - hits)
        track.hit_rate -= track.hit_rate / _HIT_FRAMES
        return
    plot = plots[nearest]
    by_others = plot.crowding - track.hit_rate * share_of_zone
    crowding = min(max(by_others, math.exp(-plot.log_ratio)), 1.0)
    # The gate's size, over that in which the crowding is counted.
    size = 2 * math.pi * math.sqrt(by_place * by_doppler) / cell_hz / (plot.width + GATE_BINS - 1)
    fit = min(math.exp(-least / 2) / size, 1.0)
    likelihood = hits * fit / crowding
    belief = likelihood / (likelihood + 1 - hits)
    track.gains[FRAMES] += math.log(likelihood + (1 - hits) * (1 - fit))
    track.hit_rate += (belief - track.hit_rate) / _HIT_FRAMES
    plot.taken = belief > 0.5
    _follow_plot(track, plot, belief, radar)


@routine
def _may_take(track: Track, plot: Track) -> bool:
    """A fixed echo serves only a target that had a track before it came to rest there."""
    if math.isnan(plot.fixed_since):
        return True
    return track.number > 0 and plot.fixed_since >= track.first_seconds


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
    if track.kind != FRAMES:
        # The looks hold it, far more exactly. Its plots may be a burst's, and only stand in.
        variance *= max(_ALIKE_SECONDS / radar.period, 1.0)
        belief = trust * (1 - track.lined)
    correct_place(track, plot.place - track.motion[0], 0.0, variance, belief)
    correct_echo(track, plot, belief)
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
def weigh_lines(tracks: Array, scan: Scan, radar: Radar) -> None:
    """Weigh a scan whose plots bring their own likelihood ratios, as those of a long look do."""
    for track in tracks:
        promising = track.kind != FRAMES or track.score + track.gains[FRAMES] > _PROMISING
        if not track.number and (track.kind == POWER or not promising):
            continue
        predict(track, scan.seconds, radar)
        lag = track.seconds - scan.seconds
        place = track.motion[0] - lag * rate_of(track)
        if not scan.seen[min(max(round(place), 0), radar.n_bins - 1)]:
            continue
        best, ratio = _likeliest_line(track, place, scan, radar)
        track.gains[scan.kind] += math.log(ratio)
        belief = max(1 - 1 / ratio, 0.0) if best >= 0 else 0.0
        if belief > 0.5 and math.isnan(scan.plots[best].doppler):
            scan.plots[best].taken = True  # Or else it would feed a track at every Doppler.
        if scan.kind == track.kind:
            track.lined = belief
        elif radar.lagging[scan.kind] or track.kind == POWER:
            continue
        if belief:
            _follow_line(track, scan.plots[best], place, lag, belief, radar)


@routine
def _likeliest_line(track: Track, place: float, scan: Scan, radar: Radar) -> tuple[int, float]:
    """Return the likeliest plot in a track's gate, or −1, and the likelihood ratio of the scan.

    That ratio is the mean over the plots, each by its fit. To take the best would let a track
    feed on whichever of the sea's lines is up.
    """
    plots = scan.plots
    best = -1
    best_likelihood = 0.0
    total_likelihood = 0.0
    total_fit = 0.0
    reach = _GATE * math.sqrt(track.covariance[0, 0] + _place_variance(track.extent + 4))
    for index in range(_first_from(plots, place - reach), len(plots)):
        plot = plots[index]
        if plot.place > place + reach:
            break
        by_place = track.covariance[0, 0] + _place_variance(max(track.extent, plot.width))
        distance = (plot.place - place) ** 2 / by_place
        # The fit is the chance that the target lies where the plot's ratio holds.
        fit = (plot.width + _STRADDLE_BINS) / math.sqrt(2 * math.pi * by_place)
        if not math.isnan(plot.doppler):
            by_doppler = track.doppler_variance + plot.doppler_variance
            distance += folded(plot.doppler - track.doppler, radar.prf) ** 2 / by_doppler
            fit *= _PATH_ERRORS * math.sqrt(plot.doppler_variance / (2 * math.pi * by_doppler))
        if distance < _GATE**2 and not plot.taken and _may_take(track, plot):
            fit = min(fit * math.exp(-distance / 2), 1.0)
            likelihood = fit * math.exp(plot.log_ratio)
            total_likelihood += likelihood
            total_fit += fit
            if likelihood > best_likelihood:
                best = index
                best_likelihood = likelihood
    if total_fit > 1:
        return best, total_likelihood / total_fit
    return best, total_likelihood + (1 - total_fit) * math.exp(scan.miss_log_ratio)


@routine
def _follow_line(
    track: Track, plot: Track, place: float, lag: float, belief: float, radar: Radar
) -> None:
    track.extent += belief * (plot.width - track.extent) / _EXTENT_LOOKS
    correct_place(
        track, plot.place - place, lag, _place_variance(max(track.extent, plot.width)), belief
    )
    correct_echo(track, plot, belief)
    held_by_frames = track.kind == FRAMES and track.hit_rate >= 0.5
    if not (held_by_frames or math.isnan(plot.doppler)):
        variance = track.doppler_variance
        gain = belief * variance / (variance + plot.doppler_variance)
        track.doppler += gain * folded(plot.doppler - track.doppler, radar.prf)
        track.doppler_variance *= 1 - gain


@kernel
def weigh_powers(tracks: Array, scan: Scan, radar: Radar) -> None:
    """Weigh the peaks in power of a scan, which a track takes by their places alone.

    A tentative track that other evidence began takes no part: a wave would help it along.
    """
    plots = scan.plots
    for track in tracks:
        if not (track.number or track.kind == POWER):
            continue
        predict(track, scan.seconds, radar)
        place = track.motion[0]
        if not scan.seen[min(max(round(place), 0), radar.n_bins - 1)]:
            continue
        variance = _BROAD_PLACE_VARIANCE + (track.extent - 1) ** 2 / 16
        gate = _GATE * math.sqrt(min(track.covariance[0, 0], 1.0) + variance)
        nearest = -1
        least = gate
        for index in range(len(plots)):
            miss = abs(plots[index].place - place)
            if miss < least and not plots[index].taken:
                nearest = index
                least = miss
            plots[index].taken |= miss < gate
        if nearest < 0:
            track.gains[POWER] += scan.miss_log_ratio
            continue
        plot = plots[nearest]
        track.gains[POWER] += plot.log_ratio
        if track.kind == POWER:
            correct_place(track, plot.place - place, track.seconds - scan.seconds, variance, 1.0)
            correct_echo(track, plot, 1.0)
            track.extent += _BROAD_GAIN * (plot.width - track.extent)
            if not math.isnan(plot.doppler):
                track.doppler += _BROAD_GAIN * folded(plot.doppler - track.doppler, radar.prf)
                track.scatter = track.doppler_variance = plot.doppler_variance
