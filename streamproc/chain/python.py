"""Chains for Python callers: notices go to a logger, and errors speak of arguments."""

import contextlib
import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from streamproc.chain import documents
from streamproc.chain.config import chain_config
from streamproc.chain.plan import Plan
from streamproc.chain.running import execute
from streamproc.errors import StreamprocError, as_path
from streamproc.io.sinks.folder import MemorySink, Sink
from streamproc.io.storage.growing import Place
from streamproc.runtime.messages import Notice
from streamproc.runtime.supervisor import Observer

_log = logging.getLogger("streamproc")
_ARGUMENTS = {
    "out": "out",
    "overwrite": "overwrite=True",
    "resume": "resume=True",
    "set": "overrides",
    "plugin": "--plugin",
}


def for_python(text: str) -> str:
    """Any other flag is the source's setting of that name: --first-range is source.first_range."""

    def argument(flag: re.Match[str]) -> str:
        return _ARGUMENTS.get(flag[1], f"source.{flag[1].replace('-', '_')}")

    return re.sub(r"(?<= )--([a-z][a-z-]*)", argument, text)


@contextlib.contextmanager
def _in_python_terms(**arguments: str) -> Iterator[None]:
    """`arguments` are those of the caller's function, each with the setting that it gives."""
    try:
        yield
    except StreamprocError as error:
        text = for_python(str(error))
        for argument, key in arguments.items():
            text = text.replace(key, argument)
        error.args = (text,)
        raise


class _Logging(Observer):
    def notice(self, notice: Notice) -> None:
        text = for_python(f"{notice.stage}: {notice.text}".removeprefix(": "))
        _log.log(logging.INFO if notice.minor else logging.WARNING, "%s", text)


def run(
    config: documents.Config,
    out: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    processes: bool = True,
) -> dict[str, Any]:
    """Run a chain to its end, and return its summary.

    config      a TOML file, a bundled name such as "demo", or the same tables as a dict
    out         the folder for its files
    overrides   such as {"detector.pfa": 1e-4}
    resume      carry on the run that is in `out`, if there is one
    processes   False runs the same stages in a plain loop in this process, with the same results
    """
    with _in_python_terms():
        chain, folder = chain_config(documents.load(config, overrides)), as_path("out", out)
        summary = execute(
            chain,
            folder,
            overwrite=overwrite,
            resume=resume,
            processes=processes,
            observer=_Logging(),
        )
    assert summary is not None
    return summary


def iterate(
    config: documents.Config, overrides: Mapping[str, Any] | None = None, *, stage: str = "detector"
) -> Iterator[Any]:
    """The batches that one stage yields, from a plain loop that writes no files."""
    with _in_python_terms():
        chain = chain_config(documents.load(config, overrides))
        if not isinstance(stage, str) or stage not in chain.stages or not chain.stages[stage].gives:
            givers = [name for name, spec in chain.stages.items() if spec.gives]
            raise StreamprocError(
                f"No stage '{stage}' yields batches. Choose from: {', '.join(givers)}."
            )
        plan = Plan(chain, Path(), tapped=[stage])
        plan.rehearse()
        yield from plan.batches(stage, _Logging().notice)


def in_memory(
    tables: Mapping[str, Any], given: Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, Place]]:
    """Run a chain in this process. Returns its summary, and its files, which are kept in memory."""
    with _in_python_terms(prf="source.prf", pfa="detector.pfa"), threadpool_limits(1):
        document = documents.load(tables, given)
        document.override_all(overrides)
        config = chain_config(document)
        sinks = [spec for spec in config.stages.values() if spec.plugin is Sink]
        for spec in sinks:
            spec.plugin = MemorySink
        plan = Plan(config, Path())
        for name, stage in plan.stages.items():
            if not isinstance(stage, MemorySink) and stage.files():
                raise StreamprocError(f"[{name}] writes files. Use streamproc.run for that.")
        plan.rehearse()
        graph = plan.graph()
        graph.run()
    sink = plan.stages[sinks[0].name]
    return sink.summary() | {"stages": graph.status()}, dict(sink.places)
