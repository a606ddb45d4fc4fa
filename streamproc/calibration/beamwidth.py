"""Measuring a turning antenna's beamwidth on the echoes that it sweeps over.

A beam of one-way half-power width w gives a point the amplitude exp(−4 ln 2 θ² / w²), which is
6 dB down at θ = w/2. The autocorrelation of that is exp(−2 ln 2 Δ² / w²), which halves at
Δ = w / √2. A coast is many such points, and has the same autocorrelation.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from streamproc.arrays import Array, power
from streamproc.model.messages.batches import Frames
from streamproc.model.messages.stream import Stream
from streamproc.model.scanning import wrapped

_SECTOR_DEGREES = 60.0  # Echoes are sought in sectors this wide, which overlap by half.
_MOST_BINS = 64  # of a sector, which are those with the strongest echoes
_SMOOTHING_DEGREES = 0.4
_LEAST_PULSES = 2.0  # in a beamwidth: anything briefer may be a pulse of interference
# A point's peak has this many times the power around it, if it is seen in one, two or three turns.
_POINT_CONTRASTS = (60.0, 16.0, 8.0)
_MOST_POINTS = 1000
_SIDES = (1.2, 6.0)  # in beamwidths from the peak
_LEAST_LIKENESS = 0.8  # the share of a point's energy that the beam's own shape accounts for
_COAST_CONTRAST = 15.0  # A coast has this many times the power of the sea.
_COAST_RADIANS = 0.25  # Land has no Doppler, so its phase turns less than this in a beam.
_BINS_AROUND = 33
_SAME_BINS = 4  # from one turn to another
_SAME_DEGREES = 2.0
_SAME_WIDTH = 1.35
_LAND_SHARE = 0.2  # Land is preferred if it has this share of the clearest boat's contrast.
_BOAT_SHARE = 0.5  # Boats count if they have this share of the best one's energy over the sea.


class _Echo(NamedTuple):
    width: float  # in degrees
    contrast: float
    bin: int
    azimuth: float
    frame: int
    peak: float = 0.0  # of a point's power


class _Sector(NamedTuple):
    """Pulses (pulses, bins) without a gap, over which the antenna turns evenly."""

    pulses: Array
    first_frame: int
    first_azimuth: float
    step: float  # degrees from one pulse to the next

    @property
    def middle(self) -> float:
        return self.first_azimuth + len(self.pulses) / 2 * self.step


def measure_beamwidth(batches: Iterable[Frames], stream: Stream, n_pulses: int) -> float | None:
    """Return the beamwidth in degrees, or None if no echo shows it."""
    assert stream.rpm
    turn_frames = stream.revisit_seconds * stream.prf / n_pulses
    half_sector = max(round(turn_frames * _SECTOR_DEGREES / 720), 1)
    points: list[_Echo] = []
    coasts: list[_Echo] = []
    levels = []
    middles = []
    frames = []
    for sector in _sectors(batches, n_pulses, half_sector):
        powers = power(sector.pulses)
        levels.append(powers.mean(axis=0))
        middles.append(sector.middle)
        frames.append(sector.first_frame)
        points += _points(sector, powers)
        coasts += _without_doppler(sector, levels[-1])
    if not levels:
        return None

    n_turns = max(int((max(frames) - min(frames)) / turn_frames + 0.3), 1)
    boats = _boats(points, np.array(levels), turn_frames, n_turns)
    land = list(_land(coasts, np.array(levels), np.array(middles)))
    # A peak of a coast may pass for a boat, and is wider than the beam.
    clearest_boat = max((own.contrast for own in boats), default=0.0)
    if land := [own for own in land if own.contrast > _LAND_SHARE * clearest_boat]:
        return float(np.median([own.width for own in land]))
    if not boats:
        return None
    widths = np.array([own.width for own in boats])
    energies = widths * [own.contrast for own in boats]
    return float(np.median(widths[energies >= _BOAT_SHARE * energies.max()]))


def _sectors(batches: Iterable[Frames], n_pulses: int, half: int) -> Iterator[_Sector]:
    """Cut the first channel at multiples of `half` frames, and yield each two pieces in a row."""
    held: list[Frames] = []
    for batch in batches:
        first = batch.span.first_frame
        for low, high in batch.span.pieces(half):
            piece = batch.part(slice(low - first, high - first))
            if held and not piece.span.follows(held[-1].span):
                yield from _sector_of(held, n_pulses)
                held = []
            elif held and low // half - held[0].span.first_frame // half > 1:
                yield from _sector_of(held, n_pulses)
                held = [own for own in held if own.span.first_frame >= low - half]
            held.append(piece)
    yield from _sector_of(held, n_pulses)


def _sector_of(batches: list[Frames], n_pulses: int) -> Iterator[_Sector]:
    azimuths = [azimuth for batch in batches for azimuth in batch.span.azimuths]
    if len(azimuths) < 2:
        return
    path = np.unwrap(azimuths, period=360)
    turned = path[-1] - path[0]
    if abs(turned) <= 0.8 * np.ptp(path):  # It has stood still, or turned back.
        return
    pulses = np.concatenate([batch.samples[:, :n_pulses] for batch in batches], dtype=complex)
    pulses = pulses.reshape(-1, pulses.shape[2])
    pulses[~np.isfinite(pulses)] = 0
    step = turned / (len(path) - 1) / n_pulses
    yield _Sector(pulses, batches[0].span.first_frame, path[0], step)


def _points(sector: _Sector, powers: Array) -> Iterator[_Echo]:
    """Yield the echoes that have the beam's shape, and fall off on both sides."""
    length = max(round(_SMOOTHING_DEGREES / abs(sector.step)), 1)
    smooth = ndimage.uniform_filter1d(powers, length, axis=0)
    peaks = smooth.max(axis=0)
    floors = np.median(smooth[::length], axis=0)
    standing = np.flatnonzero((floors > 0) & (peaks > min(_POINT_CONTRASTS) * floors))
    for column in standing[np.argsort(floors[standing] / peaks[standing])][:_MOST_BINS].tolist():
        peak = int(smooth[:, column].argmax())
        if not (fit := _fitted_beam(sector.pulses[:, column], smooth[:, column], peak)):
            continue
        near, far = (round(widths * fit) for widths in _SIDES)
        sides = (
            smooth[max(peak - far, 0) : max(peak - near, 0), column],
            smooth[peak + near : peak + far, column],
        )
        if min(map(len, sides)) < fit or not all(side.all() for side in sides):
            continue
        contrast = peaks[column] / max(side.mean() for side in sides)
        if contrast > min(_POINT_CONTRASTS):
            azimuth = sector.first_azimuth + peak * sector.step
            width = fit * abs(sector.step)
            yield _Echo(width, contrast, column, azimuth, sector.first_frame, peaks[column])


