"""Each format through a decoder that is not ours."""

import json
import socket
from datetime import datetime

import asterix
import numpy as np
import pytest
import shapely.geometry
from geographiclib.geodesic import Geodesic
from pynmeagps import NMEAReader

import streamproc
from harness import cli, k_clutter
from streamproc import StreamprocError
from streamproc.io.export.nmea import Nmea
from streamproc.io.export.updates import Numbering, Update
from streamproc.model.geodesy import destination

SITE = {"latitude": -33.9, "longitude": -71.6, "bearing": 250.0}
BOATS = [
    {"bin": 6, "course": [[0, 250]], "snr_db": 10, "swerling": 0},
    {"bin": 17, "course": [[0, -310]], "snr_db": 10, "swerling": 0, "stop": 2},
]
SEA = {"type": "synthetic", "n_bins": 24, "seconds": 11, "carrier": 9.4e9, "targets": BOATS}
CONFIG = {
    "source": SEA | SITE | {"start_time": "2026-03-01T23:59:55"},
    "calibration": {"seconds": 6},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    streamproc.run(CONFIG, folder := tmp_path_factory.mktemp("run"), processes=False)
    return folder


def exported(run, kind, tmp_path, *flags):
    cli("export", run, "--format", kind, "--out", tmp_path / kind, *flags)
    return (tmp_path / kind).read_bytes()


def seconds_of_day(rows):
    return (rows["time"] - rows["time"].astype("datetime64[D]")) / np.timedelta64(1, "s")


def test_places_agree_with_geographiclib():
    rng = np.random.default_rng(0)
    for latitude, longitude in [(0, 0), (89.9, 10), (-60, 179.99), (44.6, -63.4), (-90, 0)]:
        bearings, metres = rng.uniform(0, 360, 20), rng.uniform(0, 500e3, 20)
        found = destination(latitude, longitude, bearings, metres)
        for bearing, length, *ours in zip(bearings, metres, *found, strict=True):
            want = Geodesic.WGS84.Direct(latitude, longitude, bearing, length)
            assert Geodesic.WGS84.Inverse(want["lat2"], want["lon2"], *ours)["s12"] < 0.01


def test_plots_and_tracks_lie_along_the_beam(run):
    result = streamproc.open_run(run)
    for row in (result.detections[5], result.tracks[-1]):
        back = Geodesic.WGS84.Inverse(-33.9, -71.6, row["latitude"], row["longitude"])
        assert (back["s12"], back["azi1"] % 360) == pytest.approx((row["range_m"], 250), abs=0.02)


def test_geojson_has_a_line_for_each_track(run, tmp_path):
    rows, features = (
        streamproc.open_run(run).tracks,
        json.loads(exported(run, "geojson", tmp_path))["features"],
    )
    assert [own["properties"]["track"] for own in features] == [1, 2]
    for own in features:
        seen = rows[(rows["track"] == own["id"]) & (rows["coasting"] == 0)]
        line = shapely.geometry.shape(own["geometry"])
        assert (
            line.geom_type == "LineString"
            and list(line.coords) == seen[["longitude", "latitude"]].tolist()
        )
        assert (
            datetime.fromisoformat(own["properties"]["end"]).replace(tzinfo=None)
            == seen["time"][-1].item()
        )


def test_nmea_gives_each_measurement_and_then_the_loss(run, tmp_path):
    lines, rows = (
        exported(run, "nmea", tmp_path, "--interval=0").splitlines(keepends=True),
        streamproc.open_run(run).tracks,
    )
    assert max(map(len, lines)) <= 82
    positions, polars = ([NMEAReader.parse(line) for line in lines[at::2]] for at in (1, 0))
    seen, tracked = rows[rows["coasting"] == 0], [own for own in positions if own.status == "T"]
    assert [own.targetnum for own in tracked] == seen["track"].tolist()
    np.testing.assert_allclose([-own.targetlat for own in tracked], seen["latitude"], atol=1e-6)
    np.testing.assert_allclose([-own.targetlon for own in tracked], seen["longitude"], atol=1e-6)
    assert {(own.targetlatNS, own.targetlonEW) for own in tracked} == {("S", "W")}
    assert [own.time for own in tracked] == [time.time() for time in seen["time"].tolist()]
    ranges = [1852 * own.targetdist for own in polars if own.targetstatus == "T"]
    np.testing.assert_allclose(ranges, seen["range_m"], atol=0.1)
    assert {
        (own.targetbearing, own.targetspeed, own.targetcourse, own.speedu) for own in polars
    } == {(250, "", "", "N")}
    assert sorted(own.targetnum for own in positions if own.status == "L") == [1, 2]
    assert [own.status for own in positions].index("L") < len(positions) - 4


def test_asterix_has_the_mandatory_items_the_site_and_each_end(run, tmp_path):
    (site, *_) = records = asterix.parse(exported(run, "asterix", tmp_path))
    assert site["category"] == 34 and {"I010", "I000", "I030"} < site.keys()
    place = site["I120"]["LAT"]["val"], site["I120"]["Lon"]["val"]
    assert place == pytest.approx((-33.9, -71.6), abs=5e-5) and site["I000"]["MsgTyp"]["val"] == 1
    reports, rows = (
        [own for own in records if own["category"] == 48],
        streamproc.open_run(run).tracks,
    )
    assert all({"I010", "I020", "I140", "I161", "I170"} < own.keys() for own in reports)
    going = [own for own in reports if "TRE" not in own["I170"]]
    assert [own for own in reports if "I040" in own] == going
    times = [(own["I140"]["ToD"]["val"] + 5) % 86_400 for own in reports]
    assert times == sorted(times)
    assert [own["I170"]["TRE"]["val"] for own in reports if own not in going] == [1, 1]

    def column(item, field):
        return np.array([own[item][field]["val"] for own in going])

    assert (column("I161", "Tn") == rows["track"]).all() and (column("I020", "SIM") == 1).all()
    assert (column("I020", "TYP") == 1 - rows["coasting"]).all()
    np.testing.assert_allclose(column("I140", "ToD"), seconds_of_day(rows), atol=1 / 256)
    np.testing.assert_allclose(1852 * column("I040", "RHO"), rows["range_m"], atol=1852 / 512)
    np.testing.assert_allclose(column("I040", "THETA"), 250, atol=0.003)
    speeds = [own["I120"]["CAL"]["CAL"]["val"] for own in going]
    np.testing.assert_allclose(speeds, -rows["speed_m_s"], atol=0.5)
    assert speeds[0] == -4  # the first boat approaches


@pytest.mark.parametrize("kind", ["nmea", "asterix"])
def test_the_stage_sends_what_the_file_holds(run, tmp_path, kind):
    with socket.socket(type=socket.SOCK_DGRAM) as plotter:
        plotter.bind(("127.0.0.1", 0))
        plotter.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        export = {"format": kind, "address": f"127.0.0.1:{plotter.getsockname()[1]}"}
        summary = streamproc.run(CONFIG | {"export": export}, tmp_path / "live")
        plotter.settimeout(60)
        sent, wanted = b"", exported(run, kind, tmp_path)
        while len(sent) < len(wanted):
            sent += plotter.recv(1500)
    assert sent == wanted and summary["stages"]["export"]["unsent_updates"] == 0
    # With nobody listening any more, nothing fails and nothing waits.
    assert streamproc.run(CONFIG | {"export": export}, tmp_path / "deaf", processes=False)[
        "complete"
    ]


def test_numbers_are_shared_out_and_freed():
    numbering, rows = Numbering(100), [{"track": n, "coasting": 0} for n in range(5, 107)]
    assert sorted(own.number for own in numbering.updates(rows, ())) == list(range(100))
    assert numbering.left_out == 2
    ended, *rest = numbering.updates(rows[1:-1], ())
    assert (ended.number, ended.last, rest[-1].number, rest[-1].row["track"]) == (5, True, 5, 105)


def test_minutes_and_seconds_never_round_up_to_sixty():
    row = {"track": 1, "coasting": 0, "time": "2026-03-01T10:59:59.999000Z", "range_m": 1.0}
    row |= {"latitude": 10.99999999, "longitude": -0.99999999, "bearing_deg": 359.99}
    row |= {"seconds": 0.0}
    polar, position = Nmea().encode(Update(1, row))
    assert b",1100.00000,N,00100.00000,W,1,105959.99," in position and b",0.0,T," in polar


def test_no_site_and_no_date_are_refused_with_the_setting(tmp_path):
    np.save(tmp_path / "sea.npy", k_clutter(14, 3))
    site = [f"--{key}={value}" for key, value in SITE.items()]
    for name, flags, kind, cause in [
        ("bare", [], "geojson", "source.latitude, source.longitude and source.bearing"),
        ("aimless", site[:2], "nmea", "with source.bearing"),
        ("undated", site, "asterix", "source.start_time"),
    ]:
        cli("replay", tmp_path / "sea.npy", *flags, "--out", tmp_path / name)
        assert cause in cli(
            "export", tmp_path / name, f"--format={kind}", "--out", tmp_path / "x", fails=True
        )
    assert not (tmp_path / "x").exists()
    assert "ranges were assumed" in cli("export", tmp_path / "undated", "--out", tmp_path / "x")
    cli(
        "replay",
        tmp_path / "sea.npy",
        *site,
        "--start-time=2026-03-01T12:00",
        "--out",
        tmp_path / "dated",
    )
    assert str(streamproc.open_run(tmp_path / "dated").detections["time"][0]).startswith(
        "2026-03-01T12:00"
    )
    for source, export, cause in [
        (SEA, {}, "source.latitude"),
        (SEA | SITE, {}, "source.start_time"),
        (SEA | {"latitude": 10}, {}, "go together"),
        (CONFIG["source"], {"address": "127.0.0.1"}, "HOST:PORT"),
    ]:
        with pytest.raises(StreamprocError, match=cause):
            streamproc.run({"source": source, "export": export}, tmp_path / "refused")
    assert not (tmp_path / "refused").exists()
