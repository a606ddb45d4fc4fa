"""The first setup says how the radar scans, whatever the source knew of that."""

import itertools
import threading

import numpy as np
import pytest

import streamproc
from harness import noise
from streamproc.calibration.beamwidth import measure_beamwidth
from streamproc.calibration.scanning import with_scanning
from streamproc.chain.config import chain_config
from streamproc.chain.documents import Document
from streamproc.chain.plan import Plan
from streamproc.io.storage.calibrations import save_calibration

PRF = 1000.0
N_BINS = 12


def stream_of(n_bins=N_BINS, **known):
    bins = np.arange(1, n_bins + 1)
    return streamproc.Stream("radar", PRF, bins, 15.0 * bins, **known)


def turning(seconds, rpm=30.0):
    """Return the azimuth of each pulse."""
    return (100 + 6 * rpm * np.arange(round(seconds * PRF)) / PRF) % 360


def beam(azimuths, bearing, width):
    """Return the two-way amplitude, which is a half at half the one-way half-power width."""
    return 0.5 ** ((2 * ((azimuths - bearing + 180) % 360 - 180) / width) ** 2)


def unit_noise(n_pulses, n_bins=N_BINS):
    samples = noise(np.random.default_rng(0), n_pulses, n_bins)
    return samples / samples.std()


def with_boat(azimuths, width, decibels=20, n_bins=N_BINS):
    pulses = unit_noise(len(azimuths), n_bins)
    tone = np.exp(2j * np.pi * 0.21 * np.arange(len(azimuths)))
    pulses[:, 5] += 10 ** (decibels / 20) * beam(azimuths, 45, width) * tone
    return pulses


def batches_of(pulses, azimuths, size=37):
    frames = pulses.reshape(-1, 10, pulses.shape[1])
    span = streamproc.Span(0, len(frames), azimuths=tuple(azimuths[5::10].tolist()))
    whole = streamproc.Frames(span, frames)
    return [whole.part(slice(first, first + size)) for first in range(0, len(frames), size)]


def source_of(batches, looks_ahead=False, **known):
    class Radar(streamproc.Source):
        stream = stream_of(batches[0].samples.shape[2], **known)

        def read(self, batch_frames):
            return iter(batches)

        def read_clutter(self, seconds, most_frames):
            return iter(batches) if looks_ahead else None

    return {"type": Radar}


def opening(tmp_path, source, **tables):
    """Return the setup, the notices and the frames' spans that leave the head of a chain."""
    config = chain_config(Document("test", {"source": source, **tables}))
    head = Plan(config, tmp_path).calibrate()
    head.open()
    try:
        messages = list(head)
    finally:
        head.close()
    setup, *others = [own for own in messages if isinstance(own, streamproc.Setup)]
    assert not others
    said = "\n".join(own.text for own in messages if isinstance(own, streamproc.Notice))
    return setup, said, [own.span for own in messages if isinstance(own, streamproc.Frames)]


@pytest.mark.parametrize("looks_ahead", [False, True])
@pytest.mark.parametrize("rpm", [30, -20])
def test_a_users_source_gets_its_rate_and_beamwidth(tmp_path, looks_ahead, rpm):
    azimuths = turning(7, rpm)
    batches = batches_of(with_boat(azimuths, 2.5), azimuths)
    setup, said, spans = opening(
        tmp_path, source_of(batches, looks_ahead), calibration={"seconds": 6}
    )
    stream = setup.stream
    assert (stream.turning, stream.bearing) == (True, 0.0)
    assert stream.rpm == pytest.approx(rpm, rel=1e-3)
    assert stream.beamwidth == pytest.approx(2.5, rel=0.15)
    assert "show a beamwidth of" in said and "source.beamwidth" in said
    assert "model.n_pulses" not in said
    assert sum(span.n_frames for span in spans) == 700


def test_an_empty_sea_gets_the_usual_beamwidth_and_a_brief_pass_a_notice(tmp_path):
    azimuths = turning(3, 60)
    source = source_of(batches_of(unit_noise(3000), azimuths))
    setup, said, _ = opening(tmp_path, source, calibration={"seconds": 2})
    assert setup.stream.beamwidth == 1.5
    assert "1.5° is assumed" in said
    assert "lower model.n_pulses to 4" in said  # 1.5° at 360° a second


@pytest.mark.parametrize("width", [1.0, 3.0])
def test_the_beamwidth_shows_on_a_faint_boat_and_on_a_coast(width):
    azimuths = turning(6, 20)
    scatterers = np.arange(200, 260, width / 3)
    amplitudes = 7 * unit_noise(len(scatterers)) * (np.arange(N_BINS) > 7)
    coast = unit_noise(6000) + beam(azimuths[:, None], scatterers, width) @ amplitudes
    for pulses in (with_boat(azimuths, width, decibels=15), coast):
        widths = [
            measure_beamwidth(batches_of(pulses, azimuths, size), stream_of(rpm=20.0), 10)
            for size in (7, 600)
        ]
        assert widths[0] == widths[1] == pytest.approx(width, rel=0.2)


