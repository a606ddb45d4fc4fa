"""The detector in force scores the frames and the long looks, and the probes say if it can."""

import signal

import numpy as np
import pytest

import streamproc
import streamproc_replay
from harness import add_target, built, cli, k_clutter, sea, settings, summary
from streamproc import StreamprocError
from streamproc.pages.answer import answer


class Dice(streamproc.Detector):
    """Its statistic says nothing of the cells."""

    def statistic(self, cells, scatter, model):
        return abs(cells[:, 0, 0].real) * 1e4 % 1


class PlainRao(streamproc.Detector):
    """The paper's statistic, tr Y⁻¹ − tr X⁻¹, as anyone would write it."""

    bayesian = True

    def statistic(self, cells, scatter, model):
        signal = np.broadcast_to(model.signal, (len(cells), *model.signal.shape))
        both = np.concatenate([cells, signal], axis=2)
        gram = both.conj().mT @ np.linalg.solve(scatter + model.eta * model.prior, both)
        k = cells.shape[2]
        x = np.eye(k) + gram[:, :k, :k]
        y = x - gram[:, :k, k:] @ np.linalg.solve(gram[:, k:, k:], gram[:, k:, :k])
        return abs(np.einsum("tii->t", np.linalg.inv(y) - np.linalg.inv(x)))


class Energy(streamproc.Detector):
    bayesian = True

    def statistic(self, cells, scatter, model):
        return (abs(model.signal.conj().T @ cells) ** 2).sum(axis=(1, 2))


class OnlyFrames(Energy):
    def statistic(self, cells, scatter, model):
        if cells.shape[1] != 10:
            raise ValueError("ten pulses, please")
        return super().statistic(cells, scatter, model)


class DiceOnLooks(Energy):
    def statistic(self, cells, scatter, model):
        if cells.shape[1] != 10:
            return Dice.statistic(self, cells, scatter, model)
        return super().statistic(cells, scatter, model)


class TiresOfLooks(Energy):
    def score_all(self, tests):
        if tests.cells.shape[1] != 10 and tests.frames.max() > 100:
            raise ValueError("enough")
        return super().score_all(tests)


def faint():
    """A tone 7 dB under the noise, which single frames do not show."""
    return add_target(k_clutter(12, 8), 5, 1, -300, -27)


def holders(result):
    return [(track["evidence"], track["detector"]) for track in result.summary["tracks"]]


