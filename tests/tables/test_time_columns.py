"""Files with several columns of times."""

from datetime import UTC, datetime

import pytest

from senseloop.engine.errors import InputError

DAYS = "2024-05-14,0:00:00,1\n2024-05-14,6:00:00,2\n2024-05-15,12:00:00,3\n"


@pytest.mark.parametrize("name", ["Elapsed Time", "Total Time", "Duration", "Run time"])
def test_elapsed_time_is_not_the_time_of_day(read, name):
    text = f"Date,{name},x\n{DAYS}"
    assert read(text, name, time_unit="h").times.tolist() == [0, 6, 12]
    with pytest.raises(InputError, match=f"Column '{name}' .* Set `time`"):
        read(text)


@pytest.mark.parametrize(
    ("names", "doubts"), [("Date,Time", 0), ("Sample date,Sample time", 0), ("Date,ET", 1)]
)
def test_a_time_of_day_is_joined_to_its_date(read, names, doubts):
    table = read(f"{names},x\n{DAYS}", time_unit="h")
    assert (table.times.tolist(), len(table.cautions)) == ([0, 6, 36], doubts)


def test_the_time_of_a_step_leads_to_the_total_time(read):
    text = "Step,Time,Total Time,V\nRest,0:00:00,0:00:00,1\nRest,0:00:10,0:00:10,2\n"
    with pytest.raises(InputError, match=r":4: .*Column 'Total Time' .* Set `time`"):
        read(text + "CC,0:00:01,0:00:11,3\n")


def test_the_start_of_a_query_leads_to_the_time_of_the_rows(read):
    rows = [f"2024-05-14,2024-05-15,2024-05-14T08:0{k},{k},{tag}" for tag in "ab" for k in (0, 1)]
    text = "\n".join(["_start,_stop,_time,_value,_field", *rows])
    with pytest.raises(InputError, match=r"Column '_time' .* Set `time`"):
        read(text)
    assert read(text, "_time").times.tolist() == [0, 60]


@pytest.mark.parametrize(
    "header", ["Time,A,Time,B", "t,A,t.1,B", "Time A,A,Time B,B", "A Time,A Value,B Time,B Value"]
)
def test_a_value_is_not_put_at_the_times_of_another(read, header):
    text = f"{header}\n0,1,5,11\n10,2,15,12\n20,3,,\n"
    with pytest.raises(InputError, match=r":2: column 'B.*own times.*`time`.*`columns`"):
        read(text, "column1")
    table = read(text, "column3", ["column4"])
    assert (table.times.tolist(), table.values.tolist()) == ([5, 15], [[11], [12]])
    assert not table.cautions
    assert "own times" in str(read(text, "column1", ["column4"]).cautions[0])


def test_equal_times_need_no_choice(read):
    table = read("t,A,t,B\n0,1,0,11\n10,2,10,12\n")
    assert (table.names, table.cautions) == (("A", "B"), ())
    assert read("t,u,t1,v\n0,1,20,3\n1,1,21,4\n").names == ("u", "t1", "v")


def test_unix_time_has_an_origin(read):
    text = ",a\n1715673600,1\n1715673660,2\n"
    table = read(f"timestamp{text}", time_unit="min")
    assert (table.origin, table.cautions) == (datetime(2024, 5, 14, 8, tzinfo=UTC), ())
    assert "Unix time" in str(read(f"t{text}", time_unit="min").cautions[0])
