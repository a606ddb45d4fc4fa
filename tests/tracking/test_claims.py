"""What a run says when it has no track, and how little else it prints."""

import h5py
import numpy as np
import pytest

import streamproc
from harness import add_target, cli, k_clutter, noise, summary
from streamproc.pages.answer import answer


def headline(result):
    return answer(result.summary, 20).headline


def test_targets_are_found_over_the_claimed_strength_and_not_far_under_it():
    sea = k_clutter(32, 20)
    empty = streamproc.detect(sea, 1000)
    claim = empty.summary["sensitivity"]
    assert headline(empty) == "No target found." and claim["seconds"] == 5
    assert f"{claim['out_of_band_db']:.0f} dB outside" in answer(empty.summary, 20).note
    # The claim is the strength that is found half of the time, so one visit says little.
    for margin, expected in ((5, range(7, 9)), (-8, range(2))):
        pulses, when = sea.copy(), slice(12_000, 17_000)
        for lane in range(4):
            add_target(pulses, 3 + 8 * lane, 1, 10 + 20 * lane, claim["in_band_db"] + margin, when)
            add_target(
                pulses, 7 + 8 * lane, 1, -450 + 70 * lane, claim["out_of_band_db"] + margin, when
            )
        assert len(streamproc.detect(pulses, 1000).summary["tracks"]) in expected


def test_mostly_unusable_samples_are_named():
    pulses = k_clutter(24, 20)
    pulses[8000:] = np.nan
    assert "60 % of the samples were unusable" in headline(streamproc.detect(pulses, 1000))


def test_a_detector_that_cannot_see_is_named():
    class Dice(streamproc.Detector):
        def statistic(self, cells, scatter, model):
            return np.angle(cells[:, 0, 0]) ** 2 / abs(np.angle(cells[:, 1, 0]))

    result = streamproc.detect(k_clutter(24, 12), 1000, detector=Dice)
    assert "misses probe targets of 40 dB" in headline(result)


@pytest.mark.parametrize("degrees, said", [(0.2, "No target found."), (720, "than the 5 turns")])
def test_a_file_whose_azimuth_turns_only_twice_makes_no_claim(tmp_path, degrees, said):
    with h5py.File(tmp_path / "sea.h5", "w") as file:
        file["iq"], file["azimuth"] = k_clutter(24, 12), np.linspace(0, degrees, 12_000) % 360
    source = {"type": "replay", "file": tmp_path / "sea.h5", "prf": 1000}
    result = streamproc.run({"source": source}, tmp_path / "run", processes=False)
    assert said in answer(result, 20).headline


def test_a_replay_prints_three_notices_at_most_and_keeps_the_rest(tmp_path):
    pulses = add_target(noise(np.random.default_rng(0), 12_005, 24), 9, 1, 180, 10)
    pulses[:, 20], pulses[5000:5100, 3] = 0, np.nan
    np.save(tmp_path / "sea.npy", pulses)
    printed = " ".join(cli("replay", tmp_path / "sea.npy", "--out", tmp_path / "run").split())
    notices = [notice["text"] for notice in summary(tmp_path / "run")["notices"]]
    shown = [text for text in notices if text in printed]
    assert 0 < len(shown) <= 3 < len(notices) and "--prf" in str(shown)
    assert "1 track found." in printed
