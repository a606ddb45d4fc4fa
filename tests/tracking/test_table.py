"""`streamproc.track` runs the tracker alone, on anyone's table of plots."""

import json

import numpy as np
import pytest

import streamproc
from streamproc import StreamprocError
from streamproc.model.rows import TRACK_COLUMNS

SCANS = 1.68 * np.arange(40)


def boat(seconds=SCANS):
    return {"seconds": seconds.copy(), "range_m": 900 - 3 * seconds}


def two_boats():
    """Give the truth of two boats that differ only in bearing, and noisy plots of them."""
    seconds = np.repeat(SCANS, 2)
    truth = boat(seconds) | {"target": np.tile([1, 2], len(SCANS))}
    truth["bearing_deg"] = np.tile([40.0, 200.0], len(SCANS))
    noise = np.random.default_rng(0).normal(size=(2, len(seconds)))
    plots = truth | {"range_m": truth["range_m"] + 2 * noise[0]}
    plots["bearing_deg"] = truth["bearing_deg"] + 0.1 * noise[1]
    return truth, plots


class Frame:
    """Has as little of a DataFrame as will do."""

    def __init__(self, columns):
        self.columns = list(columns)
        self._columns = columns

    def __getitem__(self, name):
        return self._columns[name]


def test_a_steady_boat_is_one_track_with_a_row_at_each_time():
    result = streamproc.track(boat())
    (track,) = result.summary["tracks"]
    assert isinstance(result, streamproc.Result)
    assert result.tracks.dtype.names == tuple(TRACK_COLUMNS)
    assert track["last_range_m"] == pytest.approx(900 - 3 * SCANS[-1], abs=10)
    assert set(SCANS[15:].round(3)) <= set(result.tracks["seconds"].round(3))
    assert np.isnan(result.tracks["bin"]).all()
    assert json.loads(json.dumps(result.summary, allow_nan=False))["tracks"] == [track]


def test_every_form_of_a_table_gives_the_same_tracks(tmp_path):
    columns = boat() | {"remark": ["calm"] * len(SCANS)}
    lines = [";".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
    (tmp_path / "plots.csv").write_text("\n".join(["Seconds;Range_m;remark", *lines]))
    forms = [
        np.rec.fromarrays(list(columns.values()), names=list(columns)),
        {name: list(column) for name, column in columns.items()},
        columns | {"seconds": (1000 * SCANS).round().astype("timedelta64[ms]")},
        columns | {"bearing_deg": [None] * len(SCANS), "doppler_hz": SCANS * np.nan},
        columns | {"strength_db": np.ma.masked_all(len(SCANS))},
        Frame(columns),
        tmp_path / "plots.csv",
        str(tmp_path / "plots.csv"),
    ]
    expected = streamproc.track(boat()).tracks["range_m"]
    for form in forms:
        assert streamproc.track(form).tracks["range_m"] == pytest.approx(expected, abs=0.1)


def test_bearings_tell_two_boats_apart_and_are_scored():
    truth, plots = two_boats()
    score = streamproc.track(plots).score(truth)
    assert score.targets["tracks"].tolist() == [1, 1]
    assert score.targets["held"].min() > 0.7
    assert score.false_tracks == 0


def test_the_truth_counts_only_while_there_are_plots():
    result = streamproc.track(boat())
    assert result.score(boat(np.array([-200.0, 200.0]))).targets["held"][0] > 0.7
    with pytest.raises(StreamprocError, match="does not overlap"):
        result.score(boat(np.array([100.0, 200.0])))


def test_the_detections_of_a_run_go_in_as_they_are(tmp_path):
    target = {"bin": 8, "course": [[0, -200]], "snr_db": 15, "swerling": 0}
    source = {"type": "synthetic", "seconds": 8, "n_bins": 16, "carrier": 9.39e9}
    streamproc.run({"source": source | {"targets": [target]}}, tmp_path, processes=False)
    run = streamproc.open_run(tmp_path)
    radar = {"source.carrier": 9.39e9, "source.prf": 1000, "source.range_step": 15}
    for plots in (run.detections, tmp_path / "detections.csv"):
        result = streamproc.track(plots, overrides=radar)
        assert result.score(run.tracks[["seconds", "range_m"]]).targets["held"][0] > 0.7


def test_the_real_boats_in_a_harbour_are_held(data):
    result = streamproc.track(data / "harbour/plots2.csv")
    assert result.score(data / "harbour/plots2.truth.csv").targets["held"].mean() > 0.5


@pytest.mark.parametrize("plots", [boat(), two_boats()[1], boat(SCANS[:1]), boat(SCANS[:0])])
def test_a_result_shows_itself(plots):
    result = streamproc.track(plots)
    assert f"{len(plots['seconds'])} plot" in repr(result)
    page = result._repr_html_()
    assert "<img" in page
    assert "was blind" not in page
    assert len(result.plot().axes) == 1 + ("bearing_deg" in plots)


def test_an_empty_table_gives_no_track_and_no_all_clear(tmp_path):
    (tmp_path / "plots.csv").write_text("seconds,range_m\n")
    for plots in ({"seconds": [], "range_m": []}, tmp_path / "plots.csv"):
        result = streamproc.track(plots)
        assert len(result.tracks) == len(result.summary["tracks"]) == 0
        assert "no plots" in result.summary["caveat"]
        assert result.score(boat()).targets["held"].tolist() == [0]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("seconds", np.nan, "NaN"),
        ("seconds", np.inf, "is inf"),
        ("seconds", 1.0, "out of order"),
        ("seconds", "noon", "not a number"),
        ("range_m", None, "empty"),
        ("range_m", -5, "is -5"),
        ("range_m", 1e300, r"is 1e\+300"),
        ("range_m", "far", "not a number"),
        ("range_m", [1, 2], "not a number"),
        ("bearing_deg", 1e5, "a bearing"),
        ("doppler_hz", -np.inf, "a Doppler"),
        ("strength_db", 1e30, "a strength"),
    ],
)
def test_a_wrong_value_is_refused_by_its_row(name, value, cause):
    plots = boat()
    plots[name] = list(plots.get(name, np.zeros(len(SCANS))))
    plots[name][7] = value
    with pytest.raises(StreamprocError, match=f"row 7.*{cause}") as caught:
        streamproc.track(plots)
    assert name in str(caught.value)


