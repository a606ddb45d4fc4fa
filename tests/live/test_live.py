import sys

import msgpack
import numpy as np
import pytest
import zmq

import streamproc
from harness import (
    ROOT,
    cli,
    dataset,
    detections,
    free_address,
    noise,
    sea,
    settings,
    status,
    summary,
)


def listening(address, n_bins=1, **more):
    source = {"type": "live", "address": address, "n_bins": n_bins, **more}
    return settings({"source": source, "calibration.seconds": 1, "detector.pfa": 0.05})


def test_the_bundled_live_stream_reports_each_fault_and_its_recording_replays(tmp_path):
    quick = {
        "source.simulate.speed": 20,
        "source.simulate.seconds": 20,
        "source.stall_seconds": 0.5,
        "recorder": {},
    }
    output = cli("run", "live", "--out", tmp_path / "run", *settings(quick))
    for report in (
        "No pulses yet",
        "warming up",
        "is armed",
        "has stalled",
        "250 pulses are missing",
        "has restarted",
    ):
        assert report in output
    result = summary(tmp_path / "run")
    assert (result["complete"], result["frames"], result["dropped_frames"]) == (True, 1975, 25)
    assert result["gaps"] == [{"first_frame": 1200, "frames": 25}] and result["detections"] > 1500
    cli("replay", tmp_path / "run/recorder.h5", "--out", tmp_path / "again")
    assert detections(tmp_path / "again") == detections(tmp_path / "run")
    assert summary(tmp_path / "again")["gaps"] == result["gaps"]


def test_no_frame_or_training_window_spans_a_gap_or_a_restart(start, tmp_path):
    address, pulses = free_address(), noise(np.random.default_rng(0), 4000, 1)
    chain = start("run", "live", "--out", tmp_path, *listening(address))
    chain.says("No pulses yet")
    publisher = streamproc.Publisher(address)
    assert publisher.wait(60)
    publisher.send(pulses[:2005], time=1e9)
    publisher.skip(22)
    publisher.send(pulses[2027:3000])
    publisher.close(end=False)
    with streamproc.Publisher(address) as publisher:
        assert publisher.wait(60)
        publisher.send(pulses[3000:])
    chain.finish()

    frames, statistic = (
        dataset(tmp_path, "scores/detector/frame"),
        dataset(tmp_path, "scores/detector/statistic"),
    )
    np.testing.assert_array_equal(frames, np.r_[0:200, 203:400])
    np.testing.assert_array_equal(
        frames[np.isnan(statistic[:, 0, 0])], np.r_[0:12, 203:215, 300:312]
    )
    np.testing.assert_allclose(
        dataset(tmp_path, "picture/before"), pulses.reshape(-1, 10)[frames], rtol=1e-6
    )
    assert summary(tmp_path)["dropped_frames"] == 3 and detections(tmp_path)[0]["time"].startswith(
        "2001-09-09"
    )


def test_bad_messages_are_refused_and_counted_and_the_stream_goes_on(start, tmp_path):
    address, pulses = free_address(), noise(np.random.default_rng(0), 2000, 1)
    chain = start("run", "live", "--out", tmp_path, *listening(address))

    def message(first, samples, **change):
        header = {
            "version": 1,
            "kind": "pulses",
            "stream_id": "a",
            "sequence": 0,
            "first_pulse": first,
        }
        header["samples"] = {"part": 0, "dtype": "<c16", "shape": samples.shape}
        return [b"streamproc/pulses", msgpack.packb(header | change), samples]

    with zmq.Context() as context, context.socket(zmq.XPUB) as producer:
        producer.xpub_verbose = 1
        producer.bind(address)
        assert producer.poll(90_000) and producer.recv() == b"\x01"
        for parts in (
            message(0, pulses[:1000]),
            [b"junk"],
            [b"streamproc/pulses", b"\xc1"],
            message(1000, pulses[:10], version=2),
            message(1000, pulses[:10].reshape(5, 2)),
            message(-1, pulses[:10]),
            message(1000, np.zeros((1 << 21, 1), complex)),
            [bytes(257 << 20)],
        ):
            producer.send_multipart(parts, copy=False)
        while producer.poll(90_000) and producer.recv() != b"\x01":
            pass  # the largest made ZeroMQ hang up; the source dials again
        producer.send_multipart(message(1000, pulses[1000:]))
        producer.send_multipart(message(0, pulses[:0], kind="end"))
        output = chain.finish()
    assert all(
        cause in output
        for cause in ("wire version 2", "source.n_bins is 1", "the limit is", "over 256 MiB")
    )
    result = summary(tmp_path)
    assert (
        result["frames"],
        result["dropped_frames"],
        result["stages"]["source"]["refused_messages"],
    ) == (200, 0, 7)


def test_frames_sent_to_a_slow_chain_are_scored_or_counted_as_dropped(start, tmp_path, plugins):
    plugins(
        """
        import pathlib, time, streamproc
        class Gate(streamproc.Stage):
            takes = gives = streamproc.Windows
            def process(self, batch):
                while pathlib.Path("shut").exists():
                    time.sleep(0.01)
                yield batch
        """,
        stages={"gate": "Gate"},
    )
    address, out, block = free_address(), tmp_path / "run", noise(np.random.default_rng(0), 500, 14)
    chosen = (
        *listening(address, 14, buffer_mb=1),
        *settings({"gate": {}, "run.hang_timeout": 1000}),
    )
    chain = start("run", "live", "--out", out, *chosen, cwd=tmp_path)
    with streamproc.Publisher(address) as publisher:
        assert publisher.wait(90)
        publisher.send(noise(np.random.default_rng(1), 1000, 14))
        chain.reaches(out, 100)
        (tmp_path / "shut").touch()
        for _ in range(500):
            publisher.send(block)
        chain.until(lambda: status(out)["source"]["overflow_frames"])
        (tmp_path / "shut").unlink()
    assert "too slow" in chain.finish()
    result = summary(out)
    assert result["frames"] + result["dropped_frames"] == 25_100
    assert result["dropped_frames"] == result["stages"]["source"]["overflow_frames"] > 0


