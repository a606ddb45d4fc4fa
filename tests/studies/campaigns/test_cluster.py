import os
import sys

import pytest

from streamproc import StreamprocError
from streamproc.studies.cluster import has_dask, spread

SCRIPT = """
import os
from streamproc.studies.cluster import spread

def work(job):
    return job, 1 / job[1], os.getpid()

if __name__ == "__main__":
    before = dict(os.environ)
    jobs = [(len, n) for n in range(1, 30)]  # which Dask would take for tasks of its own
    found = dict(spread(work, jobs, workers=2))
    assert [found[index][0] for index in range(29)] == jobs
    assert os.getpid() not in {pid for *_, pid in found.values()}
    assert before == dict(os.environ)
    try:
        list(spread(work, [(len, 0)], workers=2))
    except ZeroDivisionError:
        print("raised here")
"""


def test_a_local_cluster_is_quiet_and_returns_results_and_errors(bench):
    pytest.importorskip("distributed")
    (bench.folder / "script.py").write_text(SCRIPT)
    assert bench.finish(bench.start("script")) == "raised here\n"


def test_one_worker_needs_no_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert not has_dask()
    found = spread(lambda job: (job, os.getpid()), "ab", workers=1)
    assert list(found) == [(0, ("a", os.getpid())), (1, ("b", os.getpid()))]
    with pytest.raises(StreamprocError, match="'dask' extra"):
        list(spread(abs, [1], workers=2))


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:x", "127.0.0.1:99999"])
def test_what_is_no_address_is_refused(address):
    pytest.importorskip("distributed")
    with pytest.raises(StreamprocError, match="is not a scheduler's address"):
        list(spread(abs, [1], scheduler=address))


def test_workers_and_a_scheduler_are_not_both_taken():
    with pytest.raises(StreamprocError, match="Give one of them"):
        list(spread(abs, [1], scheduler="127.0.0.1:0", workers=2))
