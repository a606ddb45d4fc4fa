"""A stage that, partway through a run, kills or holds its process as the recording's name says."""

import os
import signal
import time
from pathlib import Path

from threadpoolctl import threadpool_info

import streamproc


class Trap(streamproc.Stage):
    takes = streamproc.Scores

    def process(self, batch):
        assert all(pool["num_threads"] == 1 for pool in threadpool_info())
        bench, name = Path(os.environ["BENCH"]), self.setup.stream.name
        if "poison" in name:
            os.kill(os.getpid(), signal.SIGKILL)
        while "held" in name and not (bench / ".released").exists():
            (bench / f".held-{os.getpid()}").touch()
            time.sleep(0.02)
        return []
