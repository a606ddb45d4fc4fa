"""How far each power of a spectrum stands over the sea, and how much that says for a target.

The contrast is a cell-averaging CFAR along Doppler: a power over the mean of those just beside it
in the same bin. A burst of the sea lifts both, and a target's narrow line does not.
"""

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.lanes import kernel, routine

_GUARD = 1  # Dopplers on each side that a line leaks into under a Hann taper
_ALIKE = 1.7  # neighbouring powers under that taper, which are worth one independent power
_STANDS_OUT = np.float32(3)  # a contrast at which a power is taken for a line
_FIXED_SHARE = 0.3  # of the power at zero Doppler, that a fixed echo must have to account for it
_TARGET_SNRS = np.array([3.0, 10.0, 40.0])  # in one look, taken as equally likely
_FADE = 0.3  # the chance that a target does not show in a look
_OVERLAP = 0.7  # what a look is worth, since it shares half of its pulses with the next
_DROPPED_BITS = 19  # a single's sign is dropped too, and the other 12 bits index a table


def likelihood_ratios(n_reference: int, rarest: float) -> Array:
    """A table for `weigh`, for contrasts against so many Dopplers on each side.

    Against m independent powers, noise passes a contrast c with the chance exp(−e), where
    e = m ln(1 + c / m). A Swerling target of SNR q makes that e likelier by the factor
    exp(e q / (1 + q)) / (1 + q). The sea has a longer tail than noise, so e is held to `rarest`.
    """
    middles = (2 * np.arange(1 << 12, dtype=np.uint32) + 1) << (_DROPPED_BITS - 1)
    known = np.isfinite(contrasts := middles.view(np.float32))
    independent, snr = 2 * n_reference / _ALIKE, _TARGET_SNRS
    rarity = np.minimum(independent * np.log1p(contrasts[known] / independent), rarest)[:, None]
    shown = (np.exp(rarity * snr / (1 + snr)) / (1 + snr)).mean(axis=1)
    table = np.ones(len(middles), np.float32)
    table[known] = (_FADE + (1 - _FADE) * shown) ** _OVERLAP
    return table


@kernel
def weigh(contrasts: Array, weights: Array, table: Array) -> None:
    """Replace contrasts (bins, Dopplers), times each Doppler's weight, by likelihood ratios."""
    last = np.uint32(len(table) - 1)
    for bin_ in range(len(contrasts)):
        row = contrasts[bin_]
        for cell in range(len(row)):
            bits = np.float32(row[cell] * weights[cell]).view(np.uint32)
            row[cell] = table[np.uint32(bits >> _DROPPED_BITS) & last]


@kernel
def find_contrasts(
    spectra: Array, fixed: Array, n_reference: int, stride: int, powers: Array, out: Array
) -> None:
    """From spectra (bins, Dopplers) as pairs of singles, and the power of each bin's fixed echo.

    A line that most bins hold is a jammer's, or a target's sidelobe. It is measured in every
    `stride`th bin, and counts with the powers beside.
    """
    n_bins, n_cells = powers.shape
    reach, share = _GUARD + n_reference, np.float32(0.5 / n_reference)
    around = np.empty(n_cells + 2 * reach, np.float32)
    for bin_ in range(n_bins):
        spectrum, power, beside, middle = spectra[bin_], powers[bin_], out[bin_], around[reach:]
        for cell in range(n_cells):
            middle[cell] = power[cell] = spectrum[2 * cell] ** 2 + spectrum[2 * cell + 1] ** 2
            beside[cell] = 0
        for cell in range(reach):
            around[cell], middle[n_cells + cell] = power[n_cells - reach + cell], power[cell]
        for offset in range(_GUARD + 1, reach + 1):
            below, above = around[reach - offset :], around[reach + offset :]
            for cell in range(n_cells):
                beside[cell] += below[cell] + above[cell]
        for cell in range(n_cells):
            beside[cell] *= share
        # A fixed echo that sways leaves something at zero Doppler, which is no evidence.
        if fixed[bin_] > _FIXED_SHARE * max(power[-1], power[0], power[1]):
            power[-1] = power[0] = power[1] = 0
    shared = around[:n_cells]
    _find_shared_lines(powers, out, stride, shared)
    for bin_ in range(n_bins):
        power, beside = powers[bin_], out[bin_]
        for cell in range(n_cells):
            beside[cell] = power[cell] / (beside[cell] + _STANDS_OUT * shared[cell])


@routine
def _find_shared_lines(powers: Array, beside: Array, stride: int, out: Array) -> None:
    """At each Doppler, the lower median over the bins of what stands out, or 0."""
    bins = range(0, len(powers), stride)
    out[:] = 0
    for bin_ in bins:
        power, level = powers[bin_], beside[bin_]
        for cell in range(len(out)):
            out[cell] += np.float32(power[cell] > _STANDS_OUT * level[cell])
    for cell in range(len(out)):
        holders, out[cell] = out[cell], 0
        for bin_ in bins if 2 * holders > len(bins) else range(0):
            excess, reached = powers[bin_, cell] - _STANDS_OUT * beside[bin_, cell], 0
            for other in bins:
                reached += powers[other, cell] - _STANDS_OUT * beside[other, cell] >= excess
            if 2 * reached > len(bins):
                out[cell] = max(out[cell], excess)
