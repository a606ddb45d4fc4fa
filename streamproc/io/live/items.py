"""The types of number that GNU Radio may send, which nothing in its messages names."""

from typing import Literal

import numpy as np

from streamproc.arrays import Array

ItemType = Literal["complex64", "complex128", "float32", "int32", "int16", "int8", "uint8"]

_JUDGED_BYTES = 2048
_MESSAGES_BETWEEN = 50
_LARGEST = 1e15  # no receiver's samples pass this, or fall under its inverse


def as_samples(numbers: Array) -> Array:
    """Complex samples. Real numbers are I and Q in turn, and unsigned ones centre on 127.5."""
    if numbers.dtype.kind == "c":
        return numbers
    real = numbers.astype(np.float64) - (127.5 if numbers.dtype.kind == "u" else 0)
    return real.view(np.complex128)


class Plausibility:
    """Looks at a stream's bytes now and then. Other types, read as floats, are of wild sizes."""

    def __init__(self, item_type: ItemType) -> None:
        self._item_type = item_type
        self._bytes, self._rest = b"", 0
        self.doubt: str | None = None

    def look(self, numbers: Array) -> None:
        if self._rest:
            self._rest -= 1
            return
        self._bytes += numbers[:_JUDGED_BYTES].tobytes()
        if len(self._bytes) >= _JUDGED_BYTES:
            self._judge(np.frombuffer(self._bytes[:_JUDGED_BYTES], np.float32))
            self._bytes, self._rest = b"", _MESSAGES_BETWEEN

    def _judge(self, floats: Array) -> None:
        with np.errstate(invalid="ignore"):
            sizes = np.abs(floats[np.isfinite(floats) & (floats != 0)])
            halves_of_doubles = not floats[::2].any()  # as whole numbers leave them
        if len(sizes) < len(floats) / 8:
            return
        wild = np.mean((sizes > _LARGEST) | (sizes < 1 / _LARGEST))
        if self._item_type in ("complex64", "float32"):
            wrong, likely = wild > 0.1 or halves_of_doubles, "integers or complex128"
        else:
            wrong, likely = wild == 0 and not halves_of_doubles, "complex64"
        self.doubt = (
            f"The items are implausible as {self._item_type}, and look like {likely}. Set "
            "source.item_type to the sink's type."
            if wrong
            else None
        )
