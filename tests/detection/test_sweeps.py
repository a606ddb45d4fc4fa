"""FMCW radars, whose beats are worked out from what they send and receive at each instant."""

import wave

import numpy as np
import pytest

import streamproc
from harness import noise
from streamproc import StreamprocError

LIGHT = 299_792_458
CARRIER, BANDWIDTH, PRF, N_SAMPLES = 24e9, 250e6, 1000, 64
FMCW = {"compress.fmcw": True, "compress.bandwidth": BANDWIDTH, "source.carrier": CARRIER}
STEP = LIGHT / (2 * BANDWIDTH)


def beats(directions=(1,), speed=0.5, amplitude=1.0, n_sweeps=1600, late=0.0):
    """Noise, and a point that closes from 12 m. The converter runs some samples `late`."""
    within = (np.arange(N_SAMPLES) + late) / (N_SAMPLES * PRF)
    seconds = np.arange(n_sweeps)[:, None] / PRF + within
    delays = 2 * (12 - speed * seconds) / LIGHT
    slopes = np.resize(directions, n_sweeps)[:, None] * BANDWIDTH * PRF

    def sent(times):
        return np.exp(2j * np.pi * (CARRIER * times + slopes * (times - 0.5 / PRF) ** 2 / 2))

    echo = amplitude * sent(within) * sent(within - delays).conj()
    return echo + noise(np.random.default_rng(0), n_sweeps, N_SAMPLES)


def found(samples, **settings):
    given = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return streamproc.detect(samples, PRF, overrides=FMCW | given)


def assert_one_track(result, first_m=12.0):
    rows = result.tracks
    assert len(set(rows["track"])) == 1
    np.testing.assert_allclose(rows["range_m"], first_m - 0.5 * rows["seconds"], atol=STEP / 2)
    np.testing.assert_allclose(rows["speed_m_s"], 0.5, atol=0.03)


def said(result):
    return " ".join(notice["text"] for notice in result.summary["notices"])


@pytest.mark.parametrize("part", [np.asarray, np.real])
@pytest.mark.parametrize("directions", [(1,), (-1,), (1, -1), (-1, 1)])
def test_a_closing_target_is_one_track_at_its_range_and_speed(directions, part):
    result = found(
        part(beats(directions)),
        compress_bandwidth=directions[0] * BANDWIDTH,
        compress_triangle=len(directions) == 2,
    )
    assert_one_track(result)
    assert "triangle" not in said(result)


def test_a_strong_target_gives_no_ghost_in_a_triangle_that_is_sampled_late():
    assert_one_track(found(beats((1, -1), amplitude=10, late=0.8), compress_triangle=True))


def test_a_replay_that_starts_on_a_down_sweep_skips_it():
    assert_one_track(found(beats((1, -1)).real, compress_triangle=True, source_start=1 / PRF))


@pytest.mark.parametrize("part", [np.asarray, np.real])
def test_a_triangle_that_is_not_declared_is_named_once(part):
    assert said(found(part(beats((1, -1), n_sweeps=400)))).count("compress.triangle") == 1


def test_a_mixer_of_the_other_convention_can_be_named():
    assert_one_track(found(beats().conj(), compress_conjugate=True))


def test_real_counts_may_lie_on_an_offset_and_have_a_stuck_sample():
    counts = (2048 + 10 * beats().real).round().astype(np.uint16)
    counts[700:800, 30] = 4095
    result = found(counts)
    assert_one_track(result)
    assert result.summary["skipped_tests"] == 0


def test_bins_are_range_bins():
    result = found(beats(), source_bins="9-32", source_exclude_bins="30")
    assert_one_track(result)
    assert result.tracks["bin"][-1] == pytest.approx(1 + 11.2 / STEP, abs=0.5)
    with pytest.raises(StreamprocError, match="range bins 1 to 32, not 40"):
        found(beats().real, source_bins="1-40")


def test_a_delay_in_the_radar_is_a_negative_first_range():
    assert_one_track(found(beats(), source_first_range=-4), first_m=8)


def test_a_mono_wav_is_a_beat_signal(tmp_path):
    with wave.open(str(tmp_path / "beat.wav"), "wb") as file:
        file.setparams((1, 2, N_SAMPLES * PRF, 0, "NONE", ""))
        file.writeframes((500 * beats().real).astype("<i2").tobytes())
    source = {"type": "replay", "file": tmp_path / "beat.wav", "n_bins": N_SAMPLES}
    streamproc.run({"source": source}, tmp_path / "run", FMCW, processes=False)
    assert_one_track(streamproc.open_run(tmp_path / "run"))


def test_real_samples_that_are_not_compressed_get_a_warning():
    result = streamproc.detect(beats(n_sweeps=400).real, PRF, overrides={"source.real": True})
    assert "real and there is no [compress]" in said(result)


def test_only_a_beat_signal_can_be_a_triangle():
    with pytest.raises(StreamprocError, match="set fmcw = true"):
        found(beats(n_sweeps=10), compress_fmcw=False, compress_triangle=True)
