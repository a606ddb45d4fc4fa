"""Pulses that keep coming but are wrong: a frozen buffer, another PRF, a radio's loose tags."""

import struct
import subprocess

import numpy as np
import pytest
import zmq

import streamproc
from harness import COMMAND, add_target, k_clutter, noise, status, until
from streamproc.calibration.repeats import RepeatGuard
from streamproc.io.live.protocols import GnuRadioProtocol
from streamproc.io.live.pulse_rate import PulseRate
from streamproc.model.messages.outside import Pulses
from streamproc.runtime.messages import Notice


def repeated(pulses, batch_frames):
    guard, frames = RepeatGuard(1, 1000), pulses.reshape(-1, 10, pulses.shape[1])
    whole = streamproc.Frames(streamproc.Span(0, len(frames)), frames)
    starts = range(0, len(frames), batch_frames)
    given = [[*guard(whole.part(slice(at, at + batch_frames)))][-1] for at in starts]
    return np.concatenate([np.isnan(own.samples[:, 0, 0]) for own in given])


@pytest.mark.parametrize("n_bins", [1, 5, 300])
@pytest.mark.parametrize("length", [7, 100, 1024, 4999])
def test_a_buffer_is_noticed_as_soon_as_it_repeats_and_coarse_noise_never_is(n_bins, length):
    pulses = np.round(2 * noise(np.random.default_rng(0), 24_000, n_bins))
    pulses[8000:20_000] = np.resize(pulses[8000 - length : 8000], (12_000, n_bins))
    found = repeated(pulses, 37)
    assert not found[:800].any() and found[804:2000].all() and not found[2001:].any()
    assert (found == repeated(pulses, 500)).all()


def rates(prfs, block, jitter=0.0, step=0.0):
    """What is made of a stream's times after each block, with a second at each PRF."""
    rng, rate, pulse, utc, found = np.random.default_rng(0), PulseRate(1000), 0, 1.7e9, []
    for prf in prfs:
        for _ in range(round(prf / block)):
            rate.add(pulse, utc + jitter * rng.random())
            pulse, utc = pulse + block, utc + block / prf
        found.append(rate.other if rate.changed else None)
        utc += step
    return found


@pytest.mark.parametrize(("block", "jitter"), [(10, 0), (250, 0), (10, 0.002), (50, 0.002)])
@pytest.mark.parametrize("prf", [500, 1250, 5000])
def test_another_prf_is_known_within_a_second_and_so_is_its_end(block, jitter, prf):
    found = rates([1000] * 3 + [prf] * 3 + [1000] * 4, block, jitter)
    assert found[:3] == [None] * 3 and found[-1] is None
    assert found[3 + (prf < 3 * block) : 6] == pytest.approx([prf] * (3 - (prf < 3 * block)), 0.1)


@pytest.mark.parametrize(("jitter", "step"), [(0.02, 0), (0.2, 0), (0, 0.3), (0, -2)])
def test_jitter_and_steps_of_the_clock_are_no_other_prf(jitter, step):
    assert rates([1000] * 100, 20, jitter, step) == [None] * 100


def test_a_producer_that_was_always_slow_is_only_doubted():
    assert rates([950] * 5, 50) == [None] * 5


