"""From threshold crossings to reports: one for a target, however many tests it sets off.

The crossings of a frame are taken from the strongest down. A tone is fitted to the first, followed
through the neighbouring bins that hold it, and taken out of them. A later crossing makes a report
only if what is left still holds a tone. So sidelobes vanish with their target, and a weak
target beside a strong one stays. Where there is no tone to fit, as for a wider signal subspace,
crossings that touch in range are one report.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, frozen
from streamproc.kernels.lanes import kernel, routine
from streamproc.kernels.matching import (
    Fit,
    Metric,
    explained,
    fitted_tone,
    multiply,
    output_at,
    outputs_around,
    peak_near,
    read_cell,
    tune,
    turn_of,
)

# Evidence, as −ln of a chance, that a second tone needs in bins which already have a report: when
# it stood out before the first was taken away, and when the first one's sidelobes hid it.
_PLAIN, _HIDDEN, _FOR_EACH_BIN = 8.0, 27.0, 2.0
_ROUGH = 0.6  # of that evidence, which a tone keeps between the frequencies of a rough look
_TONE_LIKE = 2.5  # a bin's output over the rest of its energy in one dimension, to join a target
_WEAK = 12.0  # a target with less than this is ragged, and may have wider holes
_WIDEST_HOLE = 3  # bins
_CORE = 0.1  # of the strongest bin's output, for a bin to be the target's and not its sidelobe's

_UNREAD, _READ, _CLAIMED, _CLIPPED = range(4)
# The columns of the table of targets.
_SEED, _FIRST, _LAST, _FREQUENCY, _POWER = range(5)
_CENTRE, _WIDTH, _CORE_POWER, _OUTPUT, _LEVEL = range(5, 10)


class Crossings(NamedTuple):
    """Sorted by frame and window. Bins are positions in the swath."""

    frames: Array
    firsts: Array
    lasts: Array
    frequencies: Array  # of the hypothesis, in cycles per pulse
    margins: Array  # statistic over threshold


class Targets(NamedTuple):
    seeds: Array  # the crossing that each was found by
    firsts: Array
    lasts: Array
    frequencies: Array
    powers: Array  # mean power of a sample; NaN if unknown
    # Its core, without the range sidelobes: the centroid, the count of bins and the power.
    centres: Array
    widths: Array
    core_powers: Array


def merge(
    crossings: Crossings,
    numbers: Array,
    metric: Metric,
    echoes: Array | None,
    clipped: Array | None,
) -> Targets:
    """The targets behind some crossings, by frame and then by range.

    `echoes` (frames, bins, n) are the cells, and `numbers` the bins' numbers.
    """
    frames, firsts, lasts, frequencies, margins = crossings
    if echoes is None or not len(frames):
        reach = np.maximum.accumulate(frames * (numbers[-1] + 2) + numbers[lasts])
        starts = np.ones(len(frames), bool)
        apart = (frames * (numbers[-1] + 2) + numbers[firsts])[1:] - reach[:-1]
        starts[1:] = apart > (firsts == lasts)[1:]
        seeds = np.lexsort((-margins, starts.cumsum()))[starts]
        unknown = np.full(len(seeds), np.nan)
        firsts, lasts = firsts[seeds], lasts[seeds]
        core = (firsts + lasts) / 2, lasts - firsts + 1.0, unknown
        return Targets(seeds, firsts, lasts, frequencies[seeds], unknown, *core)

    clipped = np.zeros(echoes.shape[:2], bool) if clipped is None else clipped
    places = tuple(frozen(part, np.int64) for part in (frames, firsts, lasts))
    common = (*places, frozen(frequencies, float), frozen(echoes, np.complex64), tuple(metric))
    outputs = np.empty(len(frames))
    _outputs(*common, outputs)
    order = np.lexsort((-outputs, ~clipped[frames, firsts] | (firsts < lasts), frames))
    table = np.empty((len(frames), _LEVEL + 1))
    count = _resolve(*common, frozen(clipped, np.bool_), frozen(numbers, np.int64), order, table)
    seeds, firsts, lasts = table[:count, :_FREQUENCY].astype(int).T
    order = np.lexsort((table[:count, _FREQUENCY], firsts, frames[seeds]))
    return Targets(seeds[order], firsts[order], lasts[order], *table[order, _FREQUENCY:_OUTPUT].T)


@kernel
def _outputs(
    frames: Array,
    firsts: Array,
    lasts: Array,
    frequencies: Array,
    echoes: Array,
    metric: tuple,
    out: Array,
) -> None:
    """About the largest output in each crossing's Doppler cell, for one of its bins."""
    basis, inverse, _, lags, _ = metric
    n_channels, _, n_pulses = lags.shape
    fit = Fit(lags, np.empty(lags.shape[:2], np.complex128), np.empty(n_channels, np.complex128))
    matched = np.empty((echoes.shape[1], n_channels * n_pulses), np.complex128)
    spare, read_in = np.empty(matched.shape[1], np.complex128), np.full(echoes.shape[1], -1)
    for at in range(len(frames)):
        for bin_ in range(firsts[at], lasts[at] + 1):
            if read_in[bin_] != frames[at]:
                read_in[bin_] = frames[at]
                read_cell(echoes[frames[at], bin_], basis, inverse, spare, matched[bin_])
        first, last, third = firsts[at], lasts[at], 1 / (3 * n_pulses)
        below, middle, above = outputs_around(matched, first, last, fit, frequencies[at], third)
        out[at] = max(0.0, below, middle, above) / (last - first + 1)


