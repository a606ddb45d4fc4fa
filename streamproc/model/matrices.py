"""A subspace or a prior, read from a user's file."""

import io
import math
import re
import zlib
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from streamproc import text
from streamproc.arrays import Array
from streamproc.errors import StreamprocError

MAX_VALUES = 1 << 18
_CELL = re.compile(r"[^\s,;]+")


def read_matrix(path: Path) -> Array:
    """A complex matrix from .npy, from a .mat that holds one, or from rows of text like 1+2j."""
    data = text.read_bytes(path)
    try:
        if data.startswith(b"\x93NUMPY"):
            matrix = _npy(data)
        elif data.startswith(b"MATLAB"):
            matrix = _only_variable(data)
        else:
            matrix = np.array(_rows_of_text(text.decode(data, str(path))))
        matrix = np.asarray(matrix, np.complex128)
    except (ValueError, TypeError, EOFError, OSError, NotImplementedError, zlib.error) as error:
        raise StreamprocError(
            f"{path} is not a matrix ({error}). Save it with numpy.save, or as rows of numbers "
            "such as 0.5-1j with decimal points."
        ) from None
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise StreamprocError(f"{path} holds an array of shape {matrix.shape}, not a matrix.")
    return matrix.reshape(len(matrix), -1)


def _check_size(n_values: int) -> None:
    if n_values > MAX_VALUES:
        raise ValueError(f"{n_values:,} values is past the limit of {MAX_VALUES:,}")


def _npy(data: bytes) -> Array:
    file = io.BytesIO(data)
    major, _ = npy.read_magic(file)
    header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    _check_size(math.prod(header(file)[0]))
    return np.load(io.BytesIO(data), allow_pickle=False)


def _only_variable(data: bytes) -> Array:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        listed = [each for each in whosmat(io.BytesIO(data)) if not each[0].startswith("__")]
    except MatReadError as error:
        raise ValueError(str(error)) from None
    if len(listed) != 1:
        names = ", ".join(name for name, *_ in listed)
        raise ValueError(f"it must hold one variable, and holds {names or 'none'}")
    name, shape, kind = listed[0]
    if kind in ("cell", "struct", "object"):
        raise ValueError(f"{name} is a {kind}")
    _check_size(math.prod(shape))
    return loadmat(io.BytesIO(data))[name]


def _rows_of_text(content: str) -> list[list[complex]]:
    # Beside semicolons or tabs, a comma can only be a decimal one.
    if re.search(r"[;\t]", content):
        content = content.replace(",", ".")
    content = re.sub(r"#.*", "", content)
    _check_size(sum(1 for _ in _CELL.finditer(content)))
    lines = (line.replace("i", "j") for line in content.splitlines())
    rows = ([complex(cell) for cell in _CELL.findall(line)] for line in lines)
    return [row for row in rows if row]
