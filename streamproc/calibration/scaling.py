"""Bringing samples of an extreme scale within what single precision can hold.

The evidence and the pictures keep powers in single precision, which ends near 10³⁸ and 10⁻³⁸. A
factor that is a power of two rounds nothing, so it changes no statistic of normalised cells.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamproc.arrays import Array
from streamproc.model.messages.batches import Frames
from streamproc.runtime.messages import Message, Notice

# These are powers of two, in amplitude.
_ORDINARY = 40  # A stream that starts so near to 1 is left as it is.
_SAFE = 52  # One that strays further gets a new factor.
_STEP = 16  # A factor is a multiple of this, so that runs of one radar mostly share theirs.
_SAMPLED_BINS = 9


class Scaler:
    """Every reading of a stream starts with the factor that its first reading started with."""

    def __init__(self) -> None:
        self._first_exponent: int | None = None

    def __call__(self, messages: Iterable[Message | None]) -> Iterator[Message | None]:
        exponent = self._first_exponent
        for message in messages:
            if not isinstance(message, Frames):
                yield message
                continue
            levels = _levels(message.samples)
            exponents = np.zeros(len(levels), int)
            for frame, level in enumerate(levels.tolist()):
                if exponent is None and math.isfinite(level):
                    exponent = 0 if abs(level) <= _ORDINARY else _exponent_for(level)
                    self._first_exponent = exponent
                    if exponent:
                        yield _notice(message.span.first_frame + frame, level, exponent)
                elif exponent is not None and abs(level + exponent) > _SAFE:
                    exponent = _exponent_for(level)
                    yield _notice(message.span.first_frame + frame, level, exponent)
                exponents[frame] = exponent or 0
            if exponents.any():
                with np.errstate(over="ignore", invalid="ignore"):
                    samples = message.samples * np.exp2(exponents)[:, None, None]
                message = dataclasses.replace(message, samples=samples)
            yield message


def _levels(samples: Array) -> Array:
    """Return log₂ of each frame's median amplitude in a few bins, or NaN if it has none."""
    step = max(samples.shape[2] // _SAMPLED_BINS, 1)
    amplitudes = abs(samples[:, :, ::step]).reshape(len(samples), -1)
    is_known = (amplitudes > 0) & (amplitudes < np.inf)
    ordered = np.sort(np.where(is_known, amplitudes, np.nan), axis=1)
    return np.asarray(np.log2(ordered[np.arange(len(samples)), is_known.sum(axis=1) // 2]))


def _exponent_for(level: float) -> int:
    return min(-_STEP * round(level / _STEP), np.finfo(float).maxexp - 1)


def _notice(frame: int, level: float, exponent: int) -> Notice:
    return Notice(
        f"From frame {frame}: The samples are of the order of {2**level:.0e}. They are multiplied "
        f"by 2^{exponent}, so that their powers fit single precision."
    )
