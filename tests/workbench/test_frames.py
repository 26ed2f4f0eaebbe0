"""Dates and units in results, and DataFrames in and out."""

import csv
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import refusal, run

import senseloop

pandas = pytest.importorskip("pandas")


def replay(path, **options):
    return {"blocks": {"log": {"type": "DataFile", "path": path, **options}}, "record": ["log"]}


@pytest.mark.parametrize(
    ("zone", "dates"),
    [
        (None, ["2024-03-31T01:30:00", "2024-03-31T03:30:00"]),
        ("Europe/Berlin", ["2024-03-31T00:30:00Z", "2024-03-31T01:30:00Z"]),
    ],
)
def test_a_result_keeps_dates_and_units(tmp_path, zone, dates):
    text = "time,T (°C),F\n2024-03-31 01:30,1,\n2024-03-31 03:30,2,3\n"
    (tmp_path / "log.csv").write_text(text, "utf-8")
    result = run(
        replay("log.csv", columns=["T", "F"], time_zone=zone, time_unit="h"), folder=tmp_path
    )
    result.save(tmp_path / "out", report=False)
    with (tmp_path / "out/signals.csv").open() as file:
        header, *rows = csv.reader(file)
    assert (header, rows[0][:3]) == (["time", "log.T", "log.F", "datetime"], ["0.0", "1.0", ""])
    assert [row[-1] for row in rows] == dates
    for one in (result, senseloop.open_result(tmp_path / "out")):
        assert one.origin.replace(tzinfo=None) == datetime(2024, 3, 31, 1, 30)
        assert (one.units("log"), one.summary["time_unit"]) == (("°C", ""), "h")
        frame = one.to_pandas()
        assert list(frame["datetime"]) == list(pandas.to_datetime(dates))
        assert (frame["log.T"].tolist(), frame.attrs["units"]) == ([1, 2], {"log.T": "°C"})


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_dataframe_stands_for_a_file(zone):
    index = pandas.date_range("2024-05-01", periods=3, freq="90s", tz=zone)
    wide = pandas.DataFrame(
        {"a": [0.1, 1 / 3, np.nan], "b": pandas.array([1, None, 3], "Int64")}, index
    )
    long = wide.astype(float).rename_axis("time").reset_index().melt("time")
    for frame in (wide, long):
        result = run(replay(frame))
        assert (result.origin, result.time.tolist()) == (index[0], [0, 90, 180])
        assert_array_equal(result["log"], [[0.1, 1], [1 / 3, np.nan], [np.nan, 3]])


def test_arrays_are_read_anew_and_saved_with_a_fit(tmp_path):
    table = {"t": np.arange(3.0), "y": np.array([1.0, 2, 6])}
    content = replay(table)
    content["blocks"]["path"] = {"type": "Constant", "value": 1}
    diagram = senseloop.build(content)
    table["y"][2] = 9
    assert diagram.run()["log"][2] == 6
    found = diagram.with_values({"log.path": table}).fit("path.value", match={"path": "log"})
    assert found.values == {"path.value": pytest.approx(4)}
    found.save(tmp_path / "fitted.yaml")
    assert len(list(tmp_path.glob("table-*.npz"))) == 1
    assert senseloop.load(tmp_path / "fitted.yaml").run()["log"][2] == 9
    assert "[2, 3] rows" in refusal(replay({"t": [0, 1], "y": [1, 2, 3]}))


@pytest.fixture(params=["frame", "parquet"])
def source(request, tmp_path):
    def source(frame):
        if request.param == "frame":
            return frame
        pytest.importorskip("pyarrow")
        frame.to_parquet(tmp_path / "log.parquet")
        return str(tmp_path / "log.parquet")

    return source


def test_durations_ignore_the_unit_in_their_name(source):
    hours = pandas.to_timedelta([1, 2, 3], "h")
    frame = pandas.DataFrame({"Time (min)": hours, "age (d)": hours})
    result = run(replay(source(frame), time_unit="h"))
    assert (result.time.tolist(), result.units("log")) == ([1, 2, 3], ("s",))


@pytest.mark.parametrize(
    ("index", "days"),
    [
        (pandas.RangeIndex(2, 8, 2, name="time"), [2, 4, 6]),
        (pandas.to_timedelta([1, 2, 4], "D"), [1, 2, 4]),
        (pandas.Index([0.5, 1, 2]), [0.5, 1, 2]),
        (pandas.period_range("2024-01", periods=3, freq="Q"), [0, 91, 182]),
        (pandas.period_range("2024-01-01", periods=3, freq="12h", name="time"), [0, 0.5, 1]),
    ],
)
def test_an_index_gives_the_times(source, index, days):
    result = run(replay(source(pandas.DataFrame({"a": [1, 2, 3]}, index)), time_unit="d"))
    assert (result.time.tolist(), result["log"].tolist()) == (days, [1, 2, 3])


@pytest.mark.parametrize(
    ("labels", "label"),
    [
        (np.float32([0.2, 0.1, 0.1, 0.2]), 0.1),
        (np.float32([0.2, 0.1, 0.1, 0.2]), np.float32(0.1)),
        (10**17 + np.array([2, 1, 1, 2]), np.int64(10**17 + 1)),
        (pandas.array([10**17 + 2, 10**17 + 1, 10**17 + 1, None], "Int64"), 10**17 + 1),
    ],
)
@pytest.mark.filterwarnings("ignore:.*matches no `where`")
def test_numbers_match_as_they_are_stored(source, labels, label):
    frame = pandas.DataFrame({"t": range(4), "d": labels, "a": np.float32([1, 2, -999.9, 4])})
    result = run(replay(source(frame), where={"d": label}, missing=[-999.9]))
    assert_array_equal(result["log"], [2, np.nan])


def test_experiments_on_dataframes_are_numbered():
    frames = [pandas.DataFrame({"t": [0, 1], "y": [y - 1, y + 1]}) for y in (2, 5)]
    content = replay(frames[0])
    content["blocks"]["c"] = {"type": "Constant", "value": 1}
    found = senseloop.build(content).fit(
        [], match={"c": "log"}, each={"log.path": frames}, vary_each="c.value"
    )
    assert found.values == pytest.approx({"c.value[1]": 2, "c.value[2]": 5})
