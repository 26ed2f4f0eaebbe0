import warnings

import numpy as np
import pytest
from support import refusal, run

from senseloop.blocks.sources import data_file
from senseloop.engine.errors import InputWarning

LOG = "t,Flow [kg/h],level\n10,1,\n11.5,3,4\n12,5,\n14,7,8\n"


def replay(folder, text=LOG, simulation=None, **options):
    (folder / "log.csv").write_text(text, "utf-8")
    blocks = {"data": {"type": "DataFile", "path": "log.csv", **options}}
    return run({"blocks": blocks, "simulation": simulation}, folder=folder)


def test_the_run_spans_the_file_and_records_its_rows(tmp_path):
    result = replay(tmp_path)
    assert result.time.tolist() == [10, 11.5, 12, 14]
    assert result.channels("data") == ("Flow [kg/h]", "level")
    np.testing.assert_array_equal(result["data.level"], [np.nan, 4, np.nan, 8])


@pytest.mark.parametrize(
    ("interpolation", "expected"),
    [("hold", [1, 1, 1, 5, 5, 7, 7]), ("linear", [1, 1, 7 / 3, 5, 6, 7, 7])],
)
def test_between_rows_and_outside_them(tmp_path, interpolation, expected):
    span = {"start": 9, "stop": 15, "output_period": 1}
    result = replay(tmp_path, simulation=span, columns="flow", interpolation=interpolation)
    assert result.channels("data") == ("flow",)
    np.testing.assert_allclose(result["data"], expected)


@pytest.mark.parametrize(("interpolation", "third"), [("hold", 4), ("linear", 4.8)])
def test_filled_gaps_are_no_measurements(tmp_path, interpolation, third):
    result = replay(tmp_path, gaps="fill", interpolation=interpolation)
    np.testing.assert_allclose(result["data.level"], [4, 4, third, 8])
    flow, level = result._series("data").signal.clocks
    assert (flow.instants.tolist(), level.instants.tolist()) == ([10, 11.5, 12, 14], [11.5, 14])


def test_a_unit_in_full_width_brackets_may_be_left_out(tmp_path):
    text = "t,Power \uff08%\uff09\n0,1\n1,2\n"
    assert replay(tmp_path, text, columns=["Power"])["data"].tolist() == [1, 2]


def test_an_origin_aligns_files_that_begin_at_different_times(tmp_path):
    text = "time,x\n2024-05-01 10:00,1\n2024-05-01 10:30,2\n"
    assert replay(tmp_path, text, origin="2024-05-01 08:00", time_unit="h").time.tolist() == [
        2,
        2.5,
    ]


def test_files_that_count_from_different_moments_are_pointed_out(tmp_path):
    blocks = {}
    for name, hour in (("early", 10), ("late", 11)):
        (tmp_path / name).write_text(f"time,101\n2024-05-01 {hour}:00,1\n2024-05-01 12:00,2\n")
        blocks[name] = {"type": "DataFile", "path": name, "columns": 101}
    with pytest.warns(InputWarning, match="'late'.*`origin: 2024-05-01 10:00:00`"):
        assert run({"blocks": blocks}, folder=tmp_path).time.tolist() == [0, 3600, 7200]
    blocks["late"]["origin"] = "2024-05-01 10:00:00"
    with warnings.catch_warnings(action="error"):
        assert run({"blocks": blocks}, folder=tmp_path)["late"].tolist() == [1, 1, 2]


def test_a_file_is_parsed_once_for_each_content(tmp_path, monkeypatch):
    calls, read = [], data_file.read_table
    monkeypatch.setattr(data_file, "read_table", lambda *a, **k: calls.append(1) or read(*a, **k))
    lasts = [replay(tmp_path, f"t,once\n0,1\n1,{last}\n")["data"][-1] for last in (2, 2, 3)]
    assert (lasts, len(calls)) == ([2, 2, 3], 2)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LOG, "columns: [levle]", "Did you mean 'level'"),
        ("a,b\n1,2\n3,4\n", "", "Set `time` to one of: a, b."),
        ("t,x\n0,1\n0,2\n", "", "log.csv:3"),
        ("t,x,y\n0,1,\n1,2,\n", "gaps: fill, columns: [x, y]", "'y' has no value"),
        (LOG, "origin: 2024-05-01", "no dates"),
        ("t,x\n2024-05-01T10:00Z,1\n", "origin: 2024-05-01", "has a zone"),
    ],
)
def test_refusals(tmp_path, text, options, words):
    (tmp_path / "log.csv").write_text(text)
    diagram = f"blocks:\n  data: {{type: DataFile, path: log.csv, {options}}}"
    assert words in refusal(diagram, folder=tmp_path)


TAGS = "tag,t,value,quality\na,0,1,Good\nb,1,10,Good\na,2,9,Bad\nb,3,30,Good\na,4,5,Good\n"


@pytest.mark.parametrize(
    ("options", "a", "b"),
    [
        ({}, [1, 1, np.nan, np.nan, 5], [10, 10, 10, 30, 30]),
        ({"gaps": "fill"}, [1, 1, 1, 1, 5], [10, 10, 10, 30, 30]),
        ({"interpolation": "linear"}, [1, np.nan, np.nan, np.nan, 5], [10, 10, 20, 30, 30]),
        ({"gaps": "fill", "interpolation": "linear"}, [1, 2, 3, 4, 5], [10, 10, 20, 30, 30]),
    ],
)
def test_each_tag_has_its_own_instants(tmp_path, options, a, b):
    result = replay(tmp_path, TAGS, {"output_period": 1}, **options)
    np.testing.assert_allclose(result["data"].T, [a, b])
    assert result._series("data").signal.clocks[1].instants.tolist() == [1, 3]


def test_a_result_is_put_out_when_it_is_available(tmp_path):
    text = "sampled,reported,c\n0,3,10\n2,9,14\n4,5,18\n6,9,20\n"
    result = replay(tmp_path, text, time="sampled", available="reported")
    whole = result.time == result.time.round()
    assert result.time[whole].tolist() == [0, 2, 3, 4, 5, 6, 9]
    np.testing.assert_array_equal(result["data"][whole], [np.nan, np.nan, 10, 10, 18, 18, 20])
    arrived, taken = result._series("data").signal.readings[0].every
    np.testing.assert_allclose([arrived, taken], [[3, 5, 9, 9], [0, 4, 2, 6]], rtol=1e-13)
    assert result["data"][result.time == arrived[2]] == [14]


def test_a_run_that_meets_no_row_says_so(tmp_path):
    with pytest.warns(InputWarning, match="meets no row of log.csv.*column 't' go from 10 to 14"):
        replay(tmp_path, simulation={"stop": 5})


def test_a_time_unit_that_is_given_differs_from_the_default(tmp_path):
    text = "Time (min),x\n0,1\n1,2\n"
    assert [replay(tmp_path, text, **o).time[-1] for o in ({}, {"time_unit": "s"})] == [1, 60]


def test_files_that_count_in_different_units_are_pointed_out(tmp_path):
    blocks = {}
    for name, unit in (("fast", "s"), ("slow", "min")):
        (tmp_path / name).write_text(f"Time ({unit}),x\n0,1\n1,2\n")
        blocks[name] = {"type": "DataFile", "path": name}
    with pytest.warns(InputWarning, match="'fast' in s, but 'slow' in min"):
        run({"blocks": blocks}, folder=tmp_path)
