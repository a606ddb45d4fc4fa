"""Independent jobs, spread over processes or machines by Dask distributed."""

import contextlib
import functools
import importlib.util
import itertools
import logging
import operator
import queue
import re
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from streamproc import registry
from streamproc.errors import RunFailed, StreamprocError, describe, require
from streamproc.studies.local_cluster import local_cluster, n_cores

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_SECONDS = 5
_POLL_SECONDS = 1  # how soon a worker that joins is put to use
_RESTART_SECONDS = 120
_ADDRESS = re.compile(r"(tcp://|tls://)?([\w.-]+|\[[\da-fA-F:.]+\]):(?P<port>\d{1,5})")

_log = logging.getLogger(__name__)


def has_dask() -> bool:
    """Whether the 'dask' extra is installed. Does not import it."""
    return importlib.util.find_spec("distributed") is not None


def spread(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    if_killed: Callable[[Job], Result] | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield each job's index and `work(job)`, in the order in which they finish.

    scheduler   the address of a Dask scheduler; a local cluster is started if there is none
    workers     the local cluster's processes, one a core by default; 1 works here, without Dask
    if_killed   makes the result of a job that keeps killing its worker, which is otherwise an error

    `work` must be importable by the workers. It is run again if its worker dies, and what it raises
    is raised here. Closing the generator, as `contextlib.closing` does, ends the local cluster.
    """
    if scheduler is not None and workers is not None:
        raise StreamprocError(
            "--workers sizes the local cluster, and --scheduler names another. Give one of them."
        )
    if workers is not None and workers < 1:
        raise StreamprocError(f"workers = {workers}: there must be at least 1.")
    if workers == 1 or not jobs:
        yield from ((index, _on_one_thread(work, job)) for index, job in enumerate(jobs))
        return
    require("distributed", "dask", "Work on a cluster (anything but --workers 1)")
    with contextlib.ExitStack() as stack:
        stack.enter_context(_dask_silenced())
        if scheduler is None:
            address = stack.enter_context(local_cluster(min(workers or n_cores(), len(jobs))))
        else:
            address = scheduler
        client = stack.enter_context(_connect(address))
        try:
            if scheduler is not None:
                _check_versions(client)
            if registry.loose_files:
                client.register_plugin(_loose_plugins(registry.loose_files))
            yield from _feed(client, work, jobs, if_killed, local=scheduler is None)
        except (CancelledError, _LostScheduler):
            raise RunFailed(
                f"The Dask scheduler at {address} went away. Restart it and repeat the command."
            ) from None


class _LostScheduler(Exception):
    pass


def _on_one_thread(work: Callable[[Job], Result], job: Job) -> Result:
    # SciPy brings a BLAS of its own, and only one that is loaded can be limited.
    importlib.import_module("scipy.linalg")
    with threadpool_limits(1):
        return work(job)


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs tracebacks for events that are handled and reported here."""
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def _connect(address: str) -> Any:
    from distributed import Client

    mend = "Give the address that `dask scheduler` prints, as tcp://HOST:8786."
    # Dask takes many seconds, and a traceback, to give up on an address that it cannot read.
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 1 << 16:
        raise StreamprocError(f"'{address}' is not a scheduler's address. {mend}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        cause = describe(error.__cause__ or error).rpartition(">: ")[2]
        raise RunFailed(f"No Dask scheduler answers at {address} ({cause}). {mend}") from None


def _check_versions(client: Any) -> None:
    """Results from two releases must not be mixed."""
    ours = metadata.version("streamproc")
    found = client.run(metadata.version, "streamproc", on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(metadata.version, "streamproc")
    except metadata.PackageNotFoundError as error:
        found["the scheduler"] = error
    for place, theirs in found.items():
        if theirs != ours and not isinstance(theirs, OSError):  # a worker may die at any time
            has = f"streamproc {theirs}" if isinstance(theirs, str) else "no streamproc"
            raise StreamprocError(
                f"In the cluster, {place} has {has}. Install streamproc {ours} on every host."
            )


def _loose_plugins(files: list[Path]) -> Any:
    """Has every worker, even one that comes later, load the files that this process has."""
    from distributed import WorkerPlugin

    class LoosePlugins(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            for file in files:
                registry.load_file(file)

    return LoosePlugins()


def _n_threads(client: Any) -> int:
    with contextlib.suppress(OSError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise _LostScheduler


def _feed(
    client: Any,
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    if_killed: Callable[[Job], Result] | None,
    local: bool,
) -> Iterator[tuple[int, Result]]:
    """Keep one job on each thread. Dask blames a worker's death on all the jobs that it holds."""
    from distributed import KilledWorker

    waiting = enumerate(jobs)
    running: dict[str, int] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    had_workers, last_seen = True, time.monotonic()
    while True:
        n_threads = _n_threads(client)
        if not local and had_workers and not n_threads:
            _log.warning(
                "The scheduler has no workers. Waiting for one: dask worker %s --nthreads 1",
                client.scheduler.address,
            )
        if had_workers := n_threads > 0:
            last_seen = time.monotonic()
        elif local and time.monotonic() - last_seen > _RESTART_SECONDS:
            raise RunFailed(
                "The local workers died and did not come back, perhaps for want of memory. Try "
                "fewer --workers."
            )
        for index, job in itertools.islice(waiting, max(max(n_threads, 1) - len(running), 0)):
            # Bound in a partial, a job is not searched by Dask for keys and tasks of its own.
            task = functools.partial(_on_one_thread, work, job)
            future = client.submit(operator.call, task, pure=False)
            running[future.key] = index
            future.add_done_callback(finished.put)
        if not running:
            return
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        index = running.pop(future.key)
        try:
            result = future.result()
        except KilledWorker:
            if if_killed is None:
                raise RunFailed(
                    f"Job {index + 1} of {len(jobs)} killed every worker that tried it, perhaps "
                    "for want of memory. Try fewer --workers, or smaller sizes."
                ) from None
            result = if_killed(jobs[index])
        future.release()
        yield index, result
