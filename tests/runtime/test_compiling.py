"""Compiling is no hang, however long it takes."""

import threading

import pytest
from numba.core.compiler_lock import global_compiler_lock

from streamproc.chain.loading import loading_after
from streamproc.runtime.graph import Graph, StageError, Task
from streamproc.runtime.progress import latest_compiling


def test_the_watchdog_waits_for_the_compiler_and_then_runs_out():
    is_compiled = False
    with pytest.raises(StageError, match="hangs"), loading_after([]), Graph({}).watchdog(0.05):
        with global_compiler_lock:
            threading.Event().wait(0.2)
        is_compiled = True
        threading.Event().wait(30)
    assert is_compiled


def test_a_worker_that_compiles_is_not_overdue():
    graph = Graph({})
    before = latest_compiling()
    graph.task = Task("detector", before, starting=True)
    with loading_after([]), global_compiler_lock:
        assert graph.busy().since > before
