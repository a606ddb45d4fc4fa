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

from streamproc.arrays import Array, adjoint, frozen, power
from streamproc.evidence.looks.spectra import hann
from streamproc.kernels.lanes import SINGLE_LANES, kernel, load_run, routine, store_run

SIZE = 12  # n, the pulses of a cell
_SPAN = 16  # The Dopplers that it is cut from,
_BELOW = _SPAN // 2  # of which so many lie below the one under test.
_PADDED = 2 * SINGLE_LANES  # The I and Q of a cell, filled up to whole vectors.
# A cell is scored if its three middle Dopplers have this share of its power. One in thirty has
# by chance, and the others would say little for a target under any detector.
_PROMISING = np.float32(0.44)


def _design() -> tuple[Array, Array]:
    """Return the matrix that makes white cells of flat spectra, and the signal."""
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

    # The kernel works on I and Q apart, so each Doppler has a row for each.
    columns = (whitener @ to_pulses).T
    rows = np.stack([columns, 1j * columns], axis=1).reshape(2 * _SPAN, SIZE)
    to_cell = np.zeros((2 * _SPAN, _PADDED), np.float32)
    to_cell[:, : 2 * SIZE] = rows.astype(np.complex64, order="C").view(np.float32)
    return to_cell.ravel(), signal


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

    def choose(self, spectra: Array, gains: Array, gain_rows: Array, fixed: Array) -> Chosen:
        """Return the promising cells of spectra (bins, Dopplers).

        `gains` (rows, Dopplers) flatten the clutter, and `gain_rows` (bins,) has each bin's row.
        In the bins that `fixed` marks, nothing is chosen around zero Doppler.
        """
        count = _choose(spectra.view(np.float32), gains, gain_rows, fixed, *self._room)
        return Chosen(*(column[:count] for column in self._room))


def cut(spectra: Array, gains: Array, gain_rows: Array, bins: Array, dopplers: Array) -> Array:
    """Return the normalised cells (count, n) at some bins and Dopplers."""
    cells = np.empty((len(bins), SIZE), np.complex64)
    bins = frozen(bins, np.int32)
    dopplers = frozen(dopplers, np.int32)
    _cut(spectra, gains, gain_rows, bins, dopplers, _TO_CELL, cells.view(np.float32))
    return cells


def normalised(cells: Array) -> Array:
    """Return cells (count, n) at a mean power of 1, in single precision, as `cut` gives them."""
    return np.asarray(cells / np.sqrt(power(cells).mean(axis=1, keepdims=True)), np.complex64)


@kernel
def _choose(
    spectra: Array,
    gains: Array,
    gain_rows: Array,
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
        flattening = gains[gain_rows[position]]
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
def _cut(
    spectra: Array,
    gains: Array,
    gain_rows: Array,
    bins: Array,
    dopplers: Array,
    to_cell: Array,
    out: Array,
) -> None:
    """Each row of `out` holds I and Q in turn. A cell of zeros stays as it is."""
    values = np.empty(2 * _SPAN, np.float32)
    cell = np.empty(_PADDED, np.float32)
    for index in range(len(bins)):
        position = np.uint64(bins[index])
        _flattened_values(spectra[position], gains[gain_rows[position]], dopplers[index], values)
        _transform(values, to_cell, cell)
        _normalise(cell, out[index])


@routine
def _flattened_values(spectrum: Array, gains: Array, doppler: int, out: Array) -> None:
    """Fill `out` with the I and Q of the values around a Doppler, which may wrap round."""
    n_dopplers = np.uint64(len(gains))
    at = np.uint64(doppler - _BELOW if doppler >= _BELOW else doppler - _BELOW + len(gains))
    for entry in range(_SPAN):
        out[2 * entry] = gains[at] * spectrum[at].real
        out[2 * entry + 1] = gains[at] * spectrum[at].imag
        at += np.uint64(1)
        at -= n_dopplers * np.uint64(at == n_dopplers)


@routine
def _transform(values: Array, to_cell: Array, out: Array) -> None:
    """Multiply by the matrix. Its rows are two vectors long, and I and Q are summed apart."""
    for part in (0, SINGLE_LANES):
        from_real = load_run(to_cell, part) * values[0]
        from_imag = load_run(to_cell, _PADDED + part) * values[1]
        for row in range(2, 2 * _SPAN, 2):
            from_real += load_run(to_cell, row * _PADDED + part) * values[row]
            from_imag += load_run(to_cell, (row + 1) * _PADDED + part) * values[row + 1]
        store_run(out, part, from_real + from_imag)


@routine
def _normalise(cell: Array, out: Array) -> None:
    energy = np.float32(0)
    for at in range(0, 2 * SIZE, 4):
        energy += (cell[at] ** 2 + cell[at + 1] ** 2) + (cell[at + 2] ** 2 + cell[at + 3] ** 2)
    factor = np.sqrt(np.float32(SIZE) / energy) if energy > 0 else np.float32(0)
    for at in range(2 * SIZE):
        out[at] = factor * cell[at]
