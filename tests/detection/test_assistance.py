"""The setting detector.assisted, which gives or denies the filter and amplitude tests."""

import json

import numpy as np
import pytest

import streamproc
from streamproc import StreamprocError
from streamproc.detection.arming import DetectorSettings
from streamproc.detection.swaps import SwapRecord
from streamproc.studies.study import Study
from streamproc_detectors.rao import BayesianRao

SEA = {
    "source": {"type": "synthetic", "n_bins": 12, "seconds": 0.5},
    "calibration": {"seconds": 2},
    "detector": {"pfa": 1e-2},
}


class LoneRao(BayesianRao):
    assisted = False


class DeclaresAssisted(LoneRao):
    class Settings(streamproc.Settings):
        assisted: str = "by nobody"


def statistics(detector, **settings):
    overrides = {f"detector.{key}": value for key, value in settings.items()}
    return next(streamproc.iterate(SEA, overrides | {"detector.name": detector})).statistic


def test_the_setting_does_what_the_plugins_attribute_does():
    assisted = statistics("b-rao-i")
    alone = statistics(LoneRao)
    assert not np.allclose(assisted, alone, equal_nan=True)
    np.testing.assert_array_equal(statistics("b-rao-i", assisted=False), alone)
    np.testing.assert_array_equal(statistics(LoneRao, assisted=True), assisted)
    np.testing.assert_array_equal(statistics(LoneRao, assisted=None), alone)


def test_a_plugin_that_declares_such_a_setting_keeps_it():
    settings = DetectorSettings.parse({"name": DeclaresAssisted, "assisted": "by me"}, "detector")
    detector = settings.choice.make()
    assert detector.settings.assisted == "by me"
    assert not settings.choice.is_assisted(detector)


def test_a_swap_record_without_the_setting_is_read_and_one_with_it_keeps_it(tmp_path):
    configured = DetectorSettings.parse({}, "detector")
    record = SwapRecord(tmp_path / "state.json", "detector", configured)
    record.save(DetectorSettings.parse({"name": "ace", "assisted": True}, "detector"))
    assert record.swapped_in().choice.assisted is True

    stored = json.loads((tmp_path / "state.json").read_text())
    stored["configured"] = {"name": "b-rao-i", "pfa": 0.001, "table": "calibrated"}
    stored["in_force"] = {"name": "ace", "pfa": 0.01, "table": "calibrated"}
    (tmp_path / "state.json").write_text(json.dumps(stored))
    assert record.swapped_in().name == "ace"


def test_assistance_that_cannot_be_given_is_not_passed_over_in_silence(caplog):
    next(streamproc.iterate(SEA, {"detector.assisted": True, "model.dopplers": [100]}))
    assert "assisted = true does nothing" in caplog.text
    with pytest.raises(StreamprocError, match="none can be assisted"):
        Study("spiky-sea", {"detector.assisted": True})
    with pytest.raises(StreamprocError, match=r"detector\.assisted = 'partly'"):
        statistics("b-rao-i", assisted="partly")
