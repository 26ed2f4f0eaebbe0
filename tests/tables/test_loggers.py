"""The habits of loggers and instruments: counters, sections, units, and formats of their own."""

import sys
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from senseloop.engine.errors import InputError
from senseloop.tables import read_table

NAN = np.nan


@pytest.mark.parametrize("mark", ",;\t")
@pytest.mark.parametrize("tail", ["", "|"])
@pytest.mark.parametrize("options", [{}, {"header": 2}])
def test_a_column_named_with_a_hash_shifts_no_name(read, mark, tail, options):
    text = '"Plot: shed"\n#|"Date Time, GMT+01:00"|"Temp, °C (S/N: 1)"|"RH, %"|End Of File\n'
    text += f"1|06/21/23 01:00 PM|20.5|61.0{tail}\n2|06/21/23 01:10 PM|20.7|62.0{tail}\n"
    table = read(text.replace("|", mark), columns=["RH", "Temp"], **options)
    assert_array_equal(table.values, [[61, 20.5], [62, 20.7]])
    assert (table.units, table.times.tolist()) == (("%", "°C"), [0, 600])


@pytest.mark.parametrize("between", ["\n[Two]\n", "[Two]\n", "\n", "", "\nVessel 2\nBy;Ann;Lee\n"])
@pytest.mark.parametrize("second", ["time;b;c;d\n0;5;6;7\n1;8;9;10\n", "time;b\n0;5\n1;8\n"])
def test_a_table_ends_where_the_next_starts(read, between, second):
    text = f"[One]\ntime;a\ns;K\n0;1\n1;2\n{between}{second}\n[Setups]\nCount\n2\n"
    line = 6 + between.count("\n")
    assert_array_equal(read(text, header=2).values, [[1], [2]])
    assert_array_equal(read(text, header=line, columns=["b"]).values, [[5], [8]])
    with pytest.raises(InputError, match="`header`"):
        read(text)


def test_sections_with_the_same_names_are_not_joined(read):
    text = "[One]\nt,a\n0,1\n[Two]\nt,a\n1,2\n"
    assert [read(text, header=line).values.tolist() for line in (2, 5)] == [[[1]], [[2]]]


@pytest.mark.parametrize("row", ["Total,3", "[pump on]", "Restart"])
def test_words_among_the_data_end_no_table_in_silence(read, row):
    with pytest.raises(InputError, match=r":4: .* stands among the data"):
        read(f"t,a\n0,1\n1,2\n{row}\n2,3\n", header=1)


@pytest.mark.parametrize(
    ("header", "unit", "second"),
    [
        ("Time (min),a", "s", 90),
        ("time_ms,a", "s", 0.0015),
        ("Time in minutes since feed,a", "s", 90),
        ("hours,a", "min", 90),
        ("t,a\nh,K", "d", 0.0625),
        ("t,a", "h", 1.5),
        ("Time [min],a", None, 1.5),
    ],
)
def test_a_unit_of_time_in_the_header_is_converted_on_request(read, header, unit, second):
    table = read(f"{header}\n0,1\n1.5,2\n", "column1", **({"time_unit": unit} if unit else {}))
    assert (table.times[1], table.time_unit) == (pytest.approx(second, 1e-15), unit or "min")


def test_a_unit_that_cannot_be_converted_is_refused(read):
    with pytest.raises(InputError, match="from 'years' to d"):
        read("Time (years),a\n0,1\n", time_unit="d")


def test_a_newest_first_log_over_the_clock_change(read):
    clock = ["03:00", "02:40", "02:10", "02:45", "02:05", "01:30"]
    text = "time,a\n" + "".join(f"2024-10-27 {time},{k}\n" for k, time in enumerate(clock))
    table = read(text, time_zone="Europe/Berlin", backward_times="sort", time_unit="min")
    assert_array_equal(table.times, [0, 35, 75, 100, 130, 150])
    assert_array_equal(table.values[:, 0], range(6)[::-1])
    with pytest.raises(InputError, match=r"clocks went back.*`time_zone`"):
        read(text, backward_times="sort")


def test_of_two_columns_of_times_the_one_taken_is_named(read):
    text = "Test_Time,DateTime,V\n0,1700000000,3\n10,1700000010,4\n"
    assert "from column 'DateTime', and not from 'Test_Time'" in str(read(text).cautions[0])
    assert not read(text, time="Test_Time").cautions
    assert not read("t,residence time\n0,5\n1,4\n2,5\n").cautions


def test_a_period_gives_the_times(read):
    table = read("lot,u\nA,1\nB,2\nC,3\nD,4\nTotal,10\n", period="1/10")
    assert (table.times.tolist(), table.values.sum()) == ([0, 0.1, 0.2, 0.3], 10)
    assert ":4: this line has no data" in str(read("u\n1\n2\n\n4\n", period=1).cautions[0])
    with pytest.raises(InputError, match="has times, in column 't'"):
        read("t,u\n0,1\n", period=1)


def test_when_rows_became_known_counts_from_the_same_origin(read):
    text = "reported,sampled,c\n01/03/2024 08:00,01/02/2024 10:00,1\n,01/02/2024 11:00,\n"
    text += "01/13/2024 09:00,01/02/2024 09:00,2\n"
    table = read(text, available="reported", time_unit="h")
    assert (table.times.tolist(), table.origin) == ([0, 1, 2], datetime(2024, 1, 2, 9))
    assert_array_equal(table.available[:2, 0], [264, 23])
    for cell, message in (("", "does not say when"), ("1", "is before the row's time")):
        with pytest.raises(InputError, match=f":3: .*{message}"):
            read(f"t,known,c\n0,1,5\n2,{cell},6\n", available="known")


