"""How kernels are compiled and cached."""

import functools
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, config, event

_KERNELS = Path(__file__).parents[1]
_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


@functools.cache
def _digest(folder: Path) -> int:
    """Of the kernels' code, that of another folder and the processor.

    Numba's cache notices a change in a kernel's own file, but not in the files that it calls into.
    And unlike hosts that share a folder would overwrite each other's files in it.
    """
    files = sorted({*_KERNELS.rglob("*.py"), *folder.glob("*.py")})
    host = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    return zlib.crc32(b"".join(map(Path.read_bytes, files)) + host.encode())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the machine code on disk, where there is a place for it."""
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent):08x}"
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)


def routine(function: Callable[..., Any]) -> Any:
    """A step that only kernels call. It is compiled into them."""
    return numba.njit(error_model="numpy", forceinline=True, **_BARE)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """The same for a step with many callers, which would be slow to compile into each."""
    return numba.njit(error_model="numpy", **_BARE)(function)


def has_feature(name: str) -> bool:
    """Whether Numba compiles for a processor that has it."""
    named = config.CPU_FEATURES
    features = codegen.get_host_cpu_features() if named is None else named
    return f"+{name}" in features.split(",")


def on_first_compilation(tell: Callable[[bool], None]) -> AbstractContextManager:
    """Call `tell` if the block has to compile a kernel, with whether the result will be kept."""
    waiting = [tell]

    class Once(event.Listener):
        def on_start(self, compiling: event.Event) -> None:
            while waiting:
                waiting.pop()(bool(compiling.data["dispatcher"].stats.cache_path))

        def on_end(self, _: event.Event) -> None: ...

    return event.install_listener("numba:compile", Once())