def _fitted_beam(pulses: Array, powers: Array, peak: int) -> float | None:
    """Return the width in pulses of the beam that best fits an echo of one Doppler, if any does."""
    weak = np.flatnonzero(powers < powers[peak] / 4)
    after = np.searchsorted(weak, peak)
    if after in (0, len(weak)):
        return None
    rough = weak[after] - weak[after - 1] - 1
    middle = (weak[after] + weak[after - 1]) / 2
    indices = np.arange(max(int(middle - rough), 0), min(int(middle + rough) + 2, len(pulses)))
    widths = rough * np.geomspace(0.6, 1.5, 31)
    beams = 16.0 ** -(((indices - middle) / widths[:, None]) ** 2)
    spectra = power(fft.fft(beams * pulses[indices], 4 * len(indices)))
    energies = spectra.max(axis=1) / (beams**2).sum(axis=1)
    width = float(widths[energies.argmax()])
    is_like_a_beam = energies.max() > _LEAST_LIKENESS * power(pulses[indices]).sum()
    return width if is_like_a_beam and width >= _LEAST_PULSES else None


def _without_doppler(sector: _Sector, levels: Array) -> Iterator[_Echo]:
    """Yield the strongest bins that have no Doppler. Their contrast is not yet known."""
    n_pulses = len(sector.pulses)
    columns = np.argsort(-levels)[: min(_MOST_BINS, np.count_nonzero(levels))]
    spectra = power(fft.fft(sector.pulses[:, columns], fft.next_fast_len(2 * n_pulses), axis=0))
    correlations = fft.ifft(spectra, axis=0)[: n_pulses // 8]
    correlations /= n_pulses - np.arange(len(correlations))[:, None]
    for column, correlation in zip(columns.tolist(), correlations.T, strict=True):
        shares = abs(correlation) / abs(correlation[:1])
        lag = int(np.argmax(shares < 0.5)) if len(shares) else 0
        if lag < _LEAST_PULSES or abs(np.angle(correlation[lag - 1])) > _COAST_RADIANS:
            continue
        halved = lag - (0.5 - shares[lag]) / (shares[lag - 1] - shares[lag])
        width = np.sqrt(2) * halved * abs(sector.step)
        yield _Echo(width, 0.0, column, sector.middle, sector.first_frame)


def _land(echoes: list[_Echo], levels: Array, middles: Array) -> Iterator[_Echo]:
    """Yield those that stand over the sea in every turn. `levels` is (sectors, bins)."""
    # The sea is what a bin holds at other azimuths, or else what the bins around it hold.
    sea = np.quantile(levels, 0.25, axis=0)
    sea = np.minimum(sea, ndimage.median_filter(sea, _BINS_AROUND, mode="mirror"))
    for echo in echoes:
        is_there = abs(wrapped(middles - echo.azimuth)) <= _SECTOR_DEGREES / 4
        level = levels[is_there, echo.bin].min()
        if level > _COAST_CONTRAST * sea[echo.bin] > 0:
            yield echo._replace(contrast=level / sea[echo.bin])


def _boats(points: list[_Echo], levels: Array, turn_frames: float, n_turns: int) -> list[_Echo]:
    """Return the points that come again turn after turn, as a spike of the sea does not."""
    points = sorted(points, key=lambda own: -own.contrast)[:_MOST_POINTS]
    if not points:
        return []
    widths, contrasts, bins, azimuths, frames, peaks = np.array(points).T
    usual = np.median(levels, axis=0)[bins.astype(int)]
    contrasts = peaks / np.maximum(peaks / contrasts, usual)
    n_sightings = min(n_turns, len(_POINT_CONTRASTS))
    is_clear = contrasts > _POINT_CONTRASTS[n_sightings - 1]

    is_same = is_clear & (abs(bins - bins[:, None]) <= _SAME_BINS)
    is_same &= abs(wrapped(azimuths - azimuths[:, None])) < _SAME_DEGREES
    is_same &= abs(np.log(widths / widths[:, None])) < np.log(_SAME_WIDTH)
    turns = np.rint((frames - frames[:, None]) / turn_frames)
    return [
        point._replace(contrast=contrasts[index])
        for index, point in enumerate(points)
        if is_clear[index] and len(set(turns[index, is_same[index]])) >= n_sightings
    ]
