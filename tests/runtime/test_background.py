import subprocess
import sys
import threading

import pytest

from harness import sea, summary
from streamproc.runtime.background import BackgroundQueue


def test_errands_keep_their_order_and_a_failure_is_raised_once_after_all_are_done():
    errands, gate, done = BackgroundQueue(), threading.Event(), []

    def fail():
        raise OSError("the disk is full")

    errands.add(lambda: done.append(gate.wait(60)))
    errands.add(fail)
    errands.add(lambda: done.append("last"))
    assert not done
    gate.set()
    with pytest.raises(OSError, match="disk is full"):
        errands.finish()
    assert done == [True, "last"]
    errands.finish()


def test_a_run_in_a_thread_goes_on_when_the_main_thread_has_ended(tmp_path):
    script = f"""
import threading, streamproc

def work():
    threading.main_thread().join()
    streamproc.run({sea()}, {str(tmp_path)!r})

threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Traceback" not in done.stderr and summary(tmp_path)["complete"]
