"""Logs of the truth as people save them, held against a stored run with a site and a date."""

from datetime import UTC, datetime

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

import streamproc
from harness import ROOT, cli
from streamproc.model.geodesy import bearings_and_distances
from streamproc.scoring.logs import Clock, Radar, truths_of
from streamproc.scoring.tables import table_of

RUN = ROOT / "tests/released/1c61772/array"  # a target at 1,074.95 m and 100°, from 0.5 s
RANGE = 1000 + 5 * 299_792_458 / 2e7
PLACE = Geodesic.WGS84.Direct(44.62, -63.43, 100, RANGE)
LAT = PLACE["lat2"]
LON = PLACE["lon2"]
MINUTES = f"44° {60 * (LAT - 44):.7f}' N;63° {60 * (-LON - 63):.7f}' W"

LOGS = {
    "plain": f"target,seconds,range_m,bearing_deg\n1,0.5,{RANGE},100\n1,9,{RANGE},100\n",
    "unsorted, in km": f"T (s);Range [km];Azimuth\n9;{RANGE / 1e3};100\n0,5;{RANGE / 1e3};100\n",
    "a GPS logger": "time,lat,lon,bearing,distance,name\n2026-03-01T11:59:00Z,0,0,0,0,start\n"
    f"2026-03-01T12:00:00.500Z,{LAT},{LON},7,0,\n2026-03-01T12:00:01Z,,,,,\n"
    f"2026-03-01T12:00:09Z,{LAT},{LON},7,3,end\n",
    "zones": f"Time Stamp,Latitude,Longitude\n2026-03-01 08:00:00.5-04:00,{LAT},{LON}\n"
    f"2026-03-01 12:00:09 UTC,{LAT},{LON}\n",
    "a date apart": f"DATE,UTC TIME,LATITUDE,N/S,LONGITUDE,E/W\n2026/03/01,12:00:00.5,{LAT},N,"
    f"{-LON},W\n2026/03/01,12:00:09,{LAT},N,{-LON},W\n",
    "month first": f"time,lat,lng\n3/1/2026 12:00:00.5 PM,{LAT},{LON}\n"
    f"3/1/2026 1:00 PM,{LAT},{LON}\n",
    "day first, in minutes": f"Trial 3\n\ntime;lat;long\n01.03.26 12:00:00,5;{MINUTES}\n"
    f"1 Mar 2026 12:00:09;{MINUTES}\n",
    "times of day": f"id,time,lat,lon\n1,12:00:00.5,{LAT},{LON}\n2,12:00:09,{LAT},{LON}\n",
    "Unix times": f"timestamp,lat,lon\n1772366400500,{LAT},{LON}\n1772366409000,{LAT},{LON}\n",
    "a row of units": "target,t,range,bearing,speed\n-,[ms],NM,°T,kn\n"
    f"1,500,{RANGE / 1852},100,0\n1,9000,{RANGE / 1852},100,0\n",
    "units that the headings have too": "seconds,range_km,bearing_deg\ns,(km),\n"
    f"0.5,{RANGE / 1e3},100\n9,{RANGE / 1e3},100\n",
    "units of a position": "time,lat,lon\nyyyy-mm-dd hh:mm:ss UTC,degrees_north,degrees_east\n"
    f"2026-03-01 12:00:00.5,{LAT},{LON}\n2026-03-01 12:00:09,{LAT},{LON}\n",
    "serial dates": f"time;lat;lon\n46082,500005787;{LAT};{LON}\n46082,5001;{LAT};{LON}\n",
    "serial dates from 1904, among others": f"date,lat,lon\n44620.500005787,{LAT},{LON}\n"
    f"2026-03-01 12:00:09,{LAT},{LON}\n",
    "serial days and times": f"date,time,lat,lon\n46082,0.500005787,{LAT},{LON}\n"
    f"46082,0.5001,{LAT},{LON}\n",
    "seconds under time": f"time,lat,lon\n0.5,{LAT},{LON}\n46082.5,{LAT},{LON}\n",
}


def assert_as_the_source_has_it(truth):
    result = streamproc.open_run(RUN)
    (expected,) = result.score().targets.tolist()
    assert result.score(truth).targets.tolist() == [pytest.approx(expected, rel=1e-4)]


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_is_read_as_it_was_saved(tmp_path, name, encoding):
    path = tmp_path / "log.csv"
    path.write_text(LOGS[name], encoding=encoding, newline="\r\n")
    assert_as_the_source_has_it(path)


def test_a_long_run_takes_numbers_for_seconds_unless_they_fit_it_as_serial_dates_too():
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
    radar = Radar(Clock(np.array([noon]), np.zeros(1)), None, False, 45.0, span=(0, 86_400))
    (truth,) = truths_of(table_of({"time": [46090.12345, 46100], "range_m": 900}), radar)
    assert truth.seconds.tolist() == [46090.12345, 46100]
    with pytest.raises(streamproc.StreamprocError, match="could be seconds"):
        truths_of(table_of({"time": [46082.62345, 46083], "range_m": 900}), radar)