@kernel
def _resolve(
    frames: Array,
    firsts: Array,
    lasts: Array,
    frequencies: Array,
    echoes: Array,
    metric: tuple,
    clipped: Array,
    numbers: Array,
    order: Array,
    table: Array,
) -> int:
    """Fill a table with targets, and return how many."""
    basis, inverse, gram, lags, white = metric
    n_bins, (n_channels, _, n_pulses) = echoes.shape[1], lags.shape
    fit = Fit(lags, np.empty(lags.shape[:2], np.complex128), np.empty(n_channels, np.complex128))
    plain, length = Fit(white, fit.root, fit.outputs), n_channels * n_pulses
    # Each bin of the frame in hand, as it came and with the targets so far taken out.
    original = np.empty((n_bins, length), np.complex128)
    matched = np.empty((n_bins, length), np.complex128)
    energies, states = np.empty(n_bins), np.empty(n_bins, np.int64)
    spare, tone = np.empty(length, np.complex128), np.empty(length, np.complex128)
    cells = (original, matched, energies, states, spare)
    count, earliest, frame = 0, 0, -1
    for seed in order:
        if frames[seed] != frame:
            frame, earliest = frames[seed], count
            states[:] = _UNREAD
        first, last, target = firsts[seed], lasts[seed], table[count]
        state = _UNREAD
        for bin_ in range(first, last + 1):
            _fetch(echoes[frame], bin_, basis, inverse, cells)
            state = max(state, states[bin_])
        if state == _CLIPPED:
            continue
        if first == last and clipped[frame, first]:
            _clipped_run(echoes[frame], clipped[frame], numbers, first, basis, plain, cells, target)
        elif state == _CLAIMED and _is_spent(first, last, fit, frequencies[seed], echoes[0], cells):
            continue
        else:
            frequency = peak_near(matched, first, last, fit, frequencies[seed], 0.5)
            if state == _CLAIMED and not _remains(first, last, fit, frequency, echoes[0], cells):
                continue
            _follow(echoes[frame], numbers, first, last, frequency, metric, fit, cells, target)
            _find_core(target, fit, matched)
            _take_out(target, gram, fit, tone, cells)
            for bin_ in range(first, last + 1):
                states[bin_] = _CLAIMED
        target[_SEED] = seed
        count += not _joins(target, table[earliest:count], numbers, n_pulses)
    return count


@routine
def _fetch(echoes: Array, bin_: int, basis: Array, inverse: Array, cells: tuple) -> None:
    original, matched, energies, states, spare = cells
    if states[bin_] == _UNREAD:
        states[bin_] = _READ
        energies[bin_] = read_cell(echoes[bin_], basis, inverse, spare, original[bin_])
        for pulse in range(original.shape[1]):
            # An unusable cell in a hole of a target must not spoil its fit.
            matched[bin_, pulse] = original[bin_, pulse] if energies[bin_] >= 0 else 0


