"""Messages as plain values with references to arrays: the form that wire and files share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from streamproc.errors import StreamprocError
from streamproc.runtime.messages import KINDS, Message, Record


class BadMessage(StreamprocError):
    """Something that arrived, or was read, is not a message."""


@functools.cache
def _field_names(record: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(record))


def to_plain(record: Record, refer: Callable[[str, np.ndarray], Any], path: str = "") -> dict:
    """The fields as nested dicts, each array replaced by `refer(its path, the array)`."""
    plain = {}
    for name in _field_names(record.__class__):  # type: ignore[arg-type]
        value = getattr(record, name)
        if isinstance(value, np.ndarray):
            value = refer(path + name, value)
        elif isinstance(value, Record):
            value = to_plain(value, refer, f"{path}{name}/")
        elif isinstance(value, tuple) and value and isinstance(value[0], Record):
            value = [to_plain(each, refer, f"{path}{name}/{at}/") for at, each in enumerate(value)]
        elif isinstance(value, np.generic):
            value = value.item()
        plain[name] = value
    return plain


@functools.cache
def _validator(kind: str) -> Callable[[Any], Message]:
    return TypeAdapter(KINDS[kind]).validator.validate_python


def load_validators() -> None:
    """Making one takes milliseconds, for which every stage would hold up a kind's first message."""
    for kind in KINDS:
        _validator(kind)


def from_plain(kind: Any, fields: dict) -> Message:
    """Check fields whose arrays are back in place. Unknown fields are passed over."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise BadMessage(f"its kind is {kind!r:.40}, which is not known")
    try:
        return _validator(kind)(fields)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join([kind, *map(str, problem["loc"])])
        raise BadMessage(f"{place}: {problem['msg'].removeprefix('Value error, ')}") from None