def lvm(*segments, mark="."):
    head = f"LabVIEW Measurement|\nDecimal_Separator|{mark}\nDate|2024/05/14\n***End_of_Header***\n"
    facts = "|\nChannels|2\nDate|{0}2024/05/14|{0}2024/05/14\nTime|{0}{1}|{0}{1}\n"
    facts += "Y_Unit_Label|m|{0}V\nX0|0|{0}0\nDelta_X|0.5|{0}0.25\n***End_of_Header***\n"
    text = ""
    for began, rows in segments:
        gap = "|" * (rows.count("X_Value") > 1)
        text += (
            facts.format(gap, began).replace("Date||", "Date|").replace("Time||", "Time|") + rows
        )
    return (head + text.replace(".", mark)).replace("|", "\t")


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    "rows",
    [
        "X_Value|a|b|Comment\n|1.125|3|hot\n|2|4\n",
        "X_Value|a|X_Value|b|Comment\n0|1.125|0|3\n0.5|2|0.25|4\n",
    ],
)
def test_labview_channels_have_their_own_times(read, mark, rows):
    table = read(lvm(("08:00:01.5", rows), ("08:00:11.5", rows), mark=mark))
    assert (table.names, table.units) == (("a", "b"), ("m", "V"))
    assert table.origin == datetime(2024, 5, 14, 8, 0, 1, 500_000)
    assert_allclose(table.times, [0, 0.25, 0.5, 10, 10.25, 10.5])
    assert_array_equal(table.values, [[1.125, 3], [NAN, 4], [2, NAN]] * 2)


@pytest.mark.parametrize(
    ("stored", "values"),
    [
        ("<v />", None),
        ("<v>0</v>", None),
        ("<v>7</v>", [1, 2, 7]),
    ],
)
def test_rows_of_formulas_do_not_vanish(tmp_path, stored, values):
    book = openpyxl.Workbook()
    for row in (["=1+1"], ["t", "a"], [0, 1], [1, 2], ["=A4+1", "=B4"], ["Total", "=SUM(B:B)"]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    path = tmp_path / "log.xlsx"
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            new.writestr(name, text.replace("<v />", stored))
    if values:
        assert read_table(path).values[:, 0].tolist() == values
    else:
        with pytest.raises(InputError, match=":5: a formula has no stored result"):
            read_table(path)


def test_parquet(tmp_path, monkeypatch):
    pandas, path = pytest.importorskip("pandas"), tmp_path / "log.parquet"
    pytest.importorskip("pyarrow")
    times = pandas.to_datetime(["2024-05-14 08:00:00.0", "2024-05-14 08:00:00.5"] * 2, utc=True)
    tags = pandas.Categorical(["a", "a", "b", "b"])
    frame = pandas.DataFrame({"tag": tags, "time": times, "value": [1, None, 3, 4]}, [9, 7, 8, 1])
    frame.to_parquet(path)
    table = read_table(path)
    assert (table.names, table.origin) == (("a", "b"), datetime(2024, 5, 14, 8, tzinfo=UTC))
    assert_array_equal(np.column_stack([table.times, table.values]), [[0, 1, 3], [0.5, NAN, 4]])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"senseloop\[parquet\]"):
        read_table(path)


@pytest.mark.parametrize("tail", ["Total,6\nAverage,2\n", "\nMean,2\nStd. dev.,1\nMax,3\n"])
@pytest.mark.parametrize("rows", ["lot,u\nA,1\nB,2\nC,3\n", "#,u\n1,1\n2,2\n3,3\n"])
@pytest.mark.parametrize("mark", ",\t")
def test_summary_rows_and_row_numbers_are_no_samples(read, rows, tail, mark):
    table = read((rows + tail).replace(",", mark), period=1)
    assert (table.names, table.values.tolist(), table.cautions) == (("u",), [[1], [2], [3]], ())


def test_a_summary_among_the_samples_is_told(read):
    table = read("lot,u\nA,1\nSubtotal,1\nB,2\n", period=1)
    assert ":3: 'Subtotal'" in str(table.cautions[0])


def test_labview_keeps_the_order_of_channels_and_the_time_of_empty_rows(read):
    table = read(lvm(("08:00:00", "X_Value|z|a|Comment\n|1|4\n||\n|3|6\n")), columns=["z"])
    assert_array_equal(np.column_stack([table.times, table.values]), [[0, 1], [0.5, NAN], [1, 3]])
    assert read(lvm(("08:00:00", "X_Value|z|a\n|1|4\n"))).names == ("z", "a")


@pytest.mark.parametrize("written", [False, True])
def test_labview_absolute_times_count_from_the_start(read, written):
    text = "LabVIEW Measurement|\nTime_Pref|Absolute\n"
    for second in (0, 10):
        start = 3798518400 + second
        text += f"|\nChannels|1\nDate|2024/05/14\nTime|10:00:{second:02}\nX0|{start}\n"
        text += "Delta_X|0.1\nX_Value|a\n"
        text += "".join(f"{start + k / 10 if written else ''}|{k}\n" for k in (0, 1))
    table = read(text.replace("|", "\t"))
    assert (table.times.tolist(), table.origin) == ([0, 0.1, 10, 10.1], datetime(2024, 5, 14, 10))


def test_a_labview_channel_must_keep_its_unit(read):
    rows = "X_Value|a|b\n|1|2\n"
    text = lvm(("08:00:00", rows), ("08:00:10", rows)).replace("\tm\t", "\tmm\t", 1)
    with pytest.raises(InputError, match=r"'m' .*earlier unit"):
        read(text)
