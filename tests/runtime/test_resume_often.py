"""A replay that is stopped and resumed again and again, through a change of the sea."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamproc
from harness import add_target, noise
from streamproc.chain.head import Head

COUNTS = ("frames", "dropped_frames", "tests", "crossings", "detections", "recalibrations")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    rng = np.random.default_rng(0)
    seas = [
        3 * lfilter([1], [1, -0.9 * np.exp(1j * turn)], noise(rng, n_pulses, 16), axis=0)
        for turn, n_pulses in ((0.0, 3000), (1.5, 8000))
    ]
    pulses = add_target(np.concatenate(seas) + noise(rng, 11_000, 16), 7, 1, -300, 0)
    np.save(file := tmp_path_factory.mktemp("sea") / "sea.npy", pulses)
    return {
        "source": {"type": "replay", "file": file, "prf": 1000},
        "calibration": {"seconds": 2},
        "detector": {"pfa": 0.01},
        "run": {"batch_frames": 50},
    }


def run(config, folder, stop_at=np.inf, overrides=None):
    """Run or resume, and ask to stop once the source has sent some frames."""
    messages_of = Head.__iter__

    def stopping(head):
        for message in messages_of(head):
            if isinstance(message, streamproc.Frames) and message.span.stop >= stop_at:
                head.stop()
            yield message

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Head, "__iter__", stopping)
        return streamproc.run(config, folder, overrides, processes=False, resume=True)


def test_a_replay_equals_the_unbroken_one_however_often_it_is_resumed(config, tmp_path):
    whole = run(config, tmp_path / "whole")
    texts = [notice["text"] for notice in whole["notices"]]
    renewed = int(next(text for text in texts if "calibrated anew" in text).split()[2][:-1])
    for stop_at in (renewed, renewed + 50, 100, renewed + 150):  # one stop is in the lead-in
        run(config, tmp_path / "parts", stop_at)
    parts = run(config, tmp_path / "parts")
    assert "may differ" not in str(parts["notices"])
    assert [parts[key] for key in COUNTS] == [whole[key] for key in COUNTS]
    for name in ("detections.csv", "tracks.csv"):
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_a_replay_that_cannot_repeat_itself_says_so_each_time(config, tmp_path):
    run(config, tmp_path, 100)
    for count, stop_at in enumerate((200, 300), 1):
        told = run(config, tmp_path, stop_at, {"detector.pfa": 0.02})["notices"]
        assert str(told).count("may differ from those of an unbroken run") == count
