"""A private Dask cluster on this machine: on loopback only, quiet, and gone when its block ends."""

import contextlib
import logging
import os
import signal
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any

from streamproc.errors import RunFailed, describe

# Given no host, Dask finds its own address by asking for the route to a public one.
_HOST = "127.0.0.1"
_SETTINGS = {
    # Dask opens HTTP ports even with no dashboard. These serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A job that kills two workers is not going to spare a third.
    "distributed.scheduler.allowed-failures": 1,
    # Or a worker that is restarting 15 s after an earlier death is retired for good.
    "distributed.deploy.lost-worker-timeout": "3650 days",
    "distributed.worker.profile.enabled": False,
    # Dask's default hands every freed array back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "logging": {"distributed": "critical"},
}


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def local_cluster(n_workers: int) -> Iterator[str]:
    """Start single-threaded worker processes, and yield their scheduler's address."""
    import dask
    import distributed

    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(_environment_kept())
        try:
            with _ctrl_c_held():
                cluster: Any = distributed.LocalCluster(
                    n_workers=n_workers,
                    threads_per_worker=1,
                    processes=True,
                    host=_HOST,
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": f"{_HOST}:0"},
                    memory_limit=0,  # a worker that Dask pauses for its memory never goes on
                    silence_logs=logging.CRITICAL,
                )
                stack.callback(_close, cluster)
        except (OSError, RuntimeError) as error:
            raise RunFailed(
                f"The local cluster did not start ({describe(error)}). Pass --workers 1 to do "
                "without it. A script must start it under: if __name__ == '__main__':"
            ) from error
        try:
            yield cluster.scheduler_address
        except BaseException:
            _kill_workers(cluster)
            raise


def _kill_workers(cluster: Any) -> None:
    """Closing would wait for jobs whose results are no longer wanted."""
    for nanny in list(cluster.workers.values()):
        nanny.close_gracefully()  # or it would start another
        if pid := nanny.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def _close(cluster: Any) -> None:
    with _ctrl_c_held():
        cluster.close()


@contextlib.contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends, so that a cluster is never half made or half closed.

    Dask's threads inherit the mask and pass it to every worker, so the terminal's Ctrl-C reaches
    this process alone, which then ends the others in order.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextlib.contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets its workers' variables, such as OMP_NUM_THREADS, in the caller's environment."""
    before = set(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ) - before:
            del os.environ[name]
