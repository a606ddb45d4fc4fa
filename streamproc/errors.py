"""The exceptions that users are meant to see, and the wording that their messages share."""

import difflib
import importlib
import os
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType


class StreamprocError(ValueError):
    """Bad input or a failed run. The message names the cause and, where there is one, the mend."""


class RunFailed(StreamprocError):
    """Not a fault of the input, so another try may go well."""


def choices(wrong: str, valid: Iterable[str]) -> str:
    """The answer to a wrong name: the nearest valid one, if any is near, and all the others."""
    names = sorted(valid)
    nearest = difflib.get_close_matches(wrong, names, n=1)
    hint = f"Did you mean {nearest[0]}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."


def describe(error: BaseException) -> str:
    """An exception in one line. Ours speak for themselves; others need their type named."""
    if isinstance(error, StreamprocError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"


def as_path(name: str, given: object) -> Path:
    """A caller's argument as a path, or an error that names it."""
    if not isinstance(given, str | os.PathLike):
        raise StreamprocError(f"{name} must be a path, not {given!r:.60}.")
    return Path(given)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or answer with the line that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise StreamprocError(
            f"{purpose} needs the '{extra}' extra ({error}). Install it from streamproc's "
            f'source folder with: pip install ".[{extra}]"'
        ) from None
