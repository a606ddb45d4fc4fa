"""The variables and attributes of a container file, whatever its format."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from streamproc import StreamprocError
from streamproc.settings import MAX_BINS
from streamproc_replay.files.arrays import Array
from streamproc_replay.metadata import conventions
from streamproc_replay.metadata.units import NO_UNIT

MAX_VARIABLES = 10_000
MAX_DEPTH = 32  # of groups, structs and links


class Catalogue:
    """Numeric arrays and strings by name. Members of a group or struct are `group/member`.

    An attribute is a member of its variable. Arrays are decoded as their attributes say.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.texts: dict[str, str] = {}
        self.dimensions: dict[str, Sequence[str]] = {}  # the names of an array's axes

    def add(
        self,
        name: str,
        value: Any,
        attributes: Mapping[str, Any] | None = None,
        dimensions: Sequence[str] = (),
    ) -> None:
        """Keep `value` if it is a number, an array of numbers or a string."""
        value = _plain(value)
        attributes = {key: _plain(each) for key, each in (attributes or {}).items()}
        if isinstance(value, np.ndarray) and value.dtype.kind == "M":
            value = (value - np.datetime64("1970-01-01")) / np.timedelta64(1, "s")
            attributes["units"] = "seconds since 1970-01-01"
        if isinstance(value, str):
            self.texts[name] = value
        elif getattr(value, "shape", None) is not None and _is_numeric(value.dtype):
            self.arrays[name] = conventions.decoded(name, value, attributes)
            self.dimensions[name] = dimensions
        for key, each in attributes.items():
            if key not in (*conventions.ATTRIBUTES, conventions.UNWRITTEN):
                self.add(f"{name}/{key}".lstrip("/"), each)

    def find(self, name: str) -> Array | None:
        """The outermost array with this lower-case name, in any letter case."""
        found = _outermost(self.arrays, name)
        return None if found is None else self.arrays[found]

    def numbers(self, name: str) -> np.ndarray | None:
        """A short real array, flattened."""
        array = self.find(name)
        if array is None or array.dtype.kind not in "iuf" or math.prod(array.shape) > MAX_BINS:
            return None
        return np.array(array[()], float).ravel()

    def number(self, name: str) -> float | None:
        """A scalar, or an array that repeats one value."""
        values = self.numbers(name)
        return float(values[0]) if values is not None and len(np.unique(values)) == 1 else None

    def text(self, name: str) -> str:
        """A string, or an empty one."""
        found = _outermost(self.texts, name)
        return "" if found is None else self.texts[found]

    def units(self, name: str) -> str:
        """Those of a variable, from its attribute or from a string beside it such as PRF_units."""
        keys = (
            name + joint + word for joint in "/_" for word in ("units", "unit", "Units", "Unit")
        )
        unit = next((self.texts[key] for key in keys if key in self.texts), "")
        return "" if unit.lower().strip("()[] ") in NO_UNIT else unit


def word(name: str) -> str:
    """The last part of a name, without capitals or punctuation: Info/PRF_Hz is prfhz."""
    return re.sub(r"[\W_]", "", name.rpartition("/")[2].lower())


def check_count(n_variables: int, depth: int = 0) -> None:
    """Refuse a container that would take long even to look through."""
    if n_variables > MAX_VARIABLES or depth > MAX_DEPTH:
        excess = (
            f"its groups or links are nested past the limit of {MAX_DEPTH} levels"
            if depth > MAX_DEPTH
            else f"it holds more than the limit of {MAX_VARIABLES:,} variables"
        )
        raise StreamprocError(f"{excess}. Save the samples as one array in a file of their own.")


def _plain(value: Any) -> Any:
    if isinstance(value, int | float | complex | np.number | np.void | np.datetime64):
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "SUO" and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return value.strip("\0 \n") if isinstance(value, str) else value


def _is_numeric(dtype: np.dtype) -> bool:
    # Records may hold I and Q.
    return dtype.kind in "iufc" or (dtype.names is not None and not dtype.hasobject)


def _outermost(names: Iterable[str], leaf: str) -> str | None:
    found = (name for name in names if name.rpartition("/")[2].lower() == leaf)
    return min(found, key=lambda name: name.count("/"), default=None)
