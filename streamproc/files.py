"""Small files that are either whole or absent: tables, JSON, and what a stage keeps to resume."""

import contextlib
import csv
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamproc.errors import StreamprocError, describe

_STATE_VERSION = 1


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, to replace a file unasked. Makes its folder."""
    if path.is_dir() or (path.exists() and not overwrite):
        raise StreamprocError(f"{path} exists already. Choose another name, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block ends well."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, default=str) + "\n", encoding="utf-8")


def save_state(path: Path, state: dict[str, Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(json.dumps({"version": _STATE_VERSION, **state}), encoding="utf-8")


@contextlib.contextmanager
def stored_state(path: Path) -> Iterator[dict[str, Any]]:
    """Empty if there is no such file. What the block finds amiss in it is told as damage."""
    try:
        state = json.loads(path.read_bytes()) if path.exists() else {}
        if state and state["version"] != _STATE_VERSION:
            raise StreamprocError(f"{path} is of version {state['version']}. Upgrade streamproc.")
        yield state
    except StreamprocError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, csv.Error) as error:
        raise StreamprocError(
            f"The run cannot be resumed: {path} or a file that it describes is damaged "
            f"({describe(error)}). Choose another --out."
        ) from None
