"""A study's detectors, with one for each value of a setting that is swept."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from streamproc.chain.documents import Document
from streamproc.detection.choice import Assistance, Choice, Given, choose, plugin_of, settings_of
from streamproc.errors import StreamprocError, choices
from streamproc.settings import labelled


def swept(
    given: Sequence[Given], table: Mapping[str, Any], document: Document
) -> dict[str, Choice]:
    """By label. A key of the [detector] table goes to every detector that has such a setting."""
    plugins = [plugin_of(detector)[1] for detector in given]
    declared = [Assistance.model_fields | settings_of(plugin).model_fields for plugin in plugins]
    known = {key for fields in declared for key in fields}
    for key in table.keys() - known:
        valid = choices(key, known)
        raise StreamprocError(f"detector.{key} is not a setting of these detectors. {valid}")

    found: dict[str, Choice] = {}
    for detector, fields in zip(given, declared, strict=True):
        keys = [key for key in table if key in fields]
        for values in itertools.product(
            *(_values(table[key], fields[key].annotation) for key in keys)
        ):
            own = dict(zip(keys, values, strict=True))
            choice = choose(detector, own, folder=document.folder, typed=document.typed)
            named = set(keys)
            if choice.settings:
                named |= choice.settings.model_fields_set
            label = labelled(choice.name, {k: v for k, v in choice.values.items() if k in named})
            if label in found:
                raise StreamprocError(
                    f"study.detectors names a detector twice: {label}. Remove one."
                )
            found[label] = choice
    if not found:
        raise StreamprocError("The sweep in [detector] has no values.")
    return found


def _values(given: Any, kind: Any) -> list[Any]:
    """A list is swept, unless the setting takes it as it is."""
    try:
        if isinstance(given, list | tuple):
            TypeAdapter(kind).validate_python(given)
    except ValidationError:
        return list(given)
    return [given]
