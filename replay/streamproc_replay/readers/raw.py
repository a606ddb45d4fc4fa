"""Interleaved I and Q: a file that holds nothing else, and the samples of SigMF.

A raw file has no signature. It is read when the user gives its item type and no reader knows it.
"""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Bytes, FileArray
from streamproc_replay.metadata.axes import arrange
from streamproc_replay.metadata.series import Series
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents


def open_file(path: Path, options: ReadOptions) -> Contents:
    assert options.item_type
    dtype = component_type(options.item_type)
    with ExitStack() as stack:
        data = Bytes.of(stack.enter_context(path.open("rb")))
        n_samples, spare = divmod(data.size, 2 * dtype.itemsize)
        array = FileArray(data, 0, (n_samples, 2), dtype)
        if dtype.kind == "f" and _are_implausible(array[: 1 << 15, :]):
            raise StreamprocError(
                f"read as {dtype.name}, its values are absurdly large or small. It probably holds "
                "another type, or the other byte order. Check --item-type."
            )
        series = Series(options.item_type, array.shape, array.__getitem__, ("pulse", "iq"), True)
        contents = contents_of(f"Raw I/Q, {options.item_type}", series, options)
        if not options.n_bins:
            contents.notices.append(
                "Took each sample for a pulse of one bin. If a pulse has more, give --n-bins."
            )
        if spare:
            contents.notices.append(
                f"The last {spare} bytes are no whole sample, and are left out. Check --item-type."
            )
        contents.close = stack.pop_all().close
        return contents


def component_type(item_type: str) -> np.dtype:
    """That of I or Q alone, from a SigMF name such as ci16_le."""
    name, _, order = item_type.partition("_")
    return np.dtype(f"{'>' if order == 'be' else '<'}{name[1]}{int(name[2:]) // 8}")


def contents_of(description: str, series: Series, options: ReadOptions) -> Contents:
    """The contents of a format that has one nameless series."""
    if options.variable:
        raise StreamprocError("its samples have no names to choose among. Leave out --variable.")
    notices = []
    if options.pol != "hh":
        notices.append(f"The file names no polarisation, so --pol {options.pol} has no effect.")
    # The format settles which way the pulses run.
    samples = arrange(series, set(), options.model_copy(update={"pulse_axis": None}), notices)
    return Contents(
        description=description,
        n_pulses=samples.n_frames * samples.frame_pulses,
        n_bins=samples.n_bins,
        n_channels=samples.n_channels,
        read=samples.read,
        notices=notices,
    )


def set_rate(contents: Contents, rate: float | None, options: ReadOptions) -> None:
    """That of a format whose rows are samples of one channel, or pulses of several."""
    if contents.n_bins == 1:
        contents.sample_rate = rate
        return
    contents.prf = rate
    if not (options.axes or options.n_bins):
        contents.notices.append(
            f"Took its {contents.n_bins} channels for range bins. If they are antennas, give the "
            "samples in a pulse with --n-bins."
        )


def _are_implausible(values: np.ndarray) -> bool:
    """Integers, or floats of another width, scatter over every exponent when misread."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    absurd = (sizes > 1e30) | (sizes < np.finfo(values.dtype).tiny)
    return bool(absurd.sum() > 0.02 * sizes.size)
