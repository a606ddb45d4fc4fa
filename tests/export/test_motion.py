"""Courses, north markers and the edges of each format, through decoders that are not ours."""

import json
import socket

import asterix
import numpy as np
import pytest
import shapely.geometry
from pynmeagps import NMEAReader

import streamproc
import turning
from harness import cli
from streamproc.io.export.asterix import Asterix
from streamproc.io.export.geojson import collection
from streamproc.io.export.north import NorthWatch
from streamproc.io.export.updates import Update

KNOT = 1852 / 3600
ROW = {"track": 1, "coasting": 0, "time": "2026-03-01T10:00:00.000000Z", "seconds": 0.0}


@pytest.fixture(scope="module", params=[24.0, -24.0])
def run(request, tmp_path_factory):
    """The folder, the antenna's rate and the ASTERIX that was sent live."""
    folder = tmp_path_factory.mktemp("turning")
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        export = {"format": "asterix", "address": f"127.0.0.1:{listener.getsockname()[1]}"}
        config = turning.config(rpm=request.param, n_bins=16) | {"export": export}
        streamproc.run(config, folder, processes=False)
        listener.settimeout(60)
        sent = b""
        while sum("TRE" in record.get("I170", ()) for record in asterix.parse(sent)) < 3:
            sent += listener.recv(1500)
    return folder, request.param, sent


def exported(folder, kind, *flags):
    cli("export", folder, "--format", kind, "--out", folder / kind, "--overwrite", *flags)
    return (folder / kind).read_bytes()


def seconds_of(record):
    """Return the seconds since the run began, which was 5 s before midnight."""
    item = record["I030" if record["category"] == 34 else "I140"]
    return (item["ToD"]["val"] + 5) % 86_400


def test_north_markers_come_when_the_antenna_crosses_north(run):
    folder, rpm, sent = run
    assert sent == exported(folder, "asterix")
    markers = [record for record in asterix.parse(sent) if record["category"] == 34]
    first = (260 if rpm > 0 else 100) / 144
    wanted = np.arange(first, 9, 2.5)
    np.testing.assert_allclose(list(map(seconds_of, markers)), wanted, atol=1 / 256)
    assert {marker["I041"]["RotS"]["val"] for marker in markers} == {2.5}
    assert markers[0]["I120"]["LAT"]["val"] == pytest.approx(44.6, abs=5e-5)


def test_asterix_reports_each_pass_with_its_velocity_and_never_steps_back(run):
    _, rpm, sent = run
    records = asterix.parse(sent)
    assert (np.diff(list(map(seconds_of, records))) >= 0).all()
    for number, (*_, course, speed, _) in enumerate(turning.BOATS, 1):
        *reports, end = (r for r in records if "I161" in r and r["I161"]["Tn"]["val"] == number)
        assert end["I170"]["TRE"]["val"] == 1 and not {"I040", "I200"} & end.keys()
        for report in reports:
            assert report["I200"]["CGS"]["val"] == pytest.approx(speed / KNOT, abs=0.11)
            assert report["I200"]["CHdg"]["val"] == pytest.approx(course, abs=0.003)
        times = np.array([seconds_of(report) for report in reports])
        bearings = np.array([report["I040"]["THETA"]["val"] for report in reports])
        since_pass = (times - (bearings - turning.FIRST_AZIMUTH) / (6 * rpm)) % 2.5
        is_phased = times > 2.5
        assert is_phased.any() and (since_pass[is_phased] < 0.65).all()
        np.testing.assert_allclose(np.diff(times[is_phased]), 2.5, atol=0.21)


def test_nmea_has_the_true_course_and_knots_at_a_pace_that_a_plotter_can_use(run):
    sentences = list(map(NMEAReader.parse, exported(run[0], "nmea").splitlines(keepends=True)))
    assert [sentence.msgID for sentence in sentences] == ["TTM", "TLL"] * (len(sentences) // 2)
    for polar in sentences[::2]:
        *_, course, speed, _ = turning.BOATS[polar.targetnum - 1]
        assert (polar.targetcourse, polar.speedu) == (course, "N")
        assert polar.targetspeed == pytest.approx(speed / KNOT, abs=0.05)
        assert polar.serialize().split(b",")[7] == b"T"
    first = [s for s in sentences[1::2] if (s.targetnum, s.status) == (1, "T")]
    assert [position.time.second for position in first] == [55, 58, 1]
    assert exported(run[0], "nmea", "--interval=1").count(b"TLL,01") == 9 + 1
    refused = ("export", run[0], "--format=nmea", "--out", run[0] / "x", "--interval=nan")
    assert "--interval must be" in cli(*refused, fails=True)


def test_geojson_has_the_course_and_the_speed(run):
    features = json.loads(exported(run[0], "geojson"))["features"]
    for feature, (*_, course, speed, _) in zip(features, turning.BOATS, strict=True):
        properties = feature["properties"]
        assert (properties["course_deg"], properties["ground_speed_m_s"]) == (course, speed)
        assert set(properties["coordinateProperties"]["course_deg"]) == {course}


def test_the_period_is_measured_and_neither_jitter_nor_a_gap_makes_a_crossing():
    frames = np.r_[0:700, 1000:1500]  # The gap hides the third crossing.
    times = frames / 100
    azimuths = (10 + 120 * times + 1.5 * (-1) ** frames) % 360
    watch = NorthWatch(24.0)  # The antenna is slower than that, and takes 3 s.
    parts = np.array_split(np.arange(len(frames)), 400)
    found = [c for at in parts for c in watch.crossings(frames[at], times[at], azimuths[at])]
    assert [c.time for c in found] == pytest.approx([2.917, 5.917, 11.917, 14.917], abs=0.03)
    assert [c.turn_seconds for c in found] == pytest.approx([2.5, 3, 2.5, 3], abs=0.01)


def test_a_range_beyond_256_miles_goes_into_the_expansion_field():
    radar = {"latitude": 0, "longitude": 0, "simulated": False}
    row = ROW | {"range_m": 300 * 1852.0, "bearing_deg": 90.0, "speed_m_s": None}
    _, block = Asterix(radar, 0, 1).encode(Update(1, row))
    # By edition 1.27: I048/020 with ERR, the largest RHO, and 300 × 256 in the field's subfield 5.
    assert block.hex(" ", 1) == (
        "30 00 1a f1 13 01 02 00 01 46 50 00 21 40 ff ff 40 00 00 01 26 05 08 01 2c 00"
    )


def feature_through(*places):
    rows = [ROW | {"longitude": longitude, "latitude": latitude} for longitude, latitude in places]
    (feature,) = json.loads(json.dumps(collection(rows, False)))["features"]
    assert shapely.geometry.shape(feature["geometry"]).is_valid
    return feature


def test_geojson_is_cut_at_the_antimeridian_and_what_stays_is_a_point():
    crossing = feature_through((179.9, 10), (-179.7, 14), (179.7, 14))
    assert crossing["geometry"]["coordinates"] == [
        [[179.9, 10], [180, 11]],
        [[-180, 11], [-179.7, 14], [-180, 14]],
        [[180, 14], [179.7, 14]],
    ]
    times = crossing["properties"]["coordinateProperties"]["times"]
    assert times[1] == [None, ROW["time"], None]
    assert feature_through((180, 1), (-179.9, 1))["geometry"]["type"] == "LineString"
    for places in ([(5, 6)], [(5, 6)] * 3):
        assert feature_through(*places)["geometry"] == {"type": "Point", "coordinates": [5, 6]}
