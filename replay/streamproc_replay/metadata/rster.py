"""The RSTER radar of the Mountaintop programme, whose .mat files hold blocks of raw chirps.

Each block is a variable cpi1, cpi2 and so on. It has a column for each element of the array, and a
row for each sample of each pulse in turn.
"""

import itertools
from datetime import UTC, datetime

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.metadata.catalogue import Catalogue
from streamproc_replay.metadata.units import LIGHT_SPEED
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents, Mark

_HEADER = ("npulses", "pri", "fxmit", "trecord", "wrecord")
_SAMPLE_RATE = 1e6
_ELEMENT_SPACING = 0.3448  # metres


def recognises(catalogue: Catalogue, options: ReadOptions) -> bool:
    if options.axes or options.pulse_axis is not None or "cpi1" not in catalogue.arrays:
        return False
    return all(catalogue.numbers(name) is not None for name in _HEADER)


def read_blocks(catalogue: Catalogue, options: ReadOptions) -> Contents:
    """All of them, each after a gap, or the one that is named."""
    every = list(
        itertools.takewhile(catalogue.arrays.__contains__, map("cpi{}".format, itertools.count(1)))
    )
    if not (names := [name for name in every if options.variable in (None, name)]):
        raise StreamprocError(f"it has no block '{options.variable}', only {', '.join(every)}.")
    n_pulses, period, carrier, start, gate = (
        _same(catalogue, key, every, names) for key in _HEADER
    )
    blocks = [np.asarray(catalogue.arrays[name][()]) for name in names]
    shape = blocks[0].shape
    if len(shape) != 2 or shape[0] % n_pulses or any(own.shape != shape for own in blocks):
        raise StreamprocError(
            f"its blocks are not all {n_pulses:g} pulses of one length. Choose one with --variable."
        )
    n_samples = shape[0] // int(n_pulses)
    pulses = np.concatenate(blocks).reshape(-1, n_samples, shape[1]).swapaxes(1, 2)
    # The receiver's filter drops as many samples from the start of the gate as from its end.
    first = (start + (gate - n_samples) / 2) * 1e-6
    times = _times(catalogue, len(every))
    times = [times[every.index(name)] for name in names] if times else []
    return Contents(
        description=f"RSTER, {', '.join(names)}: blocks of {n_pulses:g} raw pulses",
        n_pulses=len(pulses),
        n_bins=n_samples,
        n_channels=shape[1],
        read=lambda low, high: pulses[low:high],
        prf=1 / period,
        carrier=carrier,
        element_spacing=_ELEMENT_SPACING * carrier / LIGHT_SPEED,
        ranges=LIGHT_SPEED / 2 * (first + np.arange(n_samples) / _SAMPLE_RATE),
        start_time=times[0] if times else None,
        marks=[Mark(at * int(n_pulses), time - times[0]) for at, time in enumerate(times)],
        raw=True,
    )


def _same(catalogue: Catalogue, key: str, every: list[str], names: list[str]) -> float:
    """A value of the header, which is given once or for each block."""
    values = np.resize(np.asarray(catalogue.numbers(key)), len(every))
    own = {float(values[every.index(name)]) for name in names}
    if len(own) > 1 or not 0 < min(own) < np.inf:
        raise StreamprocError(
            f"its {key} is not one positive number for all blocks. Choose one with --variable."
        )
    return own.pop()


def _times(catalogue: Catalogue, count: int) -> list[float]:
    """When each block began, if the file says."""
    try:
        rows = np.reshape(np.asarray(catalogue.numbers("cpitime")), (count, 6))
        return [
            datetime(*map(int, row[:5]), tzinfo=UTC).timestamp() + row[5]  # type: ignore[misc,arg-type]
            for row in rows
        ]
    except (ValueError, OverflowError):
        return []
