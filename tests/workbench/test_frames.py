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
