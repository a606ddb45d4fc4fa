"""A scratch folder in which commands run with a trap plugin and a guard on their sockets."""

import contextlib
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

PATIENCE = 120


class Bench:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        site = folder / ".site"
        shutil.copytree(Path(__file__).with_name("planted"), site)
        (info := site / "trap-1.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: trap\nVersion: 1\n")
        (info / "entry_points.txt").write_text("[streamproc.stages]\ntrap = trap:Trap\n")
        self.environment = os.environ | {"PYTHONPATH": str(site), "BENCH": str(folder)}

    def recording(self, name, seed=0):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True, parents=True)
        noise = np.random.default_rng(seed).normal(size=(8000, 8, 2)) @ [1, 1j]
        with path.open("wb") as file:
            np.save(file, noise.astype(np.complex64))
        return path

    def start(self, module, *arguments):
        log = self.folder / f".log-{len(self.started)}"
        with log.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", module, *arguments],
                cwd=self.folder,
                env=self.environment,
                stdout=file,
                stderr=file,
                start_new_session=True,
                # A test run that was started in the background has Ctrl-C ignored.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.said = log.read_text
        self.started.append(process)
        return process

    def batch(self, *arguments):
        return self.start("streamproc", "batch", "replay", "--set", "trap.type=trap", *arguments)

    def finish(self, process, status=0):
        """What it printed, once it and all its children have gone."""
        assert process.wait(PATIENCE) == status, process.said()
        self.until(lambda: not self.family(process))
        assert "Traceback" not in process.said()
        return process.said()

    def family(self, process):
        members = []
        for other in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                    members.append(other)
        return members

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline, [process.said() for process in self.started]
            time.sleep(0.02)
        return found

    def held(self):
        """The process that the trap is holding."""
        return int(self.until(lambda: list(self.folder.glob(".held-*")))[0].name[6:])

    def release(self):
        (self.folder / ".released").touch()

    def scheduler(self):
        file = self.folder / ".scheduler"
        process = self.dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        self.until(lambda: file.exists() and file.read_text().endswith("}"))
        return process, json.loads(file.read_text())["address"]

    def worker(self, address):
        return self.dask("worker", address, "--nthreads", "1", "--no-nanny")

    def dask(self, *arguments):
        private = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        return self.start("dask", *arguments, *private)

    def table(self, out="out"):
        with (self.folder / out / "campaign.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def statuses(self, out="out"):
        with contextlib.suppress(FileNotFoundError):
            return {row["run"]: row["status"] for row in self.table(out)}
        return {}


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    for process in bench.started:
        for member in bench.family(process):
            with contextlib.suppress(psutil.Error):
                member.kill()
        process.wait()
    assert not (outside := tmp_path / ".outside").exists(), outside.read_text()