def test_a_warm_up_lasts_a_turn_and_keeps_frames_from_all_round(tmp_path):
    azimuths = turning(5, 15)
    setups = [
        opening(
            tmp_path,
            source_of(batches_of(unit_noise(5000), azimuths, size)),
            calibration={"seconds": 1, "max_cells": 160 * N_BINS},
        )[0]
        for size in (13, 500)
    ]
    frames = setups[0].calibration.clutter.frames
    assert len(frames) <= 160
    assert np.histogram(azimuths[10 * frames], 12, (0, 360))[0].min() >= 8
    assert frames.tolist() == setups[1].calibration.clutter.frames.tolist()


def test_a_stream_that_ends_within_its_first_turn_is_still_run(tmp_path):
    source = source_of(batches_of(unit_noise(3000), turning(3, 5)))
    setup, _, spans = opening(tmp_path, source, calibration={"seconds": 2})
    assert setup.stream.rpm == pytest.approx(5)
    assert spans[-1].stop == 300


def test_the_sectors_of_a_turn_are_no_new_sea(tmp_path):
    azimuths = turning(16, 15)
    hertz = 200 * np.cos(np.radians(azimuths))
    sea = np.apply_along_axis(np.convolve, 0, unit_noise(16_000), np.hanning(12), "same")
    pulses = sea * np.exp(2j * np.pi * np.cumsum(hertz) / PRF)[:, None] + 0.1 * sea[::-1]
    source = source_of(batches_of(pulses, azimuths))
    assert "has changed" not in opening(tmp_path, source, calibration={"seconds": 4})[1]


def spans_of(azimuths):
    return [batch.span for batch in batches_of(np.zeros((len(azimuths), 1), complex), azimuths)]


def test_azimuths_that_stay_put_are_a_bearing():
    azimuths = np.random.default_rng(0).normal(359.9, 0.1, 2000) % 360
    stream = with_scanning(stream_of(), spans_of(azimuths), 10)
    assert (stream.turning, stream.rpm) == (False, None)
    assert stream.bearing == pytest.approx(359.9, abs=0.03)


def test_an_encoders_steps_and_a_sector_scan_have_a_rate():
    stepped = turning(4, 2) // 1.4 * 1.4
    assert with_scanning(stream_of(), spans_of(stepped), 10).rpm == pytest.approx(2, rel=0.05)
    to_and_fro = abs(turning(8, 10) % 120 - 60)
    assert with_scanning(stream_of(), spans_of(to_and_fro), 10).rpm == pytest.approx(10, rel=0.1)


def test_an_antenna_that_only_sways_is_said_to_move(tmp_path):
    azimuths = 50 + 2 * np.sin(np.arange(3000) / 100)
    source = source_of(batches_of(unit_noise(3000), azimuths))
    setup, said, _ = opening(tmp_path, source, calibration={"seconds": 2})
    assert (setup.stream.turning, setup.stream.rpm) == (True, None)
    assert "source.rpm" in said


@pytest.mark.parametrize("looks_ahead", [False, True])
def test_a_stored_calibration_gives_the_beamwidth_and_the_stream_the_rate(tmp_path, looks_ahead):
    azimuths = turning(4)
    source = source_of(batches_of(with_boat(azimuths, 3), azimuths))
    first = opening(tmp_path, source, calibration={"seconds": 4})[0]
    save_calibration(tmp_path / "site.h5", first.calibration)
    stored = {"file": str(tmp_path / "site.h5")}

    source = source_of(batches_of(unit_noise(2000), turning(2, 12)), looks_ahead)
    setup, said, spans = opening(tmp_path, source, calibration=stored)
    assert setup.stream.rpm == pytest.approx(12)
    assert setup.stream.beamwidth == first.stream.beamwidth == pytest.approx(3, rel=0.15)
    assert "as in the calibration" in said
    assert spans[0].first_frame == 0 and spans[-1].stop == 200

    source = source_of(batches_of(unit_noise(2000), np.empty(0)), looks_ahead)
    assert opening(tmp_path, source, calibration=stored)[0].stream.rpm is None


def test_times_and_azimuths_on_the_wire_describe_a_live_stream(tmp_path):
    seconds = (0.0537 * np.arange(100)[:, None] + np.arange(40) / PRF).ravel()
    pulses = unit_noise(len(seconds))
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")

    def produce():
        with publisher:
            assert publisher.wait(60)
            for low, high in itertools.pairwise(range(0, len(seconds) + 1, 250)):
                times = seconds[low:high]
                publisher.send(pulses[low:high], times=1.7e9 + times, azimuths=-90 * times % 360)

    producer = threading.Thread(target=produce)
    producer.start()
    source = {"type": "live", "address": publisher.address, "n_bins": N_BINS}
    stream = opening(tmp_path, source, calibration={"seconds": 2})[0].stream
    producer.join()
    assert (stream.dwell_pulses, stream.beamwidth) == (40, 1.5)
    assert stream.dwell_seconds == pytest.approx(0.0537, rel=1e-3)
    assert stream.rpm == pytest.approx(-15, rel=1e-3)