@pytest.mark.parametrize(
    ("fault", "cause"), [("frozen", "frozen buffer"), ("prf", "PRF has changed")]
)
def test_a_fault_is_named_starts_no_track_and_a_target_keeps_its_number(
    listen, tmp_path, fault, cause
):
    pulses, out = add_target(k_clutter(12, 40), 4, 1, 230, 5), tmp_path / "run"
    address = f"ipc://{tmp_path}/radar"

    def feed():
        with streamproc.Publisher(address) as publisher:
            assert publisher.wait(60)
            utc = 1.7e9
            for at in range(0, 40_000, 100):
                block, prf = pulses[at : at + 100], 1000
                if 12_000 <= at < 30_000 and fault == "frozen":
                    block = pulses[11_900:12_000]
                elif 12_000 <= at < 30_000:
                    block, prf = pulses[2 * (at - 12_000) :: 2][:100], 500
                publisher.send(block, utc)
                utc += 100 / prf
                if at == 12_900:
                    until(lambda: cause in str(getattr(status(out), "problems", "")))

    chosen = {"calibration.seconds": 8, "detector.pfa": 1e-3}
    result = listen(address, feed, chosen, n_bins=12, stall_seconds=60)
    told = " ".join(notice["text"] for notice in result["notices"])
    assert cause in told and "usable again" in told and "clock has moved" not in told
    assert [track["track"] for track in result["tracks"]] == [1]
    assert result["tracks"][0]["end_seconds"] > 39 and result["frames"] == 4000


def radio(item, seconds=None, **numbers):
    values = {key.encode(): struct.pack(">Bd", 4, value) for key, value in numbers.items()}
    if seconds is not None:
        values[b"rx_time"] = struct.pack(">BIBQBd", 0x0C, 2, 0x0B, int(seconds), 4, seconds % 1)
    return [struct.pack("<Q", item) + b"\x02\0\x07" + k + v + b"\x01" for k, v in values.items()]


def message(index, samples, tags):
    header = struct.pack("<HBQQ", 0x5FF0, 1, index, len(tags))
    return [header + b"".join(tags) + samples.astype(np.complex64).tobytes()]


@pytest.mark.parametrize("lost", [0, 1003])
def test_a_tag_that_was_rounded_to_a_vector_is_no_gap_and_a_true_gap_is_doubted(lost):
    protocol, samples, given = GnuRadioProtocol(16, 16, prf=1000), np.arange(16 * 400), []
    for first, tagged in ((0, 0), (100, 1606), (200, 3209), (300, 4807)):
        seconds = 1.7e9 % 1e5 + (tagged + lost * (first == 300)) / 16_000
        tags = radio(round(tagged / 16), seconds, rx_rate=16_000.0)
        given += protocol.decode(message(first, samples[16 * first :][:1600], tags))
    told = " ".join(each.text for each in given if isinstance(each, Notice))
    assert ("alignment may be lost" in told) == bool(lost)
    pulses = np.concatenate([each.samples for each in given if isinstance(each, Pulses)])
    assert (pulses[:300].real.ravel() == samples[:4800]).all() and (len(pulses) == 400 or lost)


def test_a_radios_frequency_gives_speeds_and_a_clock_from_zero_is_told(listen, stop_when, tmp_path):
    pulses = add_target(k_clutter(8, 8), 4, 1, 230, 5)
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(address := f"ipc://{tmp_path}/radio")

        def feed():
            assert socket.poll(60_000)
            socket.send_multipart(message(0, pulses, radio(0, 0.5, rx_freq=9.4e9)))
            stop_when(lambda stages: stages["sink"]["position"] == 800)

        chosen = {"calibration.seconds": 4, "detector.pfa": 1e-3}
        result = listen(address, feed, chosen, n_bins=8, protocol="gnuradio")
    assert "dated 1970" in str(result["notices"])
    assert abs(result["tracks"][0]["speed_m_s"]) == pytest.approx(230 * 0.3 / 9.4 / 2, rel=0.02)


@pytest.mark.parametrize(
    "address", ["tcp://*:5555", "tcp://127.0.0.1:*", "tcp://a b:1", "ipc:///tmp/" + "long" * 40]
)
def test_an_address_that_cannot_be_dialled_is_refused_for_good(tmp_path, address):
    (tmp_path / "live.toml").write_text(
        f'[source]\ntype = "live"\naddress = "{address}"\nn_bins = 4\ninsecure = true'
    )
    ended = subprocess.run([*COMMAND, "run", "live.toml"], cwd=tmp_path, capture_output=True)
    assert ended.returncode == 2 and address.encode() in ended.stderr
