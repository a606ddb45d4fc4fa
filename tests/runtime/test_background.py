import threading

import pytest

from streamproc.flow.background import Errands


def test_errands_keep_their_order_and_a_failure_is_raised_once_after_all_are_done():
    errands, gate, done = Errands(), threading.Event(), []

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