def test_the_example_producer_feeds_the_chain(start, tmp_path):
    address = free_address()
    producer = start(address, 6.5, program=[sys.executable, ROOT / "examples/producer.py"])
    cli("run", "live", "--out", tmp_path, *listening(address, 32), "--set", "detector.pfa=1e-3")
    producer.finish()
    found = {
        row["frame"]
        for row in detections(tmp_path)
        if abs(float(row["doppler_hz"]) - 200) < 20 and 8 <= int(row["first_bin"]) <= 14
    }
    assert summary(tmp_path)["frames"] == 650 and found >= {str(frame) for frame in range(600, 650)}


def test_a_run_stopped_before_its_producer_came_ends_in_order(start, tmp_path):
    chain = start("run", "live", "--out", tmp_path, *listening(free_address()))
    chain.says("No pulses yet")
    with pytest.raises(streamproc.StreamprocError, match="not armed yet"):
        streamproc.swap(tmp_path, "ace")
    chain.process.terminate()
    chain.finish()
    assert summary(tmp_path)["complete"] and summary(tmp_path)["frames"] == 0


def test_an_open_address_needs_keys_or_an_opt_out():
    with pytest.raises(streamproc.StreamprocError, match="insecure = true"):
        streamproc.Publisher("tcp://*:5555")


def test_the_publisher_sends_other_programs_the_rows_of_the_csv(start, tmp_path):
    address, rows, tracked, frames = free_address(), [], [], 0
    chosen = sea(targets=[{"bin": 5, "doppler_hz": 230}]) | {
        "publisher": {"address": address, "wait_seconds": 60},
        "run": {"batch_frames": 7},
    }
    flat = {
        f"{table}.{key}": value for table, values in chosen.items() for key, value in values.items()
    }
    chain = start("run", "demo", "--out", tmp_path, *settings(flat))
    with zmq.Context() as context, context.socket(zmq.SUB) as consumer:
        consumer.rcvtimeo = 90_000
        consumer.subscribe(b"")
        consumer.connect(address)
        while (header := msgpack.unpackb(consumer.recv_multipart()[1]))["kind"] != "end":
            assert header["span"]["first_frame"] == frames
            frames += header["span"]["n_frames"]
            tracked += [(row["frame"], row["bin"]) for row in header["tracks"]]
            rows += [
                {
                    key: "" if value is None else str(value)
                    for key, value in row.items()
                    if key not in ("statistic", "threshold")
                }
                for row in header["rows"]
            ]
    chain.finish()
    assert frames == 200 and rows == detections(tmp_path, "statistic", "threshold")
    assert tracked == streamproc.open_run(tmp_path).tracks[["frame", "bin"]].tolist() != []


def test_a_subscriber_that_never_reads_costs_the_chain_no_frame(start, tmp_path):
    address = f"ipc://{tmp_path}/d"
    chosen = {
        "publisher": {"address": address, "wait_seconds": 60},
        "run.batch_frames": 2,
        **{f"{stage}.process": "source" for stage in ("normalise", "training", "detector", "sink")},
        "source.n_bins": 8,
        "source.seconds": 50,
        "detector.pfa": 0.01,
        "model.n_cells": 4,
    }
    with zmq.Context() as context, context.socket(zmq.SUB) as consumer:
        consumer.rcvhwm = 1
        consumer.subscribe(b"")
        consumer.connect(address)
        assert "too slow" in start("run", "demo", "--out", tmp_path, *settings(chosen)).finish()
    result = summary(tmp_path)
    assert result["frames"] == 5000 > result["stages"]["publisher"]["unpublished_frames"] > 0


def test_a_live_chain_follows_a_jammer_and_equals_its_replay(listen, tmp_path):
    pulses = noise(np.random.default_rng(0), 22_000, 14)
    pulses[4000:] += 20 * np.exp(2j * np.pi * 0.31 * np.arange(18_000))[:, None]
    publisher = streamproc.Publisher("tcp://127.0.0.1:*")

    def feed():
        with publisher:
            assert publisher.wait(60)
            for block in np.split(pulses[:15_000], 100):
                publisher.send(block)
            publisher.skip(1500)  # over the frame from which the new calibration is in force
            publisher.send(pulses[16_500:])

    chosen = {"recorder": {}, "calibration.seconds": 3, "integrate": {"frames": 2}}
    result = listen(publisher.address, feed, chosen, n_bins=14)
    assert (result["frames"], result["dropped_frames"]) == (2050, 150)
    assert result["recalibrations"] == 2  # as soon as can be, and again on more of the new sea
    assert "310 Hz has come on" in str(result["notices"]) and result["tracks"] == []
    cli("replay", tmp_path / "run/recorder.h5", "--out", tmp_path / "again")
    assert detections(tmp_path / "again") == detections(tmp_path / "run")
