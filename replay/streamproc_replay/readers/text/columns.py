"""What the columns of a table mean."""

import re
from collections import Counter

import numpy as np

from streamproc import StreamprocError
from streamproc_replay.files.arrays import as_complex
from streamproc_replay.metadata.antenna import AZIMUTHS
from streamproc_replay.metadata.catalogue import Catalogue, check_count, word
from streamproc_replay.metadata.clock import TIMES
from streamproc_replay.metadata.interpretation import interpret
from streamproc_replay.metadata.series import complex_series
from streamproc_replay.metadata.units import ANGLE, TIME, size_of
from streamproc_replay.options import ReadOptions
from streamproc_replay.reader import Contents
from streamproc_replay.readers.text.table import Column, Table

_COUNTER = re.compile(
    rf"({TIMES.names})({'|'.join(TIME)})?|index|idx|n|no|row|pulse|sample|unnamed0"
    rf"|({AZIMUTHS.names})({'|'.join(ANGLE)})?"
)
_POLAR = re.compile(r"(mag(nitude)?|amp(l|litude)?|abs|modulus|power|phase|angle|arg)(db|deg|rad)?")
_OTHER = re.compile(r"range|distance|freq(uency)?(hz)?")
_QUADRATURE = re.compile(r"q|im|imag.*|quad.*")
_SETTING = re.compile(
    r"([A-Za-z][\w ]{0,40}?) *(?:[(\[](\S{1,20})[)\]])? *[:=,;\t] *([^,;\t]{1,60})[,;\t]*"
)
_FEWEST_ROWS = 8  # in which a rising column is no accident


def read_columns(table: Table, options: ReadOptions) -> Contents:
    catalogue, notices = Catalogue(), list(table.notices)
    for line in table.titles:  # such as "# PRF = 2.5 kHz"
        if setting := _SETTING.fullmatch(line.lstrip("#% ").strip()):
            catalogue.add(f"title/{setting[1]}", setting[3], {"units": setting[2]})
    columns = table.columns
    if any(column.values.dtype.kind == "c" for column in columns):
        bins = [each for each in columns if _is_bin(each)]
        columns = [each for each in columns if not _is_bin(each)]
        _add_bins(catalogue, bins, options.variable)
        if guessed := [each.label for each in columns if not _COUNTER.fullmatch(word(each.name))]:
            notices.append(f"These real columns are not range bins: {', '.join(guessed[:12])}.")
    check_count(len(columns))
    repeats = Counter(column.label for column in columns)
    keys = {
        str(each.number): each.label + (f"#{each.number}" if repeats[each.label] > 1 else "")
        for each in columns
    }
    for column, key in zip(columns, keys.values(), strict=True):
        catalogue.add(key, column.values, {"units": column.unit or None})

    if options.variable:
        wanted = (keys.get(name.strip(), name) for name in options.variable.split(","))
        options = options.model_copy(update={"variable": ",".join(wanted)})
    elif not complex_series(catalogue):
        _add_unnamed_pair(catalogue, columns, notices)
    contents = interpret("Text", catalogue, options)
    contents.notices[:0] = notices
    return contents


def _add_bins(catalogue: Catalogue, bins: list[Column], variable: str | None) -> None:
    """Complex columns are range bins, unless they are named for polarisations or one is chosen."""
    names = [each.name for each in bins]
    by_pol = all(re.search(r"(?<![a-z])[hv]{2}(?![a-z])", name.lower()) for name in names)
    if (by_pol and len(set(names)) == len(names)) or variable in names:
        for column in bins:
            catalogue.add(column.name, column.values)
    else:
        catalogue.add("columns", np.stack([each.values for each in bins], axis=1))
        if any(column.has_header for column in bins) and len(bins) > 1:
            catalogue.dimensions["columns"] = ("pulse", "bin")


def _add_unnamed_pair(catalogue: Catalogue, columns: list[Column], notices: list[str]) -> None:
    """Two columns that say nothing else of themselves are I and Q."""
    if polar := [each.name for each in columns if _POLAR.fullmatch(word(each.name))]:
        raise StreamprocError(
            f"it holds real-valued data, not I and Q: {', '.join(polar)}. With both magnitude and "
            "phase, save I = magnitude × cos(phase) and Q = magnitude × sin(phase)."
        )
    left = [each for each in columns if not _is_aside(each)]
    only_unnamed = left == [each for each in columns if not each.name]
    if len(left) == 2 and (len(columns) == 2 or only_unnamed):
        if _QUADRATURE.fullmatch(word(left[0].name)):
            left.reverse()
        first, second = left
        catalogue.add("columns I and Q", as_complex(first.values, second.values))
        notices.append(
            f"Took column {first.number} for I and column {second.number} for Q. If Q is in column "
            f"{first.number}, give --variable {second.number},{first.number}."
        )
    elif len(columns) > 2 and not any(each.name for each in columns):
        raise StreamprocError(
            f"it has {len(columns)} columns and no header. Say which are I and Q, counting from 1, "
            "as --variable 2,3. If it has decimal commas, separate the columns with semicolons."
        )


def _is_bin(column: Column) -> bool:
    """Among complex columns, a real one is a bin only if it is unnamed, as a dead bin may be."""
    return column.values.dtype.kind == "c" or not (column.name or _is_aside(column))


def _is_aside(column: Column) -> bool:
    """Whether a real column is a time, a count or the like, by its name, its unit or its rise."""
    name, values = word(column.name), column.values
    if _COUNTER.fullmatch(name) or _OTHER.fullmatch(name) or size_of(column.unit, TIME):
        return True
    return len(values) >= _FEWEST_ROWS and bool((values[1:] > values[:-1]).all())