@routine
def _rest(energy: float, output: float, size: int) -> float:
    """What a tone leaves of a cell's energy, in as many dimensions as the tone has."""
    return max(energy - output, 1e-12 * output) / max(size - 1, 1)


@routine
def _is_spent(
    first: int, last: int, fit: Fit, frequency: float, echoes: Array, cells: tuple
) -> bool:
    """A rough look at a Doppler cell, which spares most of a target's crossings the exact one."""
    _, matched, energies, _, _ = cells
    size, step = echoes.shape[1] // len(fit.root), 1 / (3 * fit.lags.shape[2])
    below = at = above = 1.0
    for bin_ in range(first, last + 1):
        low, middle, high = outputs_around(matched, bin_, bin_, fit, frequency, step)
        share = 1 / energies[bin_]
        below, at, above = (
            below * (1 - low * share),
            at * (1 - middle * share),
            above * (1 - high * share),
        )
    needed = _ROUGH * (_PLAIN + _FOR_EACH_BIN * (last - first))
    return min(below, at, above) > math.exp(-needed / (size - 2))


@routine
def _remains(
    first: int, last: int, fit: Fit, frequency: float, echoes: Array, cells: tuple
) -> bool:
    """Whether bins that already have a report still hold a tone."""
    original, matched, energies, _, _ = cells
    size, evidence = echoes.shape[1] // len(fit.root), 0.0
    for bin_ in range(first, last + 1):
        output = output_at(matched, bin_, bin_, fit, frequency)
        evidence += (size - 2) * math.log1p(
            output / (_rest(energies[bin_], output, size) * (size - 1))
        )
    left = output_at(matched, first, last, fit, frequency)
    plain = 2 * left > output_at(original, first, last, fit, frequency) > left / 2
    return evidence > (_PLAIN if plain else _HIDDEN) + _FOR_EACH_BIN * (last - first)


@routine
def _follow(
    echoes: Array,
    numbers: Array,
    first: int,
    last: int,
    frequency: float,
    metric: tuple,
    fit: Fit,
    cells: tuple,
    target: Array,
) -> None:
    """Find the bins that hold a tone, from the one of some bins that is most like it."""
    basis, inverse = metric[:2]
    _, matched, energies, states, _ = cells
    size, seed, clearest, level, peak = echoes.shape[1] // len(fit.root), first, -1.0, 0.0, 0.0
    for bin_ in range(first, last + 1):
        output = output_at(matched, bin_, bin_, fit, frequency)
        rest = _rest(energies[bin_], output, size)
        level += rest / (last - first + 1)
        if output * output / rest > clearest:
            seed, clearest, peak = bin_, output * output / rest, output
    # A bin belongs if its output is about halfway, in decibels, from the sea's to the target's.
    least = max(0.6 * math.sqrt(peak * level), min(peak / 8, 6 * level))
    for side, column in ((-1, _FIRST), (1, _LAST)):
        end, bin_ = seed, seed + side
        while 0 <= bin_ < len(numbers) and abs(numbers[bin_] - numbers[end]) == abs(bin_ - end) < 3:
            _fetch(echoes, bin_, basis, inverse, cells)
            output = output_at(matched, bin_, bin_, fit, frequency)
            # Beyond a hole it takes more, unless the bin lies in the window that crossed.
            doubt = 1 if first <= bin_ <= last else abs(bin_ - end) ** 2 * 1.5
            tone_like = output > doubt * _TONE_LIKE * _rest(energies[bin_], output, size)
            if states[bin_] != _CLIPPED and tone_like and output > least:
                end = bin_
            bin_ += side
        target[column] = end
    target[_FREQUENCY] = peak_near(
        matched, int(target[_FIRST]), int(target[_LAST]), fit, frequency, 0.0
    )
    target[_OUTPUT], target[_LEVEL] = peak, level


