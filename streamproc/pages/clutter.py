"""The spectrum and the amplitude law of the cells that a run kept, one from each frame."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Array, power
from streamproc.pages.pooling import decibels
from streamproc.pages.reading import Datasets
from streamproc.pages.timeline import Timeline

_MOST_VALUES = 1 << 20
_FEWEST_CELLS = 10
_FREQUENCIES = 256
# Cells are kept in single precision: further under a jammer than this, only its rounding is left.
_DEEPEST_CLUTTER = 1e-12


class ClutterFigures(NamedTuple):
    """Spectra are in dB at `frequencies`. Amplitudes are sorted, in units of their RMS."""

    frequencies: Array
    spectra: dict[str, Array]
    amplitudes: dict[str, Array]
    n_cells: int
    target_free: bool


def measure_clutter(data: Datasets, timeline: Timeline, split: bool) -> ClutterFigures | None:
    """None if the run kept too few cells. A `split` run does not say which bins they are from."""
    names = ("picture/frame", "picture/before", "picture/after")
    if not (blocks := list(data.blocks(*names, most=_MOST_VALUES))):
        return None
    frames, before, after = map(np.concatenate, zip(*blocks, strict=True))
    usable = np.isfinite(before).all(axis=1) & np.isfinite(after).all(axis=1)
    if usable.sum() < _FEWEST_CELLS:
        return None
    bins = timeline.rows.bins[frames % len(timeline.rows.bins)]
    clear = usable & ~timeline.truth[timeline.columns(frames), timeline.rows.of(bins)]
    clear &= ~np.isin(bins, data.read("stream/excluded"))
    screened = not split and clear.sum() >= _FEWEST_CELLS
    chosen = clear if screened else usable

    # Q Qᴴ z is a cell without the interference, as pulses again; `after` is Qᴴ z, scaled.
    basis, raw = data.read("model/basis"), before[chosen].astype(complex)
    cleaned, normalised = raw @ basis.conj() @ basis.T, after[chosen] @ basis.T
    n_pulses = data.n_pulses
    spectra, amplitudes = {"as received": spectrum(raw.reshape(-1, n_pulses))}, {}
    if power(cleaned).mean() > _DEEPEST_CLUTTER * power(raw).mean():
        amplitudes["before normalisation"] = _amplitudes(cleaned)
        if basis.shape[1] < len(basis):
            spectra["interference removed"] = spectrum(cleaned.reshape(-1, n_pulses))
    amplitudes["after normalisation"] = _amplitudes(normalised)
    frequencies = np.fft.fftshift(np.fft.fftfreq(_FREQUENCIES)) * float(data.read("stream/prf"))
    target_free = bool(screened and timeline.truth.any())
    return ClutterFigures(frequencies, spectra, amplitudes, len(raw), target_free)


def spectrum(cells: Array) -> Array:
    """The mean Hann periodogram of cells (count, N), in dB. A tone of unit power peaks at 0 dB."""
    n_pulses = cells.shape[1]
    taper = np.hanning(n_pulses + 2)[1:-1]
    # Through the covariance, so that the memory needed does not grow with the count.
    probes = np.fft.fft(np.diag(taper / taper.sum()), _FREQUENCIES)
    covariance = cells.T @ cells.conj() / len(cells)
    return decibels(np.fft.fftshift((probes * (covariance @ probes.conj())).sum(axis=0).real))


def _amplitudes(cells: Array) -> Array:
    """Each pulse by its own RMS: a projection leaves them unequal, which would look like spikes."""
    levels = power(cells).mean(axis=0)
    kept = levels > _DEEPEST_CLUTTER * levels.max()
    return np.sort(np.abs(cells[:, kept]) / np.sqrt(levels[kept]), axis=None)
