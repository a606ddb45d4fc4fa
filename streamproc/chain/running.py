"""Running a chain: as processes joined by ZeroMQ, or in a plain loop."""

import bisect
import contextlib
import os
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from streamproc.chain.config import ChainConfig
from streamproc.chain.folder import can_run_again, check_same_chain
from streamproc.chain.placing import placements_of
from streamproc.chain.plan import Plan
from streamproc.errors import RunFailed, StreamprocError, describe
from streamproc.files import write_json
from streamproc.io.storage import runs
from streamproc.io.storage.checkpoints import Resumption, Way, load_resumption, origin_of
from streamproc.runtime.links import Timeouts
from streamproc.runtime.messages import Notice
from streamproc.runtime.occupancy import occupying
from streamproc.runtime.signals import catching
from streamproc.runtime.supervisor import Observer, Status, Supervisor
from streamproc.runtime.worker import Placement

_KEPT_NOTICES = 50


class _NoticeKeeper(Observer):
    """Keeps the notices that no sink hears, such as a recorder's, for the summary."""

    def __init__(self, observer: Observer, config: ChainConfig) -> None:
        self._observer = observer
        sinks = [spec.name for spec in config.of_type("sink")]
        self._aside = {
            name for name in config.stages if not any(config.leads_to(name, end) for end in sinks)
        }
        self.unheard: deque[Notice] = deque(maxlen=_KEPT_NOTICES)

    def notice(self, notice: Notice) -> None:
        if notice.stage in self._aside:
            self.unheard.append(notice)
        self._observer.notice(notice)

    def progress(self, status: Status) -> None:
        self._observer.progress(status)


def fresh_folder(name: str) -> Path:
    """Where a run goes when it is given no folder."""
    folder = Path("runs") / f"{name}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    return folder.with_name(f"{folder.name}-{os.getpid()}") if folder.exists() else folder


def execute(
    config: ChainConfig,
    folder: Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    processes: bool = True,
    only: Sequence[str] = (),
    observer: Observer | None = None,
) -> dict[str, Any] | None:
    """Check, then run. Returns the summary, unless the sink is on another host."""
    if resume and overwrite:
        raise StreamprocError("Choose either --resume or --overwrite.")
    if resume and only:
        raise StreamprocError("A chain that is started in parts with --only cannot be resumed.")
    keeper = _NoticeKeeper(observer := observer or Observer(), config)
    # Each stage is one thread; threads of BLAS would only fight them for the cores.
    with threadpool_limits(1), contextlib.ExitStack() as held:
        if resume and not held.enter_context(occupying(folder, alone=True)):
            raise RunFailed(f"A chain is running in {folder}. Stop it before you resume it.")
        resumed = _resumption(config, folder) if resume else None
        if resumed:
            plan, resumed = _plan_to_resume(config, folder.absolute(), resumed)
        else:
            plan = Plan(config, folder.absolute(), only, resumable=not only)
            plan.check_folder(overwrite)
            plan.rehearse()
        placements = placements_of(plan)
        observer.begin(live=not (plan.head and plan.head.source.stream.n_frames))
        if resumed and (summary := _finished(plan, resumed)):
            keeper.notice(Notice("The run had reached the end of its stream already."))
            return summary
        for earlier in plan.check_folder(overwrite):
            earlier.unlink(missing_ok=True)
        if not (resume and folder.exists()):
            folder.mkdir(parents=True, exist_ok=True)
            held.enter_context(occupying(folder))
        if resumed and plan.bound:
            plan.bound.take_over()
        return _supervise(plan, placements, folder, keeper, processes)


def _resumption(config: ChainConfig, folder: Path) -> Resumption | None:
    """None where there is no run yet, so that one command serves a service's every start."""
    resumed = load_resumption(folder)
    if resumed:
        check_same_chain(config, resumed)
    elif (folder / runs.SUMMARY).exists():
        raise StreamprocError(
            f"The run in {folder} cannot be resumed: it has no {runs.CHECKPOINT}. Choose another "
            "--out."
        )
    return resumed


