"""The command in a real process that is forked from one which has the libraries loaded.

That saves two seconds a start. The manual's pages, the install test and any command with a prefix
or a special option start a new interpreter.
"""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from multiprocessing import forkserver
from pathlib import Path

import pytest

from streamproc import registry
from streamproc.cli.main import main


@functools.cache
def _server():
    forkserver.set_forkserver_preload(["preloaded"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent))
        forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def _command(arguments, log, cwd, env):
    with log.open("a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the tests may run under nohup
    registry.rescan()
    sys.argv = ["streamproc", *arguments]
    main()


class Forked:
    """As much of subprocess.Popen as the tests use."""

    def __init__(self, arguments, log, cwd=".", env=os.environ):
        self._arguments = [*map(str, arguments)]
        where = (self._arguments, log, Path(cwd).absolute(), dict(env))
        self._process = process = _server().Process(target=_command, args=where)
        process.start()
        self.pid, self.kill, self.terminate = process.pid, process.kill, process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
