"""Plugins: detectors, stages, readers and commands, found through entry points on demand.

A user may also name a loose file, whose classes are then known by their own names.
"""

import functools
import importlib
import site
import sys
import traceback
import zlib
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from streamproc.errors import StreamprocError, choices, describe

Kind = Literal["detector", "stage", "reader", "command", "roles"]

_loose: dict[tuple[str, str], type] = {}  # by kind and name
loose_files: list[Path] = []


@functools.cache
def _entry_points() -> tuple[EntryPoint, ...]:
    found = entry_points()
    groups = [group for group in found.groups if group.startswith("streamproc.")]
    return tuple(entry for group in groups for entry in found.select(group=group))


def installed(kind: Kind) -> dict[str, EntryPoint]:
    """The plugins of one kind by name, none of them imported."""
    group = f"streamproc.{kind}s"
    return dict(sorted((entry.name, entry) for entry in _entry_points() if entry.group == group))


def names(kind: Kind) -> list[str]:
    return [*installed(kind), *(name for own, name in _loose if own == kind)]


def has(kind: Kind, name: str) -> bool:
    return name in names(kind)


def name_of(kind: Kind, plugin: type) -> str:
    """The name under which a class is installed, or else its own."""
    home = f"{plugin.__module__}:{plugin.__qualname__}"
    found = (name for name, entry in installed(kind).items() if entry.value == home)
    return next(found, plugin.__name__)


def load(kind: Kind, name: str) -> Any:
    """Import one plugin. Any failure is an error that names it."""
    if (kind, name) in _loose:
        return _loose[kind, name]
    plugins = installed(kind)
    if name not in plugins:
        raise StreamprocError(f"There is no {kind} named '{name}'. {choices(name, names(kind))}")
    try:
        return plugins[name].load()
    except (Exception, SystemExit) as error:
        raise StreamprocError(
            f"The {kind} plugin '{name}' ({plugins[name].value}) failed to load: {describe(error)}"
        ) from error


def load_file(path: Path) -> None:
    """Take in the plugins that a Python file defines. It is run again only if it has changed."""
    module = _run(path := path.expanduser().absolute())
    classes = [
        value
        for value in vars(module).values()
        if isinstance(value, type) and value.__module__ == module.__name__
    ]
    found = {(c.plugin_kind, c.__name__): c for c in classes if hasattr(c, "plugin_kind")}
    if not found:
        raise StreamprocError(
            f"{path} defines no subclass of streamproc.Detector, Stage, Source or TrackRoles."
        )
    _loose.update(found)
    if path not in loose_files:
        loose_files.append(path)


def _run(path: Path) -> ModuleType:
    if not path.is_file():
        raise StreamprocError(f"There is no plugin file {path}.")
    source = path.read_bytes()
    name = f"streamproc_plugin_{zlib.crc32(bytes(path) + source):08x}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        if str(path.parent) not in sys.path:  # it may import its neighbours, as a script can
            sys.path.append(str(path.parent))
        try:
            exec(compile(source, path, "exec"), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
            raise StreamprocError(
                f"The plugin file {path}{''.join(lines[-1:])} failed to load: {describe(error)}"
            ) from error
    return sys.modules[name]


def whereabouts(plugin: type) -> dict[str, str | None]:
    """What another process needs to `locate` a class."""
    file = getattr(sys.modules.get(plugin.__module__), "__file__", None)
    return {"module": plugin.__module__, "name": plugin.__qualname__, "file": file}


def locate(module: str, name: str, file: str | None) -> type:
    """A class of another process: from a module that is here too, or else from its file."""
    try:
        if module == "__main__":  # running a script again would start its chain again
            home = sys.modules[module]
            same = getattr(home, "__file__", None) == file
            return functools.reduce(getattr, name.split("."), home if same else None)  # type: ignore[return-value]
        try:
            home = importlib.import_module(module)
        except ImportError:
            home = _run(Path(file or module))
        return functools.reduce(getattr, name.split("."), home)  # type: ignore[return-value]
    except AttributeError:
        raise StreamprocError(
            f"The running chain cannot find the class {name}. Define it at the top level of a file "
            "of its own, or before the chain starts."
        ) from None


def configs_folder() -> Path:
    """Where the bundled chains, studies and threshold tables are installed."""
    return Path(importlib.import_module("streamproc.configs").__path__[0])


def rescan() -> None:
    """Notice what has been installed since this process started."""
    for folder in site.getsitepackages():
        site.addsitedir(folder)  # editable installs arrive as .pth files
    importlib.invalidate_caches()
    _entry_points.cache_clear()
