"""MIT Haystack's Digital RF: a folder of HDF5 files, whose indices number every sample.

A row of `rf_data_index` gives a sample's number since 1970 and its row in `rf_data`. A continuous
channel has no gaps in its indices, and fills what it lost with the dataset's fill value.
"""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import Joined, as_complex
from streamproc_replay.metadata.series import Series
from streamproc_replay.metadata.timeline import check_marks
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents, Mark
from streamproc_replay.readers.raw import contents_of, set_rate

_SAMPLES, _INDEX = "rf_data", "rf_data_index"


def recognises(file: h5py.File) -> bool:
    """Whether it is a file of samples, or the properties of a channel."""
    return (_SAMPLES in file and _INDEX in file) or "digital_rf_version" in file.attrs


class _Piece:
    """The samples of one file, which is open only while it is in use."""

    dtype = np.dtype(complex)

    def __init__(self, opener: Callable[[], h5py.File]) -> None:
        self._opener, file = opener, opener()
        self.shape, self.index = file[_SAMPLES].shape, file[_INDEX][()].tolist()

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        stored = self._opener()[_SAMPLES]
        block = stored[index]
        values = as_complex(block["r"], block["i"]) if block.dtype.names else block.astype(complex)
        if stored.attrs.get("is_continuous"):
            values[block == stored.fillvalue] = np.nan
        return values


def read_channel(path: Path, file: h5py.File, options: ReadOptions, stack: ExitStack) -> Contents:
    """The whole channel if `file` holds its properties, or else that file alone."""
    facts = dict(file.get(_SAMPLES, file).attrs)
    if not (facts["is_complex"] or options.real):
        raise StreamprocError(
            "it holds real-valued data. Detection needs complex samples, I and Q."
        )
    paths = sorted(path.parent.glob("*/rf@*.h5"), key=lambda each: float(each.stem[3:]))
    check_marks(len(paths))
    opened = functools.lru_cache(maxsize=2)(h5py.File)
    stack.callback(opened.cache_clear)
    if _SAMPLES in file:
        pieces = [_Piece(lambda: file)]
    elif not (pieces := [_Piece(functools.partial(opened, each)) for each in paths]):
        raise StreamprocError("it is a Digital RF channel, and no files of samples lie beside it.")

    whole = Joined(pieces, 0)
    lead = int(np.isfinite(pieces[0][:, :1]).argmax())  # a continuous channel starts with fill

    def read(index: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = index[0].indices(whole.shape[0] - lead)
        return whole[slice(start + lead, stop + lead), index[1]]

    series = Series(_SAMPLES, (whole.shape[0] - lead, whole.shape[1]), read, ("pulse", "channel"))
    contents = contents_of(f"Digital RF, {len(pieces)} of its files", series, options)
    rate = int(facts["sample_rate_numerator"]) / int(facts["sample_rate_denominator"])
    set_rate(contents, rate, options)
    contents.start_time, contents.marks = (pieces[0].index[0][0] + lead) / rate, _gaps(pieces, lead)
    if _SAMPLES in file:
        contents.notices.append(
            "This is one file of a Digital RF channel, and may begin within a pulse. Name the "
            "channel's folder to read it all."
        )
    return contents


def _gaps(pieces: list[_Piece], lead: int) -> list[Mark]:
    marks, n_rows, ahead = [], -lead, pieces[0].index[0][0] + lead
    for piece in pieces:
        for number, row in piece.index:
            if lost := number - (n_rows + row) - ahead:
                marks.append(Mark(n_rows + row, lost=lost))
                ahead += lost
        n_rows += piece.shape[0]
    check_marks(len(marks))
    return marks
