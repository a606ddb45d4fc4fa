"""Raw chirps, replicas and beat signals, built from their textbook formulas."""

import numpy as np
import pytest

import streamproc
from harness import cli, noise, summary
from streamproc import StreamprocError

LIGHT = 299_792_458
CHIRP = {"bandwidth": 5e6, "seconds": 4e-6, "sample_rate": 1e7}
PULSE = np.exp(1j * np.pi * 5e6 / 4e-6 * ((np.arange(40) - 19.5) / 1e7) ** 2)
BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], complex)
TONE = np.exp(2j * np.pi * 0.21 * np.arange(3000))[:, None]


def echoes(pulse, decibels):
    """Noise, and an echo that starts at sample 31."""
    raw = noise(np.random.default_rng(0), 3000, 100)
    raw[:, 30 : 30 + len(pulse)] += 10 ** (decibels / 20) * TONE * pulse
    return raw


def compressed(raw, **compress):
    source = {"type": "array", "samples": raw, "prf": 1000}
    batches = streamproc.iterate({"source": source, "compress": compress}, stage="source")
    return np.concatenate([batch.samples for batch in batches]).reshape(len(raw), -1)


def found(raw, **compress):
    return streamproc.detect(raw, 1000, overrides={f"compress.{k}": v for k, v in compress.items()})


def test_without_a_taper_it_is_the_correlation_with_the_pulse():
    raw = echoes(PULSE, 0)
    want = np.array([np.correlate(row, PULSE, "valid") for row in raw[:20]]) / 40**0.5
    np.testing.assert_allclose(compressed(raw, **CHIRP, taper="none")[:20], want, atol=1e-9)


def test_the_taper_lowers_the_sidelobes_and_keeps_the_peak():
    plain, tapered = (
        abs(compressed(echoes(PULSE, 80), **CHIRP, taper=name)[0]) for name in ("none", "hamming")
    )
    assert tapered[30] == pytest.approx(plain[30], rel=1e-3) and tapered.argmax() == 30
    assert plain[33:].max() > 0.15 * plain[30] and tapered[35:].max() < 0.06 * tapered[30]


@pytest.mark.parametrize("decibels", [-20, 40])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_chirp_gives_one_track_at_its_range(sign, decibels):
    pulse = PULSE if sign > 0 else PULSE.conj()
    (track,) = found(echoes(pulse, decibels), **CHIRP | {"bandwidth": sign * 5e6}).summary["tracks"]
    assert track["last_range_m"] == pytest.approx(30 * LIGHT / 2e7, abs=5)
    assert track["doppler_hz"] == pytest.approx(210, abs=3)


def test_the_guard_covers_the_main_lobe_unless_it_is_given(tmp_path):
    class Spy(streamproc.Stage):
        takes = streamproc.Frames

        def start(self, setup):
            guards.append(setup.design.guard)
            return []

        def process(self, batch): ...

    guards, source = [], {"type": "synthetic", "n_bins": 80, "seconds": 0.1}
    config = {"source": source, "compress": CHIRP, "spy": {"type": Spy}}
    for at, overrides in enumerate([{}, {"compress.taper": "none"}, {"model.guard": 1}]):
        overrides["calibration.seconds"] = 1
        streamproc.run(config, tmp_path / str(at), overrides, processes=False)
    assert guards == [3, 2, 1]


def test_a_replica_is_read_from_a_file(tmp_path):
    np.savetxt(tmp_path / "barker.txt", BARKER.real)
    (track,) = found(echoes(BARKER, 0), replica=tmp_path / "barker.txt").summary["tracks"]
    assert track["bin"] == pytest.approx(31, abs=0.2)


@pytest.mark.parametrize("real", [False, True])
def test_a_beat_signal_gives_its_range_once(real, tmp_path):
    # 150 MHz in 64 µs, sampled at 1 MHz. An echo from 20 m beats at 2RB / cT.
    # The beat holds the conjugate of the echo, and so of its Doppler.
    beat = np.exp(2j * np.pi * (2 * 20 * 150e6 / LIGHT / 64e-6) * np.arange(64) / 1e6)
    raw = noise(np.random.default_rng(0), 3000, 64) + 0.3 * TONE.conj() * beat
    np.save(tmp_path / "beat.npy", (300 * raw.real).astype(np.int16) if real else raw)
    flags = ["--set=compress.fmcw=true", "--set=compress.bandwidth=150e6", "--prf=1000"]
    said = cli("replay", tmp_path / "beat.npy", *flags, "--out", tmp_path / "run")
    assert "constant" not in said and "no ranges" not in said
    direct = found(raw.real if real else raw, fmcw=True, bandwidth=150e6).summary
    for (track,) in (summary(tmp_path / "run")["tracks"], direct["tracks"]):
        assert track["last_range_m"] == pytest.approx(20, abs=0.3)
        assert track["doppler_hz"] == pytest.approx(210, abs=3)


def test_a_few_lost_samples_cost_no_bin_and_many_are_counted():
    raw = echoes(PULSE, 0)
    raw[:, 50] = np.nan
    raw[1000:1100, 20:60] = 0
    result = found(raw, **CHIRP).summary
    assert len(result["tracks"]) == 1 and 0 < result["skipped_tests"] <= 10 * 58 * 10


@pytest.mark.parametrize(
    ("compress", "cause"),
    [
        (
            CHIRP | {"seconds": 2e-5},
            "replica has 200 samples, and a pulse of the array has only 100",
        ),
        (CHIRP | {"bandwidth": 2e7}, "aliased"),
        (CHIRP | {"seconds": 4.0}, "from 2 to 65,536"),
        ({"bandwidth": 1e6}, "give bandwidth, seconds and sample_rate"),
        (CHIRP | {"taper": "haming"}, "hamming"),
    ],
)
def test_a_waveform_that_cannot_be_is_refused(compress, cause):
    with pytest.raises(StreamprocError, match=cause):
        found(echoes(PULSE, 0), **compress)


def test_a_users_own_stage_may_still_be_named_compress(tmp_path):
    class Halve(streamproc.Stage):
        takes = gives = streamproc.Frames

        def process(self, batch):
            yield streamproc.Frames(batch.span, batch.samples / 2)

    config = {"source": {"type": "synthetic", "seconds": 1, "n_bins": 14}}
    config |= {"compress": {"type": Halve}, "calibration": {"seconds": 2}}
    assert "compress" in streamproc.run(config, tmp_path, processes=False)["stages"]