def test_a_table_in_python_serves_as_a_log():
    times = np.array(["2026-03-01T12:00:00.5", "2026-03-01T12:00:09"], "datetime64[ns]")
    assert_as_the_source_has_it({"time": times, "latitude": LAT, "longitude": LON})
    columns = [np.ones(2), [0.5, 9], [RANGE] * 2, [100] * 2]
    assert_as_the_source_has_it(np.rec.fromarrays(columns, names="target,t,range_m,bearing_deg"))


def test_a_data_frame_serves_as_a_log():
    pandas = pytest.importorskip("pandas")
    times = pandas.to_datetime(["2026-03-01T13:00:00.5+01:00", "2026-03-01T13:00:09.0+01:00"])
    assert_as_the_source_has_it(pandas.DataFrame({"lat": LAT, "lon": LON}, times.rename("time")))


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "no column named seconds"),
        ("seconds,range_m\n", "no rows"),
        ("seconds,lat\n1,44\n", "no column named longitude"),
        ("seconds,range_m\n1,1075\n2,far\n", "line 3, range_m: 'far' is not a number"),
        ("seconds,range_m\n1,1075\n,1075\n", "line 3: there is no value under seconds"),
        ("seconds,range_m\n1,1075\n1e300,1075\n", "line 3: 1e300 is too large"),
        ("seconds,range_m\n1,-5\n", "line 2: -5 m cannot be a range"),
        ("seconds,range_m\n1,\n", "no row with a position"),
        ("seconds,range_m\n1,1075\n", "only one time"),
        ("seconds,range_m\n1,1075\n1,1175\n2,1075\n", "line 3: another row has target 1"),
        ("time,range_m\n2026-13-45 12:00,1075\n", "line 2: .* is not a time"),
        ("seconds,lat,lon\n1,4437.2,-6325.8\n", "line 2: there is no place"),
        ("seconds,lat,lon\n1,44.6,63.4-\n", "line 2, lon: '63.4-' is not an angle"),
        ("t,range\ns,cables\n1,6\n", "line 2: 'cables' under range is neither .* m or km or nm"),
        ("t,range,bearing\ns,m,°M\n1,1075,100\n", "line 2: '°M' under bearing"),
        ("time,range\nUTC+1,m\n13:00:01,1075\n", "line 2: .* under time .* Give it in UTC"),
        ("time,range\nmm:ss,m\n00:01,1075\n", "line 2: 'mm:ss' under time"),
        ("t,range_m\ns,km\n1,1.075\n", "line 2: the unit 'km' is not the one"),
        ("seconds,range\nms,m\n1,1075\n", "line 2: the unit 'ms' is not the one"),
        ("seconds,range_m\ns,m\n", "units, but no rows"),
        ("time,range_m\n46082.5,1075\n46082.501,1075\n", "line 2: .* too coarse"),
        ("time,range_m\n0.500006,1075\n0.500104,1075\n", "line 2: .* could be seconds"),
        ("time,range_m\n46083.50001,1075\n46083.5001,1075\n", "in time.* 86,400"),
        ("seconds,range_m\n0,50\n9,60\n", "in range. .* 50 to 52 m, and the swath is 993 to"),
        ("time,range_m\n2026-03-01 13:00,1075\n2026-03-01 13:01,1075\n", "in time.*3,600.*UTC"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(streamproc.StreamprocError, match=cause):
        streamproc.open_run(RUN).score(tmp_path / "log.csv")


@pytest.mark.parametrize(
    "truth, cause",
    [
        ({"seconds": [0, 1], "lat": LAT, "lon": LON}, "no site"),
        ({"time": ["2026-03-01 12:00", "2026-03-01 12:01"], "range_m": 1045}, "has no date"),
        ({"seconds": [0, 1], "range_m": [1, 2, 3]}, "of one length"),
        ([1, 2], "must be the path of a CSV file"),
    ],
)
def test_a_table_that_does_not_suit_the_run_is_refused(truth, cause):
    with pytest.raises(streamproc.StreamprocError, match=cause):
        streamproc.open_run(RUN.with_name("plain")).score(truth)


def test_the_command_reads_a_log_or_names_the_missing_file(tmp_path):
    (tmp_path / "log.csv").write_text("vessel,seconds,range_m\nAda,0,1075\nADA,2,1075\n")
    said = cli("score", RUN, "--truth", tmp_path / "log.csv", "--gate", 5)
    assert said.splitlines()[1].split()[:4] == ["Ada", "1.2", "40%", "1"]
    assert "cannot be read" in cli("score", RUN, "--truth", tmp_path / "none.csv", fails=True)


@pytest.mark.parametrize("site", [(44.62, -63.43), (-78, 179.99), (0, 0), (89.9, 10)])
def test_ranges_and_bearings_agree_with_geographiclib(site):
    rng = np.random.default_rng(0)
    bearings = rng.uniform(0, 360, 50)
    metres = 10 ** rng.uniform(0, 5.7, 50)
    ends = [Geodesic.WGS84.Direct(*site, *way) for way in zip(bearings, metres, strict=True)]
    places = np.array([(end["lat2"], end["lon2"]) for end in ends])
    found_bearings, found_metres = bearings_and_distances(*site, *places.T)
    np.testing.assert_allclose(found_metres, metres, atol=1e-3)
    np.testing.assert_allclose(found_bearings, bearings, atol=1e-5)
