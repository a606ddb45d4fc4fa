"""Large batches cross private links in shared memory, and must arrive as they were sent."""

import os

import h5py
import numpy as np
import pytest

import streamproc
from harness import dataset, detections, sea
from streamproc.runtime.shared_memory import shared_slots_for


class Waits(Exception):
    pass


def refuse_to_wait():
    raise Waits


@pytest.fixture
def shelf():
    with shared_slots_for(["only"]) as shelves:
        yield shelves["only"]


def arrays(number):
    return [np.full((300, 70), number, complex), np.empty((0, 5)), np.arange(3, dtype=np.int8)]


def test_what_the_receiver_keeps_is_never_written_over(shelf):
    kept = []
    while ticket := shelf.put(arrays(len(kept)), refuse_to_wait):
        kept.append(np.frombuffer(shelf.take(ticket)[0], complex)[5:7])
    assert [own[0] for own in kept] == list(range(len(kept))) and len(kept) > 3
    del kept[2]
    for number in range(100, 120):
        parts = shelf.take(shelf.put(arrays(number), refuse_to_wait))
        assert [part.tobytes() for part in parts] == [own.tobytes() for own in arrays(number)]
        del parts
    assert [own[0] for own in kept] == [0, 1, *range(3, len(kept) + 1)]


def test_what_is_passed_on_is_not_copied_and_stays_until_the_last_stage_drops_it():
    with shared_slots_for(["first", "second"]) as shelves:
        first, second = shelves.values()
        middle = first.take(first.put(arrays(1), refuse_to_wait))
        last = second.take(second.put([np.arange(9.0), middle[0]], refuse_to_wait))
        assert np.shares_memory(last[1], middle[0])
        del middle
        for number in range(2, 40):
            for shelf in (first, second):
                shelf.take(shelf.put(arrays(number), refuse_to_wait))
        assert [part.tobytes() for part in last] == [
            np.arange(9.0).tobytes(),
            arrays(1)[0].tobytes(),
        ]
        place = last[1].ctypes.data
        del last
        second.put(arrays(0), refuse_to_wait)
        assert first.take(first.put(arrays(0), refuse_to_wait))[0].ctypes.data == place


def test_a_sender_waits_for_a_receiver_that_is_behind(shelf):
    tickets = []
    with pytest.raises(Waits):
        for number in range(5):
            tickets.append(shelf.put(arrays(number), refuse_to_wait))
    shelf.take(tickets[0])
    assert shelf.put(arrays(9), refuse_to_wait)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_helper_that_the_receiver_forks_frees_nothing(shelf):
    parts = shelf.take(shelf.put(arrays(1), refuse_to_wait))
    if not (child := os.fork()):
        parts.clear()
        os._exit(0)
    os.waitpid(child, 0)
    shelf.put(arrays(2), refuse_to_wait)
    assert parts[0].tobytes() == arrays(1)[0].tobytes()


def test_a_wide_swath_gives_as_processes_what_it_gives_in_a_loop(tmp_path):
    config = sea(seconds=1.5, n_bins=1100)
    for name, processes in (("loop", False), ("apart", True)):
        streamproc.run(config, tmp_path / name, processes=processes)
    loop, apart = (dataset(tmp_path / n, "scores/detector/statistic") for n in ("loop", "apart"))
    np.testing.assert_array_equal(apart, loop)
    assert detections(tmp_path / "apart", "time") == detections(tmp_path / "loop", "time") != []

    sent = [batch.picture.power for batch in streamproc.iterate(config, stage="normalise")]
    np.testing.assert_allclose(dataset(tmp_path / "apart", "picture/power"), np.vstack(sent), 4e-5)
    with h5py.File(tmp_path / "apart/run.h5") as file:
        assert file["picture/power"].id.get_storage_size() < 3 * file["picture/power"].size
