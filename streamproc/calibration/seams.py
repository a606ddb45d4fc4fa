"""One unit of texture for all the range zones.

A window near a border has training cells on both sides of it, and each one's texture is measured by
the filters of its own zone. A whitener may have any scale. So each zone's is scaled until the cells
at its border have the same texture by it as by that of the zone before.
"""

from dataclasses import replace

import numpy as np

from streamproc.arrays import Array
from streamproc.kernels.filters import Filters
from streamproc.model.messages.calibration import Clutter, FilterBank, Zone

_BORDER_BINS = 8  # on each side: about as far as training cells reach
_BORDER_CELLS = 2048


def with_matched_filters(
    zones: tuple[Zone, ...], clutter: Clutter, basis: Array
) -> tuple[Zone, ...]:
    """Scale each zone's filters. Their shares stay as they were."""
    matched = list(zones[:1])
    for zone in zones[1:]:
        before = matched[-1].filters
        bank = zone.filters
        assert before is not None
        assert bank is not None
        cells = _border_cells(clutter, zone.first_bin) @ basis.conj()
        gain = np.sqrt(np.nanmedian(_textures(before, cells) / _textures(bank, cells)))
        bank = replace(bank, whitener=gain * bank.whitener, weights=gain * bank.weights)
        matched.append(replace(zone, filters=bank))
    return tuple(matched)


def _textures(bank: FilterBank, cells: Array) -> Array:
    return Filters(bank.weights, bank.whitener, bank.rank).inspect(cells, bank.limits)[1]


def _border_cells(clutter: Clutter, first_bin: int) -> Array:
    """Return usable cells (count, N) of the bins nearest to a border that have any."""
    is_usable = np.isfinite(clutter.samples[:, 0])
    holding = np.flatnonzero(is_usable.any(axis=0))
    distances = np.abs(clutter.stream.bins[holding] - first_bin + 0.5)
    nearest = holding[np.argsort(distances, kind="stable")[: 2 * _BORDER_BINS]]
    frames, columns = np.nonzero(is_usable[:, nearest])
    picks = np.linspace(0, len(frames) - 1, min(len(frames), _BORDER_CELLS)).astype(int)
    return clutter.samples[frames[picks], :, nearest[columns[picks]]].astype(complex)
