"""Delimited text, as people and programs save it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support import DATA

from senseloop.engine.errors import InputError
from senseloop.tables import TableOptions, limits, read_table

NAN = np.nan


SAME_TABLE = {
    "clean": "time,a,b\n0,20.5,1\n1,1021.75,-2\n",
    "tabs": "time\ta\tb\n0\t20.5\t1\n1\t1021.75\t-2",
    "semicolons": "time;a;b\n0;20,5;1\n1;1021,75;-2\n",
    "bars": "|time|a|b|\n|---|---|---|\n|0|20.5|1|\n|1|1021.75|-2|\n",
    "aligned": "  time     a    b\n  ----  ----  ---\n  0   20.5    1\n  1  1021.75   -2\n",
    "spaces and commas": "time a b\n0 20,5 1\n1 1021,75 -2\n",
    "padded": " time , a , b \n 0 , 20.5 , 1 \n 1 , 1021.75 , -2 \n",
    "comma and tab": "time,\ta,\tb\n0,\t20.5,\t1\n1,\t1021.75,\t-2\n",
    "quoted": '"time","a","b"\n"0","20.5","1"\n"1","1,021.75","-2"\n',
    "quoted commas": 'time,a,b\n0,"20,5",1\n1,"1.021,75",-2\n',
    "grouped by spaces": "time;a;b\n0;20,5;1\n1;1\u202f021,75;−2\n",
    "grouped by apostrophes": "time;a;b\n0;20.5;1\n1;1'021.75;-2\n",
    "exponents": "time,a,b\n0,2.05D+01,+1\n1,1.02175E3,-2.\n",
    "separator line": "sep=;\ntime;a;b\n0;20.5;1\n1;1021.75;-2\n",
    "title": "Reactor 2, run 7, hot, fast\n\ntime,a,b\n0,20.5,1\n1,1021.75,-2\n",
    "dated title": "2024-01-05\ntime,a,b\n0,20.5,1\n1,1021.75,-2\n",
    "preamble": "Date:,2024-01-05\nPeriod,1\ntime,a,b\n0,20.5,1\n1,1021.75,-2\n",
    "units": "time,a,b\ns,°C,kg/h\n0,20.5,1\n1,1021.75,-2\n",
    "the unit one": "time,a,b\ns,K,1\n0,20.5,1\n1,1021.75,-2\n",
    "units above": "[s],[K],[-]\ntime,a,b\n0,20.5,1\n1,1021.75,-2\n",
    "descriptions": "time,a,b\n,Inlet,Outlet\n0,20.5,1\n1,1021.75,-2\n",
    "comments": "# 1,2,3\ntime,a,b\n0,20.5,1\n# pump on\n1,1021.75,-2\n% end\n",
    "commented header": "# a log\n# time a b\n0 20.5 1\n1 1021.75 -2\n",
    "empty rows": "\n,,\ntime,a,b\n\n0,20.5,1\n,,\n \n1,1021.75,-2\n,,\n",
    "trailing separators": "time,a,b,,\n0,20.5,1,\n1,1021.75,-2,,,\n",
    "leading separators": ",time,a,b\n,0,20.5,1\n,1,1021.75,-2\n",
    "index": ",time,a,b\n0,0,20.5,1\n1,1,1021.75,-2\n",
    "joined logs": "time,a,b\ns,K,K\n0,20.5,1\ntime,a,b\ns,K,K\n1,1021.75,-2\n",
    "time last": "a,b,time\n20.5,1,0\n1021.75,-2,1\n",
    "remarks": "time,a,note,b\n0,20.5,checked,1\n1,1021.75,run 2,-2\n",
    "remarks among tabs": "time\ta\tb\tnote\n0\t20.5\t1\tat 1 or 2\n1\t1021.75\t-2\n",
    "tabs and spaces": "time\ta b\n0\t20.5 1\n1\t1021.75 -2\n",
    "fenced": "```csv\ntime,a,b\n0,20.5,1\n1,1021.75,-2\n```\n",
    "counter": '"Title"\n"#","time","a","b","End"\n1,0,20.5,1,x\n2,1,1021.75,-2,\n',
    "counter among tabs": "#\ttime\ta\tb\n1\t0\t20.5\t1\n2\t1\t1021.75\t-2\n",
    "comment mark among tabs": "#\ttime\ta\tb\n0\t20.5\t1\n1\t1021.75\t-2\n",
    "counter above a comment": "#,time,a,b,\n# on\n1,0,20.5,1,\n2,1,1021.75,-2,\n",
    "total last": "a,b,time\n20.5,1,0\n1021.75,-2,1\n1042.25,-1,Total flow\n",
    "quoted lines": '[Data]\n"time,a,b"\n"0,20.5,1"\n"1,1021.75,-2"\n',
    "quoted lines with quotes": '"time,""a"",b";;\n"0,""20,5"",1";;\n"1,""1021,75"",-2";;\n',
    "total": "time,a,b\n0,20.5,1\n1,1021.75,-2\nTotal,1042.25,-1\nMean,521,0\n",
    "total beside the time": "n,time,a,b\nx,0,20.5,1\ny,1,1021.75,-2\nSum:,,1042.25,-1\n",
    "footer": "time,a,b\n0,20.5,1\n1,1021.75,-2\n\nEnd of export\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_form_gives_the_same_table(read, text):
    table = read(text)
    assert table.names == ("a", "b")
    assert_array_equal(table.times, [0, 1])
    assert_array_equal(table.values, [[20.5, 1], [1021.75, -2]])
    assert "021" in text.split("\n")[table.lines[1] - 1]


@pytest.mark.parametrize("cell", ["", " ", "NaN", "nan", "NA", "#N/A", "N/A", "null", "-"])
def test_missing_cells(read, cell):
    table = read(f"a,b\n{cell},1\n2,{cell}\n{cell},{cell}\n3,4\n")
    assert_array_equal(table.values[[0, 1, -1]], [[NAN, 1], [2, NAN], [3, 4]])


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("t,a,b\n0\n1,2\n2,3,4\n", {}, [[NAN, NAN], [2, NAN], [3, 4]]),
        ("t,a\n0,Bad\n1,-9999.0\n2,5\n", {"missing": ["bad", -9999]}, [[NAN], [NAN], [5]]),
        ("a,b\n1,2\nNaN,NaN\n3,4\n", {}, [[1, 2], [NAN, NAN], [3, 4]]),
        ("t,a\n0,1\n#N/A,#N/A\n", {}, [[1]]),
        ("t,a,b\n0,Bad,1\n", {"missing": "Bad"}, [[NAN, 1]]),
        ("when\ta\n2 May 2009 23:00\t1\n3 May 2009 00:00\t2\n", {}, [[1], [2]]),
        ("t,valve\n0,TRUE\n1,off\n", {}, [[1], [0]]),
        ("t;a\n0;1,234\n", {"decimal": "comma"}, [[1.234]]),
        ("t;a\n0;1,234\n", {"decimal": "point"}, [[1234]]),
        ("t;a\n0;1,234\n1;0,234\n", {}, [[1.234], [0.234]]),
        ("t;a\n0;1,234\n1;1,234,567\n", {}, [[1234], [1234567]]),
        ("t;a;b\n0;1.234;2,5\n", {"columns": ["a"]}, [[1234]]),
        ("t,a\n0,1.234\n", {}, [[1.234]]),
        ("flow rate\n20,5\n21\n", {}, [[20.5], [21]]),
        ("a,b\n20,5\n21,6\n", {}, [[20, 5], [21, 6]]),
        ("1.5 2\n3 4\n", {}, [[1.5, 2], [3, 4]]),
        ("1,5\n2,6\n", {"delimiter": ","}, [[1, 5], [2, 6]]),
        ("0,1,2\n5,6,7\n", {"header": 1}, [[5, 6, 7]]),
        ("0,1,2\n5,6,7\n", {"header": 0}, [[0, 1, 2], [5, 6, 7]]),
        ("t,a,a\n0,1,2\n", {"columns": ["column3"]}, [[2]]),
        ('t,note,a\n0,"one, two\nthree",5\n1,,6\n', {"columns": ["a"]}, [[5], [6]]),
        ('"t,a"\n"0,1"\n"1,2"\n', {}, [[1], [2]]),
        ('"Flow, kg/h"\n"0,1"\n"1,2"\n', {}, [[0.1], [1.2]]),
        ("#\tt\ta\tnote\n1\t0\t5\n2\t10\t6\n", {"columns": ["a"]}, [[5], [6]]),
        ("# results\n1 2\n2 5\n", {}, [[1, 2], [2, 5]]),
        ("tag,t,a\nP1,0,5\nP1,1,6\n", {"time": "t", "columns": ["a"]}, [[5], [6]]),
    ],
)
def test_values(read, text, options, values):
    assert_array_equal(read(text, **options).values, values)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t;a\n0;5\n1;1,234\n", {}, r":3: '1,234' in column 'a' is ambiguous.*`decimal`"),
        ("t;a\n0;1.234\n", {}, r":2: .*`decimal`"),
        ('t,a\n0,"1,234"\n', {}, r":2: .*`decimal`"),
        ("t;a\n0;1.5\n1;2,5\n", {}, r":3: .*decimal comma, but line 2"),
        ("t;a\n0;0,234\n", {"decimal": "point"}, r":2: .*no decimal point"),
        ("1,5\n2,6\n", {}, r":1: .*one number or two"),
        ("0,1,2\n5,6,7\n", {}, r":1: .*`header`"),
        (",0.5,1.5\n0,6,7\n", {}, r":1: .*`header`"),
        ("a,b\nleft,right\n1,2\n", {}, r":1: .*line 2.*`header`"),
        ("t,a\n0,Bad\n1,2\n", {}, r":2: 'Bad' .*`missing`"),
        ("t,a,b\n0,20 °C,1\n", {}, r":2: '20 °C'"),
        ("a\nBad\n1\n", {}, r":1: .*line 2.*`header`"),
        ("t,a\nO,1\n1,2\n", {}, r":2: 'O' in column 't'"),
        ("t,a\n0,1_000\n", {}, r":2: '1_000'"),
        ("t,a\n0,1\n1,50%\n", {}, r":3: '50%'"),
        ("t,a\n0,1\n1,1e999\n", {}, r":3: .*not finite"),
        ("a,b\n1,2\n#DIV/0!,3\n", {}, r":3: '#DIV/0!'"),
        ("t,a\n0,20,5\n1,21,5\n", {}, r":2: this row has 3 cells, but line 1 has 2"),
        ("t a b\n0 1 2\n1 3\n", {}, r":3: this row has 2 cells"),
        ("t,a,b\n0,21.5,2\n1,2", {}, r":3: .*cut off"),
        ("t,a\n0,1\nRun 2\n1,2\n", {}, r":3: 'Run 2' stands among the data"),
        ("t,a\n0,1\n1,3\nLater,2\n", {}, r":4: 'Later'"),
        ('t,a,note\n0,1,"hot\n1,2,\n', {"columns": ["a"]}, r":2: a quote is not closed"),
        ("t,a,a\n0,1,2\n", {}, r"2 columns are called 'a'.*column2 or column3"),
        ("t,level\n0,1\n", {"columns": ["levle"]}, r"Did you mean 'level'\?"),
        ("t,a\n", {}, "no rows of numbers"),
        ("", {}, "no rows of numbers"),
        ("t,a\n0,1\n", {"header": 9}, r":9: `header`"),
        (b"\xd0\xcf\x11\xe0\0\0", {}, "old .* workbook"),
    ],
)
def test_refusals_name_the_line_and_the_remedy(read, text, options, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(text, **options)


def test_names_match_loosely_and_come_back_as_written(read):
    table = read("TIME, Flow Rate ,T [°C],t\n0,1,2,3\n", "time", ["t", "flow rate", "T [ºC]"])
    assert table.names == ("t", "Flow Rate", "T [°C]")
    assert_array_equal(table.values, [[3, 1, 2]])


def test_a_header_may_hold_positions_or_units(read):
    assert read("t   Flow rate   T\n0   1.5         2\n").names == ("Flow rate", "T")
    assert read("time,0.0,0.5\n0,1,2\n").names == ("0.0", "0.5")
    assert read("Time (s)  T (K)\n0 300\n1 301\n", columns=["T"]).names == ("T (K)",)


def test_a_leading_temperature_is_not_time(read):
    table = read("T,C\n350,1\n340,2\n")
    assert (table.names, table.times) == (("T", "C"), None)


def test_a_missing_file_is_told_from_its_neighbours(tmp_path):
    (tmp_path / "log.csv").touch()
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'log\.csv'"):
        read_table(tmp_path / "lgo.csv")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS", "MAX_COLUMNS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="Export fewer"):
        read("a,b,c\n1,2,3\n")


def test_a_long_log_keeps_every_row_and_line(read):
    count = 100_000
    table = read("t,a\n" + "".join(f"{k},{k / 8}\n" for k in range(count)))
    assert_array_equal(table.values[:, 0], np.arange(count) / 8)
    assert_array_equal(table.lines, np.arange(count) + 2)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_infinity=False)] * 2), min_size=1, max_size=5),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_style(tmp_path_factory, rows, style, encoding):
    delimiter, mark = style
    lines = [("t", "°C", "b"), *((k + 0.5, *row) for k, row in enumerate(rows))]
    text = "\r\n".join(delimiter.join(str(c).replace(".", mark) for c in line) for line in lines)
    path = tmp_path_factory.getbasetemp() / "styled.txt"
    path.write_bytes(text.encode(encoding))
    assert_array_equal(read_table(path).values, rows)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*'\n\n\n,,;\t "#.:-/t015e', "2024-01-01", "12:30", "NaN"])))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces))
    try:
        table = read_table(path)
    except InputError as error:
        assert error.problems[0].file == str(path)
    else:
        assert table.values.shape == (len(table.lines), len(table.names))


def test_text_needs_no_heavy_library(tmp_path):
    (tmp_path / "log.csv").write_text("t,a\n0,1\n")
    script = (
        "import sys; from senseloop.blocks.tables import read_table; read_table('log.csv');"
        "assert not {'scipy', 'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_manual_lists_every_option():
    page = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
    assert [name for name in TableOptions.model_fields if f"| `{name}` |" not in page] == []


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured files in ../shared/data are absent")
def test_measured_files():
    lake = read_table(DATA / "Sparkling.wtr")
    assert lake.values.shape == (9565, 20)
    assert np.isfinite(lake.values).all(axis=1).sum() == 5822
    for name in ("nile.csv", "tclab_sine_test_5min_period.csv", "tclab_step_test.csv"):
        table = read_table(DATA / name)
        expected = np.loadtxt(DATA / name, delimiter=",", skiprows=1)
        assert_array_equal(np.column_stack([table.times, table.values]), expected)


def test_a_commented_header_tells_two_whole_numbers_from_a_decimal_comma(read):
    table = read("# saved today\n# t,a\n0,1\n1,25\n")
    assert (table.names, table.values.tolist()) == (("a",), [[1], [25]])