def _plan_to_resume(
    config: ChainConfig, folder: Path, resumed: Resumption
) -> tuple[Plan, Resumption]:
    """By the first way that works. What is wrong with the config stops the last one too."""

    def tried(way: Way) -> tuple[Plan, Resumption]:
        plan = Plan(config, folder, resumable=True, resumed=(own := replace(resumed, way=way)))
        plan.check_folder(overwrite=False)
        plan.rehearse()
        return plan, own

    if can_run_again(config, folder, resumed):
        with contextlib.suppress(StreamprocError, OSError):
            plan, own = tried(Way.AGAIN)
            assert plan.head is not None
            setup = plan.head.calibrate.setup
            if setup and origin_of(setup.calibration) == resumed.sink["origin"]:
                return plan, own
            plan.head.close()
    try:
        return tried(Way.KEPT)
    except (StreamprocError, OSError) as error:
        if not resumed.stream:
            raise
        cause = describe(error)
    plan, own = tried(Way.AFRESH)
    assert plan.head is not None
    text = f"The run's calibration cannot be used, so it starts from the configured one. {cause}"
    plan.head.notices.insert(0, Notice(text))
    return plan, own


def _finished(plan: Plan, resumed: Resumption) -> dict[str, Any] | None:
    """The summary of a run that has nothing left to do."""
    total = plan.head and plan.head.source.stream.n_frames
    if total and resumed.positions[0] >= total:
        with contextlib.suppress(StreamprocError):
            summary = runs.read_summary(plan.folder)
            return summary if summary["complete"] else None
    return None


def _supervise(
    plan: Plan, placements: list[Placement], folder: Path, keeper: _NoticeKeeper, processes: bool
) -> dict[str, Any] | None:
    settings = plan.config.run
    timeouts = Timeouts(settings.start_timeout, settings.link_timeout, settings.hang_timeout)
    supervisor = Supervisor(placements, folder, plan.security, timeouts, keeper)
    has_summary = any(spec.name in plan.stages for spec in plan.config.of_type("sink"))
    threadpool_limits(1)  # again, for a BLAS that the rehearsal has loaded
    try:
        if processes and settings.processes and hasattr(os, "fork"):
            supervisor.run()
        else:
            supervisor.status = _loop(plan, keeper)
    except BaseException as error:
        cause = "Stopped at once." if isinstance(error, KeyboardInterrupt) else describe(error)
        if has_summary:
            with contextlib.suppress(OSError, StreamprocError):  # the disk may be the cause
                detectors = [spec.name for spec in plan.config.of_type("detector")]
                detectors += [spec.name for spec in plan.config.of_type("looks")]
                crashed = [name for name in supervisor.crashed if name in detectors]
                facts = {"error": cause, "crashed": crashed, "stages": supervisor.status}
                _amend(folder, keeper, complete=False, **facts)
        if isinstance(error, StreamprocError):
            raise RunFailed(cause) from error.__cause__
        raise
    return _amend(folder, keeper, stages=supervisor.status) if has_summary else None


def _loop(plan: Plan, observer: Observer) -> dict[str, dict[str, Any]]:
    graph = plan.graph(observer.notice)
    with catching(plan.head.stop, "SIGTERM", "SIGHUP") if plan.head else contextlib.nullcontext():
        graph.run()
    return graph.status()


def _amend(folder: Path, keeper: _NoticeKeeper, **facts: Any) -> dict[str, Any]:
    """Add to the sink's summary what only the supervisor knows."""
    summary = runs.read_summary(folder) | facts
    for notice in keeper.unheard:
        bisect.insort(summary["notices"], vars(notice), key=lambda told: told["time"])
    write_json(folder / runs.SUMMARY, summary)
    return summary