def with_sphere(data, n_bins, start):
    both = streamproc_replay.load(data / "dartmouth40_two_bins.cdf").samples / np.sqrt(2)
    pulses = built(both[:, 1], n_bins)
    pulses[:, n_bins // 2] = both[: len(pulses), 0]
    return pulses[1000 * start :][:20_000]


@pytest.mark.parametrize("detector, n_bins, start", [("b-rao-i", 14, 40), (PlainRao, 2, 7)])
def test_the_real_sphere_is_confirmed_in_two_seconds_and_held(data, detector, n_bins, start):
    result = streamproc.detect(with_sphere(data, n_bins, start), 1000, detector=detector)
    rows = result.tracks
    assert set(rows["track"]) == {1} and rows["seconds"][0] < 2 and rows["seconds"][-1] > 19.9
    assert abs(rows["range_m"] - rows["range_m"].mean()).max() < 15
    assert abs(rows["bin"].mean() - n_bins // 2 - 1) < 0.3
    assert set(rows["detector"]) == {getattr(detector, "__name__", detector)}


def test_dice_give_no_track_of_the_real_sphere_and_make_no_claim(data):
    result = streamproc.detect(with_sphere(data, 6, 0), 1000, detector=Dice)
    assert not result.summary["tracks"] and result.summary["sensitivity"] is None
    assert "Dice adds nothing" in answer(result.summary, 20).headline


@pytest.mark.parametrize("detector", ["b-rao-i", "ace", Energy])
def test_a_faint_target_is_held_by_the_looks_of_whichever_detector_is_in_force(detector):
    result = streamproc.detect(faint(), 1000, detector=detector)
    name = getattr(detector, "__name__", detector)
    assert holders(result) == [("looks", name)]
    assert result.tracks[["evidence", "detector"]][-1].tolist() == ("looks", name)
    assert f"Track 1 is held by the looks, scored by {name}." in answer(result.summary, 20).legend


def test_the_scale_of_a_statistic_does_not_matter():
    class Stretched(Energy):
        def statistic(self, cells, scatter, model):
            return 1e6 * super().statistic(cells, scatter, model) ** 3

    rows = []
    for detector in (Energy, Stretched):
        result = streamproc.detect(faint(), 1000, overrides={"looks.detector": detector})
        rows.append(result.tracks[["seconds", "bin", "confidence"]].tolist())
    assert rows[0] == rows[1] != []


@pytest.mark.parametrize(
    "chosen", [{"looks.enabled": False}, {"detector.name": Dice}, {"looks.detector": Dice}]
)
def test_without_looks_that_can_see_it_has_no_track(chosen):
    result = streamproc.detect(faint(), 1000, overrides=chosen)
    assert not result.summary["tracks"] and result.summary["sensitivity"] is None
    assert ("Dice adds nothing" in str(result.summary["caveat"])) == (Dice in chosen.values())


@pytest.mark.parametrize(
    "detector, cause",
    [
        (OnlyFrames, "ten pulses, please"),
        (DiceOnLooks, "misses probe targets"),
        (TiresOfLooks, "enough"),
        ("long-look", "takes looks of its own"),
    ],
)
def test_the_default_stands_in_for_a_plugin_that_works_only_on_frames(detector, cause):
    result = streamproc.detect(faint(), 1000, detector=detector, pfa=1e-2)
    (notice,) = [text for text in result.notices if "b-rao-i scores the long looks" in text]
    assert cause in notice and ("looks", "b-rao-i") in holders(result)


@pytest.mark.parametrize(
    "chosen, cause",
    [
        ({"looks.detector": OnlyFrames}, "OnlyFrames cannot score long looks.*ten pulses"),
        ({"looks.detector": "b-roa-i"}, "Did you mean b-rao-i"),
        ({"tracks.input": ["look"]}, "Did you mean looks"),
        ({"tracks.input": "looks", "looks.enabled": False}, "no source of evidence left"),
    ],
)
def test_evidence_that_cannot_be_had_is_refused(chosen, cause):
    with pytest.raises(StreamprocError, match=cause):
        streamproc.detect(faint(), 1000, overrides=chosen)


def test_dice_that_are_carried_by_their_assistance_are_named_beside_the_headline():
    pulses = add_target(k_clutter(12, 8), 5, 1, -300, 10)
    result = streamproc.detect(pulses, 1000, detector=Dice, overrides={"detector.assisted": True})
    said = answer(result.summary, 20)
    assert said.headline == "1 track found." and "Dice adds nothing" in said.warning


def test_a_detector_that_is_blind_inside_the_seas_band_gets_a_notice():
    class OutsideOnly(Energy):
        def statistic(self, cells, scatter, model):
            turn = np.angle(model.signal[1, 0] / model.signal[0, 0]) / (2 * np.pi)
            if len(model.signal) == 10 and -0.05 < turn < 0.25:
                return Dice.statistic(self, cells, scatter, model)
            return super().statistic(cells, scatter, model)

    pulses = np.random.default_rng(0).normal(size=(4000, 12, 2)) @ [1, 1j]
    notices = streamproc.detect(pulses, 1000, detector=OutsideOnly).notices
    # It is blind in three Doppler cells of ten, but the cells beside those see some of the probes.
    assert 15 < int(str(notices).split("OutsideOnly misses ")[1].split("%")[0]) <= 30
    assert "probe" not in str(streamproc.detect(pulses, 1000, detector=Energy).notices)


def test_a_matched_filter_that_the_normaliser_blinds_to_points_in_the_band_gets_a_notice(data):
    class Matched(streamproc.Detector):
        bayesian = True

        def statistic(self, cells, scatter, model):
            weights = np.linalg.solve(scatter + model.eta * model.prior, model.signal)
            gain = (model.signal.conj().T @ weights).real[:, 0, 0]
            return (abs(weights.conj().mT @ cells) ** 2).sum(axis=(1, 2)) / gain

    sea = streamproc_replay.load(data / "dartmouth40_two_bins.cdf").samples[:, 1]
    pulses = built(sea, 14)[:8000]
    for needs_amplitude in (False, True):
        Matched.needs_amplitude = needs_amplitude
        notices = streamproc.detect(pulses, 1000, detector=Matched).notices
        assert ("at the sea's own Doppler" in str(notices)) != needs_amplitude


def test_a_detector_that_raises_on_the_probes_serves_and_is_said_to_have_no_verdict():
    class Fragile(Energy):
        needs_amplitude = True

        def statistic(self, cells, scatter, model):
            if abs(cells).max() > 30:
                raise ValueError("too strong")
            return super().statistic(cells, scatter, model)

    pulses = np.random.default_rng(0).normal(size=(4000, 12, 2)) @ [1, 1j]
    result = streamproc.detect(pulses, 1000, detector=Fragile, overrides={"looks.enabled": False})
    (notice,) = [told for told in result.summary["notices"] if "probe" in told["text"]]
    assert "Fragile could not be tried" in notice["text"] and "too strong" in notice["text"]
    assert not notice["minor"]
    assert result.summary["frames"] == 400


def test_each_new_calibration_is_probed():
    class LosesItsWay(PlainRao):
        """It works only on the sea that it was written for, whose Doppler is positive."""

        def statistic(self, cells, scatter, model):
            if model.prior[1, 0].imag < 0:
                return Dice.statistic(self, cells, scatter, model)
            return super().statistic(cells, scatter, model)

    pulses = k_clutter(16, 16)
    chosen = {"calibration.seconds": 4}
    steady = streamproc.detect(pulses, 1000, detector=LosesItsWay, overrides=chosen)
    pulses[5000:] *= np.exp(-2j * np.pi * 0.25 * np.arange(11_000))[:, None]
    changed = streamproc.detect(pulses, 1000, detector=LosesItsWay, overrides=chosen)
    assert steady.summary["caveat"] is None and changed.summary["recalibrations"]
    assert "LosesItsWay adds nothing" in changed.summary["caveat"]


SWAPPED = """
import streamproc

class Dice(streamproc.Detector):
    bayesian = True

    def statistic(self, cells, scatter, model):
        return abs(cells[:, 0, 0].real) * 1e4 % 1

class Log(streamproc.Stage):
    takes = streamproc.Plots

    def process(self, batch):
        with (self.context.folder / "looks.log").open("a") as file:
            print(batch.span.first_frame, batch.detector, file=file)
"""


@pytest.mark.parametrize("split", [1, 2])
def test_a_swap_changes_the_looks_at_its_frame_and_names_dice(start, tmp_path, split):
    out = tmp_path / "run"
    (tmp_path / "log.py").write_text(SWAPPED.replace("class Dice", "class Unused"))
    (tmp_path / "dice.py").write_text(SWAPPED)
    target = {"bin": 5, "doppler_hz": 330, "snr_db": -20, "swerling": 0}
    chosen = {"source.seconds": 1e6, "source.n_bins": 16, "source.targets": [target]}
    chosen |= {"calibration.seconds": 5, "detector.pfa": 1e-2, "run.batch_frames": 16}
    chosen |= {"run.split": split, "log.type": "Log", "log.input": "looks"}
    chain = start("run", "demo", "--out", out, "--plugin", tmp_path / "log.py", *settings(chosen))
    chain.reaches(out, 600)

    said = cli("swap", out, "Dice", "--plugin", tmp_path / "dice.py")
    frame = int(said.split("from frame ")[1].split(".")[0])
    assert "Dice adds nothing" in said
    chain.reaches(out, frame + 1500)
    status = streamproc.status(out)
    assert not status.healthy and "Dice adds nothing" in str(status.problems)
    back = streamproc.swap(out, "b-glrt-i")
    assert "caveat" not in back
    chain.reaches(out, back["frame"] + 600)
    assert "adds nothing" not in str(streamproc.status(out).problems)
    chain.process.send_signal(signal.SIGINT)
    chain.finish()

    for line in (out / "looks.log").read_text().splitlines():
        first, detector = line.split()
        n_swaps = (int(first) >= frame) + (int(first) >= back["frame"])
        assert detector == ("b-rao-i", "Dice", "b-glrt-i")[n_swaps]
    held = [track["detector"] for track in summary(out)["tracks"] if round(track["bin"]) == 5]
    rows = streamproc.open_run(out).tracks
    under_dice = (rows["frame"] > frame + 1400) & (rows["frame"] < back["frame"])
    assert not under_dice.any() and held[-1] == "b-glrt-i" and len(held) == 2


def test_the_looks_give_the_same_tracks_in_a_process_of_their_own(tmp_path):
    target = {"bin": 5, "doppler_hz": -300, "snr_db": -15, "swerling": 0}
    config = sea(seconds=4, targets=[target])
    streamproc.run(config, tmp_path / "loop", processes=False)
    streamproc.run(config, tmp_path / "links", {"looks.process": "looks", "run.batch_frames": 7})
    one, other = ((tmp_path / name / "tracks.csv").read_text() for name in ("loop", "links"))
    assert one == other and ",looks,b-rao-i" in one