@routine
def _find_core(target: Array, fit: Fit, matched: Array) -> None:
    """Measure a target on the bins in which its tone is nearly at its strongest."""
    first, last, frequency = int(target[_FIRST]), int(target[_LAST]), target[_FREQUENCY]
    peak, strongest = 0.0, first
    for bin_ in range(first, last + 1):
        output = output_at(matched, bin_, bin_, fit, frequency)
        if output > peak:
            peak, strongest = output, bin_
    low, high, total, moment = strongest, strongest, peak, 0.0
    for bin_ in range(first, last + 1):
        output = 0.0 if bin_ == strongest else output_at(matched, bin_, bin_, fit, frequency)
        if output > _CORE * peak:
            low, high = min(low, bin_), max(high, bin_)
            total, moment = total + output, moment + output * (bin_ - strongest)
    target[_CENTRE] = strongest + (moment / total if high > low else 0.0)
    target[_WIDTH] = high - low + 1
    target[_CORE_POWER] = total / target[_WIDTH] / tune(fit, turn_of(frequency))


@routine
def _take_out(target: Array, gram: Array, fit: Fit, tone: Array, cells: tuple) -> None:
    """Subtract a target from its bins, and note its power."""
    _, matched, energies, states, spare = cells
    first, last, frequency = int(target[_FIRST]), int(target[_LAST]), target[_FREQUENCY]
    turn = turn_of(frequency)
    norm, target[_POWER] = tune(fit, turn), 0.0
    for bin_ in range(first, last + 1):
        output = explained(fit, matched[bin_], turn)
        fitted_tone(fit, turn, tone)
        multiply(gram, tone, spare)
        for entry in range(len(spare)):
            matched[bin_, entry] -= spare[entry]
        energies[bin_] -= output
        target[_POWER] += output / norm / (last - first + 1)
        states[bin_] = max(states[bin_], _CLAIMED)


@routine
def _clipped_run(
    echoes: Array,
    clipped: Array,
    numbers: Array,
    seed: int,
    basis: Array,
    white: Fit,
    cells: tuple,
    target: Array,
) -> None:
    """Neighbouring bins that clip are one target. Whitening would favour its harmonics."""
    _, matched, _, states, _ = cells
    first = last = seed
    while first and clipped[first - 1] and numbers[first - 1] == numbers[first] - 1:
        first -= 1
    while last + 1 < len(numbers) and clipped[last + 1] and numbers[last + 1] == numbers[last] + 1:
        last += 1
    for bin_ in range(first, last + 1):
        multiply(basis, echoes[bin_], matched[bin_])
        states[bin_] = _CLIPPED
    frequency = peak_near(matched, first, last, white, 0.0, white.lags.shape[2] / 2)
    output = output_at(matched, first, last, white, frequency) / (last - first + 1)
    target[_FIRST], target[_LAST], target[_FREQUENCY] = first, last, frequency
    target[_POWER], target[_OUTPUT], target[_LEVEL] = output / matched.shape[1], np.inf, 0.0
    target[_CENTRE], target[_WIDTH] = (first + last) / 2, last - first + 1
    target[_CORE_POWER] = target[_POWER]


@routine
def _joins(target: Array, earlier: Array, numbers: Array, n_pulses: int) -> bool:
    """Whether a target is a part or a remnant of an earlier one, which then takes it in."""
    for index in range(len(earlier)):
        other = earlier[index]
        low, high = max(target[_FIRST], other[_FIRST]), min(target[_LAST], other[_LAST])
        hole = numbers[int(low)] - numbers[int(high)] - 1
        if hole > _WIDEST_HOLE:
            continue
        apart = abs((target[_FREQUENCY] - other[_FREQUENCY] + 0.5) % 1 - 0.5) * n_pulses
        if hole < 0 and apart < 1.2 and target[_POWER] < other[_POWER] / 10:
            return True
        weak = other[_OUTPUT] < _WEAK * other[_LEVEL]
        if apart < 0.5 and hole <= (_WIDEST_HOLE if weak else 1):
            if target[_POWER] > other[_POWER] / 30:
                other[_FIRST] = min(target[_FIRST], other[_FIRST])
                other[_LAST] = max(target[_LAST], other[_LAST])
            return True
    return False
