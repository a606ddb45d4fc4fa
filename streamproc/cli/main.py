"""The `streamproc` command. A failure that a user can mend is one message and no traceback."""

import contextlib
import gc
import os
import sys
from collections.abc import Callable

import typer

from streamproc import registry
from streamproc.cli import campaigns, chains, score, study, thresholds, tools
from streamproc.errors import RunFailed, StreamprocError, describe

_FAILED, _REFUSED = 1, 2  # the second is also that of a wrong command line

_BUILT_IN: list[Callable[..., None]] = [
    chains.run,
    chains.status,
    chains.swap,
    chains.report,
    chains.export,
    score.score,
    study.study,
    campaigns.batch,
    thresholds.thresholds,
    tools.plugins,
    tools.config,
    tools.keys,
]


def _application(wanted: str | None) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(tools.version_option)
    commands = {command.__name__: command for command in _BUILT_IN}
    known = wanted in commands or wanted in registry.installed("command")
    for name in sorted({*commands, *registry.installed("command")}):
        if name == wanted or not known:
            app.command(name)(commands.get(name) or _plugin(name))
    return app


def _plugin(name: str) -> Callable[..., None]:
    """A plugin's command. One that is broken fails when it is run, and spoils no other."""
    try:
        return registry.load("command", name)
    except StreamprocError as error:
        failure = error

    def broken(arguments: list[str] | None = typer.Argument(None)) -> None:  # noqa: B008
        """This plugin failed to load. Run it to see why."""
        raise failure

    return broken


def _exit_status(command: str | None, error: Exception) -> int:
    """A service manager must tell a failure from bad input, which no second try would mend."""
    wrong_path = FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError
    refused = isinstance(error, StreamprocError | wrong_path) and not isinstance(error, RunFailed)
    return _REFUSED if refused and command != "status" else _FAILED


def main() -> None:
    # Before NumPy loads, so that BLAS starts no threads for the stages to compete with.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loading libraries makes a great many objects and no garbage, so collect less often.
    gc.set_threshold(200_000, 10, 10)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    wanted = sys.argv[1] if len(sys.argv) > 1 else None
    try:
        _application(wanted)(prog_name="streamproc")
    except (StreamprocError, OSError, MemoryError) as error:
        from streamproc.text import printable

        lines = map(printable, describe(error).splitlines())
        with contextlib.suppress(OSError):
            print("Error:", "\n".join(lines), file=sys.stderr)
        sys.exit(_exit_status(wanted, error))
    finally:
        gc.freeze()  # or leaving takes a last, slow look at every one of them
