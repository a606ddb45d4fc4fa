"""Dates and gaps, from SigMF's captures and from variables of times, and SigMF's other layouts."""

import json
import tarfile
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal

import streamproc
from streamproc import StreamprocError
from streamproc_replay import load

NOON = datetime(2024, 5, 1, 12, tzinfo=UTC).timestamp()


@pytest.fixture
def captured(tmp_path):
    """A SigMF recording at 1000 Hz in which the I of each sample is its row."""

    def write(*captures, name="sea", data=None, **fields):
        def core(entries):
            return {f"core:{key}": value for key, value in entries.items()}

        fields = {"datatype": "cf32_le", "version": "1.2.0", "sample_rate": 1000, **fields}
        metadata = {"global": core(fields), "captures": [*map(core, captures)], "annotations": []}
        rows = (np.arange(600) + 1j * (np.arange(600) % 7)).astype("<c8").tobytes()
        (tmp_path / fields.get("dataset", f"{name}.sigmf-data")).write_bytes(data or rows)
        (tmp_path / f"{name}.sigmf-meta").write_text(json.dumps(metadata))
        return tmp_path / f"{name}.sigmf-meta"

    return write


def starts(batches, period=0.01, origin=NOON):
    """The row, the frame number, the time and the stretch with which each batch begins."""
    return [
        (
            batch.samples[0, 0, 0].real,
            batch.span.first_frame,
            round(batch.span.epoch + batch.span.first_frame * period - origin, 5),
            batch.span.stretch,
        )
        for batch in batches
    ]


def at(clock):
    return {"datetime": f"2024-05-01T{clock}Z"}


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (at("12:00:00.305"), []),
        ({"frequency": 1e9}, []),
        (at("12:10:00"), [(305, 60_000, 600, 0)]),
        ({"global_index": 1000}, [(305, 100, 1, 0)]),
        ({"global_index": 308}, [(305, 31, 0.308, 1)]),
        (at("11:00:00"), [(305, 30, -3600, 1)]),
        ({"datetime": "2024-05-03T12:00:00Z"}, [(305, 30, 172_800, 1)]),
    ],
)
def test_a_second_capture_begins_when_it_says(captured, replayed, second, expected):
    path = captured({"sample_start": 0, **at("12:00:00")}, {"sample_start": 305, **second})
    _, batches = replayed(path)
    assert starts(batches) == [(0, 0, 0, 0), *expected]
    assert any("after 305 pulses" in notice for notice in load(path).notices) == bool(expected)


@pytest.mark.parametrize("offset", [0, 5000])
def test_a_date_belongs_to_its_own_sample(captured, replayed, offset):
    path = captured(
        {"sample_start": offset + 300, "frequency": 9e9, **at("12:00:00")}, offset=offset
    )
    stream, batches = replayed(path)
    assert starts(batches) == [(0, 0, -0.3, 0)] and stream.carrier == load(path).carrier == 9e9
    assert starts(replayed(path, prf=100)[1]) == [(0, 0, -3, 0)]


def test_start_and_stop_count_the_gaps(captured, replayed):
    path = captured({"sample_start": 0, **at("12:00:00")}, {"sample_start": 300, **at("12:00:09")})
    stream, batches = replayed(path, start=9.1, stop=9.2)
    assert (stream.offset, stream.n_frames, starts(batches)) == (9.1, 10, [(400, 0, 9.1, 0)])
    with pytest.raises(StreamprocError, match="nothing from 1 s to 2 s"):
        replayed(path, start=1, stop=2)


def test_a_run_counts_the_frames_of_a_gap_as_dropped(tmp_path, captured, clutter):
    data = clutter(6000, 8).astype("<c8").tobytes()
    lost = {"sample_start": 1000, "global_index": 1500}
    path = captured({"sample_start": 0}, lost, data=data, num_channels=8)
    config = {"source": {"type": "replay", "file": path}, "detector": {"pfa": 0.01}}
    summary = streamproc.run(config, tmp_path / "run", processes=False)
    assert (summary["frames"], summary["gaps"]) == (600, [{"first_frame": 100, "frames": 50}])


def test_regular_captures_are_dwells(captured, replayed):
    captures = [{"sample_start": 120 * k, **at(f"12:00:0{k}")} for k in range(5)]
    stream, batches = replayed(captured(*captures))
    assert (stream.dwell_pulses, stream.dwell_seconds) == (120, 1)
    assert [(own.span.first_frame, own.span.dwell, own.span.idle) for own in batches] == [
        (100 * k, k, 88 * k) for k in range(5)
    ]


