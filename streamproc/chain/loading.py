"""Loading the kernels of plots and tracks, which a first run compiles on other cores meanwhile."""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence

from numba.core import event

from streamproc.kernels.lanes.compiling import on_first_compilation
from streamproc.runtime.progress import note_compiling

Loader = Callable[[], None]

_loaded: set[Loader] = set()


class _CompilerWatch(event.Listener):
    def on_start(self, _: event.Event) -> None:
        note_compiling(True)

    def on_end(self, _: event.Event) -> None:
        note_compiling(False)


@functools.cache
def _watch_the_compiler() -> None:
    """From now on, keep the time that Numba takes from counting towards a hang, in forks too."""
    event.register("numba:compiler_lock", _CompilerWatch())


@contextlib.contextmanager
def loading_after(loaders: Sequence[Loader]) -> Iterator[None]:
    """Call some loaders once the block is done.

    If the block has to compile, so will they. Numba compiles one kernel at a time, so each loader
    then gets a process that fills the cache for it. Should that fail, the loader compiles here.
    """
    _watch_the_compiler()
    wanted = [loader for loader in loaders if loader not in _loaded]
    helpers: list[subprocess.Popen] = []

    def start_helpers(cached: bool) -> None:
        with contextlib.suppress(OSError):
            helpers.extend(map(_helper, wanted if cached and sys.executable else ()))

    try:
        with on_first_compilation(start_helpers):
            yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()
    for loader in wanted:
        loader()
        _loaded.add(loader)


def _helper(loader: Loader) -> subprocess.Popen:
    code = f"from {loader.__module__} import {loader.__name__} as load; load()"
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