@pytest.mark.parametrize(
    ("plots", "message"),
    [
        ({"seconds": [1], "range": [2]}, "no column named range_m.*seconds, range"),
        ({}, "no column named seconds or range_m"),
        ({"seconds": [1, 2, 3], "range_m": [5, 6]}, "row 2: there is no value under range_m"),
        ({"seconds": [1], "range_m": [[5, 6]]}, "range_m must have one value for each plot"),
        ({"seconds": [1], "range_m": [1j]}, "row 0, range_m"),
        (np.zeros((4, 2)), "must be the path of a CSV file"),
        (None, "must be the path of a CSV file"),
        ("nowhere.csv", "nowhere.csv cannot be read"),
    ],
)
def test_what_is_no_table_of_plots_is_refused(plots, message):
    with pytest.raises(StreamprocError, match=message):
        streamproc.track(plots)


def test_an_error_in_a_file_names_its_line(tmp_path):
    (tmp_path / "plots.csv").write_text("# A trial\nseconds,range_m\n2,100\n\n1,100\n")
    with pytest.raises(StreamprocError, match=r"plots\.csv, line 5: the times are out of order"):
        streamproc.track(tmp_path / "plots.csv")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"detector.pfa": 1e-4}, "detector.pfa is not a setting"),
        ({"source.carier": 1e9}, "Did you mean source.carrier"),
        ({"tracks.false_per_day": 1}, "tracks.false_per_day is not a setting"),
        ({"tracks.false_per_hour": -1}, "tracks.false_per_hour = -1"),
        ({"tracks.enabled": False}, "nothing to run"),
        ({"source.prf": 0}, "source.prf = 0"),
        ({"source.latitude": 60}, "go together"),
        (["source.prf"], "must be a dict"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(overrides, message):
    with pytest.raises(StreamprocError, match=message):
        streamproc.track(boat(), overrides=overrides)


def test_what_goes_unused_is_told():
    plots = boat() | {"azimuth": SCANS, "doppler_hz": np.full(len(SCANS), 188.0)}
    site = {"source.latitude": 63.4, "source.longitude": 10.4}
    told = " ".join(streamproc.track(plots, overrides=site).notices)
    assert "azimuth is not used" in told
    assert "source.carrier" in told
    assert "no latitude" in told
