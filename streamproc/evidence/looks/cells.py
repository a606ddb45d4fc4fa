"""The cells of a long look: cutting them from its spectra, and normalising them.

A cell is cut from the 16 values around one Doppler of one bin's spectrum (Doppler-domain localised
processing; Wang and Cai, 1994). An inverse DFT turns these into pulses, as of a slower radar that
is tuned to that Doppler. The four at the ends, which the taper has all but removed, are dropped.

The cell's prior is the clutter's mean spectrum there, as the taper spreads it, and the cell is
whitened by that. So all cells have one prior, the identity, and one signal, a tone at zero
Doppler. Last, each is divided by its length, so that a burst of the sea cancels.
"""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, adjoint, frozen
from streamproc.evidence.looks.spectra import hann
from streamproc.kernels.lanes import kernel, routine

SIZE = 12  # n, the pulses of a cell
_SPAN = 16  # The Dopplers that it is cut from,
_BELOW = _SPAN // 2  # of which so many lie below the one under test.
# A cell is scored if its three middle Dopplers have this share of its power. One in twenty has
# by chance, and the others would say little for a target under any detector.
_PROMISING = np.float32(0.40)


def _design() -> tuple[Array, Array]:
    """Return the matrix (n, Dopplers) that makes white cells of flat spectra, and the signal."""
    times = np.arange(4 * _SPAN) / (4 * _SPAN)  # in lengths of the look
    dopplers = np.arange(_SPAN) - _BELOW
    to_spectrum = np.exp(-2j * np.pi * np.outer(dopplers, times)) * hann(len(times))
    pulse_times = 0.5 + (np.arange(SIZE) - (SIZE - 1) / 2) / _SPAN
    to_pulses = np.exp(2j * np.pi * np.outer(pulse_times, dopplers))

    response = to_pulses @ to_spectrum
    values, vectors = np.linalg.eigh(response @ adjoint(response))
    whitener = vectors / np.sqrt(values) @ adjoint(vectors)

    signal = whitener @ response.sum(axis=1, keepdims=True)
    signal *= np.sqrt(SIZE) / np.linalg.norm(signal, axis=0)
    return (whitener @ to_pulses).astype(np.complex64), signal


_TO_CELL, SIGNAL = _design()


class Chosen(NamedTuple):
    """Some cells of a look."""

    bins: Array
    dopplers: Array
    # The power of each cell's outer Dopplers over that of the quietest cell of its bin, both
    # against the clutter's mean spectrum. A burst of the sea makes it large, and a line does not.
    surges: Array


class CellChooser:
    """Chooses the cells of a look that are worth a test."""

    def __init__(self, n_bins: int, n_dopplers: int) -> None:
        room = n_bins * n_dopplers + 1
        self._room = Chosen(
            np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, "f4")
        )

    def choose(self, spectra: Array, gains: Array, zones: Array, fixed: Array) -> Chosen:
        """Return the promising cells of spectra (bins, Dopplers).

        `gains` (zones, Dopplers) flatten the clutter, and `zones` (bins,) has each bin's zone. In
        the bins that `fixed` marks, nothing is chosen around zero Doppler.
        """
        count = _choose(spectra.view(np.float32), gains, zones, fixed, *self._room)
        return Chosen(*(column[:count] for column in self._room))


def cut(spectra: Array, gains: Array, zones: Array, bins: Array, dopplers: Array) -> Array:
    """Return the normalised cells (count, n) at some bins and Dopplers."""
    values = np.empty((len(bins), _SPAN), np.complex64)
    places = frozen(bins, np.int32), frozen(dopplers, np.int32)
    _gather(spectra, gains, zones, *places, values)
    return normalised(values @ _TO_CELL.T)


def normalised(cells: Array) -> Array:
    """Bring cells (count, n) of singles to a mean power of 1, in place. Zeros stay zeros."""
    _normalise(cells.view(np.float32))
    return cells


@kernel
def _choose(
    spectra: Array,
    gains: Array,
    zones: Array,
    fixed: Array,
    bins: Array,
    dopplers: Array,
    surges: Array,
) -> int:
    n_dopplers = gains.shape[1]
    powers = np.empty(n_dopplers + _SPAN, np.float32)
    fours = np.empty(n_dopplers + _SPAN, np.float32)
    wholes = np.empty(n_dopplers, np.float32)
    middles = np.empty(n_dopplers, np.float32)
    count = 0
    for position in range(len(spectra)):
        flattening = gains[zones[position]]
        _flattened_powers(spectra[position], flattening, powers)
        for at in range(n_dopplers + _SPAN - 4):
            fours[at] = (powers[at] + powers[at + 1]) + (powers[at + 2] + powers[at + 3])
        for at in range(n_dopplers):
            wholes[at] = (fours[at] + fours[at + 4]) + (fours[at + 8] + fours[at + 12])
        for at in range(n_dopplers):
            middles[at] = powers[at + _BELOW - 1] + powers[at + _BELOW] + powers[at + _BELOW + 1]
        if fixed[position]:
            middles[-1] = middles[0] = middles[1] = 0

        # Every cell is written and only some are kept, which spares the processor a guess.
        first = count
        for doppler in range(n_dopplers):
            dopplers[np.uint64(count)] = doppler
            count += middles[doppler] > _PROMISING * wholes[doppler]

        # The gains take out half of the mean spectrum in decibels, so here they count twice.
        quietest = np.float32(np.inf)
        for at in range(0, n_dopplers, _BELOW):
            quietest = min(quietest, wholes[at] * flattening[at] ** 2)
        for index in range(first, count):
            at = dopplers[index]
            bins[index] = position
            surges[index] = (wholes[at] - middles[at]) * flattening[at] ** 2 / quietest
    return count


@routine
def _flattened_powers(spectrum: Array, gains: Array, out: Array) -> None:
    """Fill `out` with the powers of a spectrum, which wraps round by half a cell at each end."""
    n_dopplers = len(gains)
    inner = out[_BELOW:]
    for at in range(n_dopplers):
        inner[at] = (gains[at] * spectrum[2 * at]) ** 2 + (gains[at] * spectrum[2 * at + 1]) ** 2
    for at in range(_BELOW):
        out[at] = inner[n_dopplers - _BELOW + at]
        inner[n_dopplers + at] = inner[at]


@kernel
def _gather(
    spectra: Array, gains: Array, zones: Array, bins: Array, dopplers: Array, out: Array
) -> None:
    n_dopplers = spectra.shape[1]
    for index in range(len(bins)):
        spectrum = spectra[bins[index]]
        flattening = gains[zones[bins[index]]]
        first = dopplers[index] - _BELOW
        for entry in range(_SPAN):
            doppler = first + entry
            if doppler >= n_dopplers:
                doppler -= n_dopplers
            value = spectrum[doppler]
            gain = flattening[doppler]
            out[index, entry] = complex(gain * value.real, gain * value.imag)


@kernel
def _normalise(cells: Array) -> None:
    for index in range(len(cells)):
        cell = cells[index]
        energy = 0.0
        for at in range(len(cell)):
            energy += np.float64(cell[at]) ** 2
        if energy > 0:
            factor = np.float32(np.sqrt(len(cell) / 2 / energy))
            for at in range(len(cell)):
                cell[at] *= factor
