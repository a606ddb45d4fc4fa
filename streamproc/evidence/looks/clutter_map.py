"""What the long looks learn of the clutter: its spectrum, and how often it looks like a target.

Both are running means (Nitzberg, 1986), which start on the calibration's clutter and go on with
the stream. They are kept for a few bins of each range zone. At each Doppler the zone goes by the
highest of those bins, but for the third of them that may hold a target.
"""

import math

import numpy as np
from scipy import ndimage

from streamproc.arrays import Array, power
from streamproc.evidence.looks.spectra import ZERO_DOPPLER

_ZONE_BINS = 128
_SAMPLED_BINS = 16  # of each zone
_MEMORY_SECONDS = 30.0  # That is a few periods of a swell.
_FEWEST_LOOKS = 32  # of memory, where looks are long
_LOOKS_BETWEEN_DRAWINGS = 16
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # along Doppler

# A breaker has a spectrum of its own, on which the slopes of the mean would make a peak. So the
# prior has only this share of the mean spectrum's rise and fall in decibels.
_TRUST = 0.5
_CHANCE_RISE = math.log(3.0)  # The median bin of one look seldom rises so far by chance.
_AROUND_A_LINE = np.array([1, 0, 0, 0, 0, 0, 1]) / 2  # A line stands over these Dopplers.
_LINE_MARGIN = math.log(4.0)  # A line that the bins share may be this much stronger in one of them.
_STRONG_LINE = math.log(30.0)  # From this height on, a line has skirts,
_SKIRT_DOPPLERS = 17  # which the taper spreads over so many Dopplers.
# The most that a Hann taper leaks to each of those, as the log of a share of the line's power.
_APART = (abs(np.arange(_SKIRT_DOPPLERS) - _SKIRT_DOPPLERS // 2) - 0.5).clip(1)
_LEAKAGE = -2 * np.log((np.pi * _APART * (_APART**2 - 1) / 2).clip(1))
# A bin that has this many times the median bin's power in such a line holds a target, whose range
# sidelobes are what the others share.
_OUTSHINING = 100.0

_NOTABLE = 3.0  # The evidence scale is learnt from rarities above this,
_RAREST = 12.0  # and they count for no more than this.
_OUTLIER = 3.0  # A bin counts for at most so many times the zone's level, so a target does little.
_STRAY_DOPPLERS = 5  # The next burst may lie anywhere among so many Dopplers around an earlier.
_SCALES = np.linspace(1, 8, 64)
# The mean excess over _NOTABLE of an exponential rarity of each of those scales.
_EXCESSES = _SCALES * (np.exp(-_NOTABLE / _SCALES) - np.exp(-_RAREST / _SCALES))


class ClutterMap:
    """The prior and the evidence scale of one length of look, for each zone and Doppler.

    `gains` (rows, Dopplers) flatten the prior's spectrum, and `gain_rows` (bins,) has each bin's
    row. `scales` (zones, Dopplers) say by how much the detector's rarities are larger on the
    clutter than they are on white noise, and `zones` (bins,) has each bin's zone.
    """

    def __init__(self, may_train: Array, n_dopplers: int, looks_a_second: float) -> None:
        """`may_train` (bins,) is false for the bins that a user has excluded."""
        n_bins = len(may_train)
        n_zones = max(n_bins // _ZONE_BINS, 1)
        self.zones = np.arange(n_bins) * n_zones // n_bins
        self.gains = np.ones((n_zones, n_dopplers), np.float32)
        self.gain_rows = self.zones
        self.scales = np.ones((n_zones, n_dopplers), np.float32)

        sampled = [_spread_over(may_train, self.zones == zone) for zone in range(n_zones)]
        if n_zones == 1:
            sampled = [np.unique(sampled)]
        self._sampled = np.array(sampled)
        self._rows = np.full(n_bins, -1)  # where each sampled bin lies among them all
        self._rows[self._sampled.ravel()] = np.arange(self._sampled.size)

        shape = (*self._sampled.shape, n_dopplers)
        self._log_spectra = np.zeros(shape, np.float32)
        self._excesses = np.zeros(shape, np.float32)
        self._counts = np.zeros(self._sampled.shape, int)
        self._weights = np.zeros((*self._sampled.shape, 1), np.float32)  # of the latest look
        self._memory = max(_MEMORY_SECONDS * looks_a_second, _FEWEST_LOOKS)
        self._n_looks = 0
        self._usual = np.zeros((n_zones, n_dopplers), np.float32)

    def learn_spectrum(self, spectra: Array, fixed: Array) -> None:
        """Take in a look's spectra (bins, Dopplers), and set the gains for that look.

        Where a fixed echo has been taken out, as `fixed` (bins,) says, the Dopplers on each side
        stand in for those around zero.
        """
        powers = power(spectra[self._sampled])
        with_holes = fixed[self._sampled]
        if with_holes.any():
            beside = (powers[:, :, [-2]] + powers[:, :, [2]]) / 2
            around_zero = np.where(with_holes[:, :, None], beside, powers[:, :, ZERO_DOPPLER])
            powers[:, :, ZERO_DOPPLER] = around_zero
        levels = powers.mean(axis=2, keepdims=True)
        seen = levels[:, :, 0] > 0
        logs = np.log(powers + (np.float32(1e-12) * levels + np.finfo(np.float32).tiny))
        logs -= logs.mean(axis=2, keepdims=True)

        self._n_looks += 1
        self._counts += seen
        self._weights[:, :, 0] = seen / np.minimum(np.maximum(self._counts, 1), self._memory)
        self._log_spectra += self._weights * (logs - self._log_spectra)
        if self._is_due():
            self._usual = self._of_the_sea(_smoothed(self._log_spectra))

        # What most bins hold at once is no target, however suddenly it has come.
        now = _ranked(logs, seen, (seen.sum(axis=1) - 1) // 2)
        spectrum = np.maximum(self._usual, now - _CHANCE_RISE)
        self._set_gains(spectrum, spectra)

    def _set_gains(self, spectrum: Array, spectra: Array) -> None:
        """Set the priors from the zones' log spectra. A narrow line counts in full, and more."""
        lines = _lines_in(spectrum)
        sea = _TRUST * (spectrum - lines)
        priors = sea + lines + np.minimum(lines, _LINE_MARGIN)

        outshines = np.zeros(len(self.zones), bool)
        for zone in np.flatnonzero(lines.max(axis=1) > _STRONG_LINE):
            in_zone = self.zones == zone
            powers = power(spectra[in_zone, lines[zone].argmax()])
            outshines[in_zone] = powers > _OUTSHINING * np.median(powers)
        if outshines.any():
            priors = np.concatenate([priors, sea])
        self.gain_rows = self.zones + len(sea) * outshines
        self.gains = np.exp(-0.5 * priors)

    def learn_scale(self, bins: Array, dopplers: Array, rarities: Array) -> None:
        """Take in the rarities of the cells that the detector has scored in the same look."""
        self._excesses *= 1 - self._weights
        rows = self._rows.take(bins)
        notable = np.flatnonzero((rarities > _NOTABLE) & (rows >= 0))
        rows = rows[notable]
        excesses = np.minimum(rarities[notable], _RAREST) - _NOTABLE
        by_row = self._excesses.reshape(self._sampled.size, -1)
        by_row[rows, dopplers[notable]] += self._weights.ravel()[rows] * excesses
        if not self._is_due():
            return
        # The sea's rare bursts count, so this is a mean over the bins and not a quantile.
        smoothed = _smoothed(self._excesses)
        most = _OUTLIER * np.maximum(self._of_the_sea(smoothed), _EXCESSES[0])
        n_known = np.maximum(np.count_nonzero(self._counts, axis=1, keepdims=True), 1)
        mean = np.minimum(smoothed, most[:, None]).sum(axis=1) / n_known
        mean = ndimage.maximum_filter1d(mean, _STRAY_DOPPLERS, mode="wrap")
        self.scales = np.interp(mean, _EXCESSES, _SCALES).astype(np.float32)

    def _is_due(self) -> bool:
        """Say whether the map is to be drawn anew. At first it is after every look."""
        is_young = self._n_looks < _LOOKS_BETWEEN_DRAWINGS
        return is_young or self._n_looks % _LOOKS_BETWEEN_DRAWINGS == 0

    def _of_the_sea(self, means: Array) -> Array:
        """Reduce some means (zones, sampled bins, Dopplers) to each zone's level."""
        known = self._counts > 0
        n_known = known.sum(axis=1)
        n_targets = (n_known + 1) // 3
        return _ranked(means, known, n_known - 1 - n_targets)


def _spread_over(may_train: Array, in_zone: Array) -> Array:
    """Choose the bins of a zone to learn from."""
    bins = np.flatnonzero(in_zone & may_train)
    if not len(bins):
        bins = np.flatnonzero(in_zone)
    return np.asarray(bins[np.linspace(0, len(bins) - 1, _SAMPLED_BINS).round().astype(int)])


def _smoothed(means: Array) -> Array:
    return np.asarray(ndimage.convolve1d(means, _SMOOTHING, mode="wrap"))


def _ranked(values: Array, known: Array, ranks: Array) -> Array:
    """Return each zone's value of some rank among its known bins, or zero if none is known."""
    if not known.all():
        values = np.where(known[:, :, None], values, np.nan)
    ordered = np.sort(np.ascontiguousarray(values.swapaxes(1, 2)))
    chosen = ordered[np.arange(len(ranks)), :, ranks]
    chosen[~known.any(axis=1)] = 0
    return np.asarray(chosen)


def _lines_in(spectrum: Array) -> Array:
    """Return how far narrow lines raise some log spectra (zones, Dopplers)."""
    around = ndimage.convolve1d(spectrum, _AROUND_A_LINE, mode="wrap")
    lines = np.maximum(spectrum - around - _CHANCE_RISE, 0)
    if (is_strong := lines > _STRONG_LINE).any():
        peaks = np.where(is_strong, spectrum, -np.inf)
        skirts = ndimage.grey_dilation(peaks, structure=_LEAKAGE[None], mode="wrap")
        floor = ndimage.grey_opening(spectrum, size=(1, _SKIRT_DOPPLERS), mode="wrap")
        lines = np.maximum(np.minimum(spectrum, skirts) - floor, lines)
    return np.asarray(lines)
