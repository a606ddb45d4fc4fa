"""`streamproc batch` as it is typed, with real processes that are interrupted and killed."""

import os
import signal
import socket

import psutil
import pytest

import streamproc

pytest.importorskip("distributed")


def test_results_equal_replays_on_any_number_of_workers_beside_bad_files(bench):
    for seed, name in enumerate(["monday/sea.npy", "tuesday/sea.npy", "calm.npy"]):
        bench.recording(f"data/{name}", seed)
    (bench.folder / "data/broken.cdf").write_bytes(b"<html>Not found")
    said = bench.finish(bench.batch("data", "--out", "one", "--workers", "1"), 1)
    assert "broken.cdf: it is a web page" in said and "3 done, 1 failed" in said

    bench.recording("data/poison.npy")
    # Left to itself, Dask retires a worker that is absent this long after any death.
    bench.environment["DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT"] = "1ms"
    said = bench.finish(bench.batch("data", "--out", "two", "--workers", "2"), 1)
    assert "poison.npy: It killed every worker" in said and "3 done, 2 failed" in said
    assert bench.table("one") == [row for row in bench.table("two") if row["run"] != "poison"]

    bench.finish(bench.start("streamproc", "replay", "data/tuesday/sea.npy", "--out", "alone"))
    folders = ("alone", "one/tuesday-sea", "two/tuesday-sea", "two/sea")
    alone, one, two, other = ((bench.folder / f / "detections.csv").read_text() for f in folders)
    assert alone == one == two != other and alone.count("\n") > 1


def test_ctrl_c_leaves_no_process_and_the_same_command_resumes(bench):
    for name in ("first", "held"):
        bench.recording(f"data/{name}.npy")
    command = bench.batch("data", "--workers", "2")
    bench.held()
    (out,) = (bench.folder / "runs").iterdir()
    bench.until(lambda: bench.statuses(out) == {"first": "done"})
    sockets = [s for member in bench.family(command) for s in member.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

    os.killpg(command.pid, signal.SIGINT)
    assert "To resume" in bench.finish(command, 130)
    assert bench.statuses(out) == {"first": "done", "held": "waiting"}
    assert (out / "held/run.h5").exists()

    finished = (out / "first/run.h5").stat().st_mtime_ns
    bench.release()
    assert "1 of 2 done already" in bench.finish(bench.batch("data", "--workers", "1"))
    assert (out / "first/run.h5").stat().st_mtime_ns == finished
    assert (out / "held/detections.csv").read_text() == (out / "first/detections.csv").read_text()


def test_with_no_cluster_a_file_that_crashed_the_batch_goes_last(bench):
    for name in ("poison", "sea"):
        bench.recording(f"data/{name}.npy")
    for _ in range(2):
        bench.finish(bench.batch("data", "--out", "out", "--workers", "1"), -signal.SIGKILL)
    assert bench.statuses() == {"sea": "done"}


def test_a_real_cluster_that_starts_empty_and_loses_a_worker(bench):
    names = ["a", "b", "held", "y", "z"]
    files = [bench.recording(f"data/{name}.npy", seed) for seed, name in enumerate(names)]
    _, address = bench.scheduler()
    command = bench.batch("data", "--out", "out", "--scheduler", address)
    bench.until(lambda: "has no workers" in command.said())
    workers = {worker.pid: worker for worker in (bench.worker(address), bench.worker(address))}

    victim = workers[bench.held()]
    victim.kill()
    victim.wait()
    bench.release()
    bench.finish(command)
    assert bench.statuses() == dict.fromkeys(names, "done")
    for file in files:
        alone = bench.folder / "alone" / file.stem
        streamproc.run("replay", alone, {"source.file": file}, processes=False)
        batched = bench.folder / "out" / file.stem
        assert (batched / "detections.csv").read_text() == (alone / "detections.csv").read_text()


def test_a_scheduler_that_is_not_there_or_dies(bench):
    bench.recording("sea.npy")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nowhere = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        hopeless = bench.batch("sea.npy", "--out", "none", "--scheduler", nowhere)

        scheduler, address = bench.scheduler()
        command = bench.batch("sea.npy", "--out", "out", "--scheduler", address)
        bench.until(lambda: "has no workers" in command.said())
        scheduler.kill()
        assert "went away" in bench.finish(command, 1)
        assert "No Dask scheduler answers" in bench.finish(hopeless, 1)