def test_folding_keeps_the_bins_in_place_over_lost_samples(captured, replayed):
    path = captured({"sample_start": 0}, {"sample_start": 202, "global_index": 205})
    _, batches = replayed(path, n_bins=4)
    assert [(row, time) for row, _, time, _ in starts(batches, 0.04, 0)] == [(0, 0), (205, 0.208)]


def test_headers_between_captures_are_skipped(captured):
    rows = np.arange(40, dtype="<f4").tobytes()
    path = captured(
        {"sample_start": 0, "header_bytes": 3},
        {"sample_start": 5, "header_bytes": 4},
        data=b"abc" + rows[:40] + b"defg" + rows[40:] + b"z",
        dataset="other.dat",
        trailing_bytes=1,
    )
    assert_array_equal(load(path, correction="raw").samples[:, 0], np.frombuffer(rows, "<c8"))


@pytest.mark.parametrize("names", [["a"], ["a", "b"]], ids=len)
def test_a_collection_and_its_archive(tmp_path, captured, monkeypatch, names):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate(names, 1):
        captured({"sample_start": 0}, name=name, sample_rate=number)
    sigmf.SigMFCollection([f"{name}.sigmf-meta" for name in names]).tofile("all")
    parts = list(tmp_path.iterdir())
    with tarfile.open("all.sigmf", "w") as archive:
        for part in parts:
            archive.add(part, f"all/{part.name}")
    for path in ("all.sigmf", "all.sigmf-collection"):
        assert load(path, member=names[-1]).prf == len(names)
        if len(names) == 1:
            assert load(path).prf == 1
        else:
            with pytest.raises(StreamprocError, match=r"2 recordings .* member="):
                load(path)


def test_an_archive_yields_the_dataset_that_its_metadata_names(tmp_path, captured):
    path = captured({"sample_start": 0}, dataset="other.dat")
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for name in (path.name, "other.dat"):
            archive.add(tmp_path / name, name)
    assert_array_equal(load(tmp_path / "a.sigmf").samples, load(path).samples)


@pytest.mark.parametrize(
    ("units", "per_second", "dtype"),
    [
        ("seconds since 2024-05-01 12:00:00", 1, "f4"),
        ("milliseconds since 2024-5-1 6:00:00 -06:00", 1e3, "f8"),
        ("microseconds since 1970-01-01T00:00:00Z", 1e6, "i8"),
        ("hours since 2024-05-01", 1 / 3600, "f8"),
    ],
)
def test_a_time_variable_gives_the_date_the_prf_and_the_gaps(
    write_netcdf, replayed, units, per_second, dtype
):
    rows = np.arange(600.0)
    noon = netCDF4.date2num(datetime(2024, 5, 1, 12), units)
    times = noon + per_second * (rows / 500 + 2 * (rows >= 300))
    path = write_netcdf(
        I=(rows, "time", {}),
        Q=(rows % 7, "time", {}),
        time=(times.astype(dtype), "time", {"units": units}),
    )
    stream, batches = replayed(path)
    assert stream.prf == 500
    assert [each[:3] for each in starts(batches, 0.02)] == [(0, 0, 0), (300, 130, 2.6)]


@pytest.mark.parametrize(
    ("times", "prf"),
    [
        (np.arange(600), 1000),
        ((np.arange(600) / 2500).round(3), 2500),
        ((np.arange(600) / 700).round(3), 700),
        (np.zeros(600), 1000),
    ],
    ids=["a count", "coarse", "rounded", "stuck"],
)
def test_poor_times_make_no_gaps(tmp_path, replayed, clutter, times, prf):
    np.savez(tmp_path / "a.npz", sig=clutter(), time=times)
    stream, batches = replayed(tmp_path / "a.npz")
    assert_allclose(stream.prf, prf, rtol=5e-3)
    assert len(batches) == 1


def test_a_time_that_no_clock_shows_is_refused(tmp_path, clutter):
    np.savez(tmp_path / "a.npz", sig=clutter(), time_ms=np.append(np.arange(599), 1e18))
    with pytest.raises(StreamprocError, match="after 599 pulses"):
        load(tmp_path / "a.npz")


def test_joined_frames_keep_their_own_times(write_netcdf, replayed):
    cube = np.arange(120.0).reshape(3, 20, 2)
    path = write_netcdf(
        I=(cube, "time pulse range", {}),
        Q=(cube % 7, "time pulse range", {}),
        time=([0, 0.02, 1], "time", {"units": "seconds since 2024-05-01 12:00"}),
        prf=(1000.0, "", {}),
    )
    assert starts(replayed(path)[1]) == [(0, 0, 0, 0), (80, 100, 1, 0)]
