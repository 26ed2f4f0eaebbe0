"""The time column: its spellings, its ambiguities and its order."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from senseloop.blocks.tables import TableOptions, read_table
from senseloop.engine.errors import InputError


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "log.csv"

    def log(stamps, name="when", **options):
        rows = [f"{stamp};{row}" for row, stamp in enumerate(stamps.split("|"))]
        path.write_text("\n".join([f"{name};a", *rows]), encoding="utf-8")
        return read_table(path, options=TableOptions(**options))

    return log


FORMATS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%dT%H%M%S",
    "%Y-%m-%d_%H-%M-%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%A, %B %d, %Y %I:%M:%S %p",
    "%a %b %d %H:%M:%S %Y",
    "%H:%M:%S %d %B %Y",
]


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.sampled_from(FORMATS),
    st.lists(st.integers(1, 10**9), min_size=1, max_size=6, unique=True).map(sorted),
)
def test_date_times_agree_with_the_standard_library(log, form, seconds):
    start = datetime(1999, 12, 31, 23, 59)
    stamps = [(start + timedelta(seconds=s)).strftime(form) for s in [0, *seconds]]
    table = log("|".join(stamps))
    assert_array_equal(table.times, [0, *seconds])
    assert table.origin == start


@pytest.mark.parametrize(
    ("stamps", "options", "times"),
    [
        ("2024-03-31T01:59:00+01:00|2024-03-31T03:00:00+0200", {}, [0, 60]),
        ("2024-01-01 00:00Z|2023-12-31 19:01 -05:00", {}, [0, 60]),
        ("2024-10-27 02:59 CEST|2024-10-27 02:00 CET", {}, [0, 60]),
        ("2024-01-01 00:00:00,25|2024-01-01 00:00:01.123456789", {}, [0, 0.873456]),
        ("1/31/2024 11:59 PM|2/1/2024|2/1/2024 12:01\u202fa.m.", {}, [0, 60, 120]),
        ("31/03/24 23:00|01/04/24 00:00", {}, [0, 3600]),
        ("24/03/30|24/03/31", {"time_unit": "d"}, [0, 1]),
        ("01/02/2024|01/03/2024", {"date_order": "dmy", "time_unit": "d"}, [0, 29]),
        ("01/02/2024|01/03/2024", {"date_order": "mdy", "time_unit": "h"}, [0, 24]),
        ("31. März 2024|1. Mai 2024", {"time_unit": "d"}, [0, 31]),
        ("2024-01|2024-02", {"time_unit": "d"}, [0, 31]),
        ("20240131|20240201", {"name": "date"}, [0, 86400]),
        ("1700000000|1700000060", {"name": "time", "time_unit": "s"}, [1700000000, 1700000060]),
        ("1700000000|1700000060", {"name": "time"}, [1700000000, 1700000060]),
        ("1700000000|1700000060", {"name": "time", "time_unit": "min"}, [0, 1]),
        ("1700000000000|1700000000500", {"name": "timestamp", "time_unit": "s"}, [0, 0.5]),
        ("1700000000|1700001000", {"name": "time (ms)", "time_unit": "s"}, [1700000, 1700001]),
        ("45381.5|45382", {"name": "Date"}, [0, 43200]),
        ("45381.9993055556|45382", {"name": "time"}, [0, 60]),
        ("45381.5|45382", {"name": "time"}, [45381.5, 45382]),
        ("9:59|10:00", {}, [0, 60]),
        ("23:59:30|00:00:30", {"time_unit": "min"}, [0, 1]),
        ("00:00:30|00:00:00|23:59:30", {"backward_times": "sort"}, [0, 30, 60]),
        ("23:00:00|47:00:00", {"time_unit": "h"}, [0, 24]),
        ("0 days 23:00:00|1 days 01:00:00", {"time_unit": "h"}, [0, 2]),
        ("00:59.5|01:00.0", {}, [0, 0.5]),
        ("00:30|01:00", {"name": "Time (mm:ss)"}, [0, 30]),
        ("2024-01-31;23:59|2024-02-02;00:00", {"name": "Date;Time"}, [0, 86460]),
        (
            "2024-10-27 01:00|2024-10-27 02:00|2024-10-27 02:00|2024-10-27 03:00",
            {"time_zone": "Europe/Berlin", "time_unit": "h"},
            [0, 1, 2, 3],
        ),
        ("2024-03-31 01:59|2024-03-31 03:00", {"time_zone": "Europe/Berlin"}, [0, 60]),
        (
            "2024-10-27 02:00|2024-10-27 02:30|2024-10-27 02:00|2024-10-27 02:30|2024-10-27 03:00",
            {"time_zone": "Europe/Berlin", "time_unit": "min"},
            [0, 30, 60, 90, 120],
        ),
    ],
)
def test_spellings(log, stamps, options, times):
    assert_array_equal(log(stamps, **options).times, times)


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ("01/02/2024|01/03/2024", r":3: .*ambiguous.*`date_order` to dmy or mdy"),
        ("13/02/2024|02/14/2024", r":3: .*not a date in the order dmy"),
        ("2023-02-28|2023-02-29", r":3: '2023-02-29' .*not a date"),
        ("2024-01-01 10:00|2024-01-01 25:00", r":3: .*not a time of day"),
        ("2024-01-01 10:00Z|2024-01-01 11:00", r":3: .*no time zone"),
        ("2024-01-01 10:00|11:00", r":3: .*no date"),
        ("2024-01-01|soon", r":3: 'soon' .*not a date or time"),
        ("00:30|45:00", r":3: .*\(mm:ss\)"),
        ("0||2", r":3: the empty cell .*no time"),
        ("0|2|1", r":4: .*earlier than line 3.*`backward_times`"),
        ("10:00|09:00", r":3: .*`backward_times`"),
        ("0|1|1", r":4: .*time of line 3.*`repeated_times`"),
    ],
)
def test_refusals(log, stamps, message):
    with pytest.raises(InputError, match=message):
        log(stamps, name="time")


def test_the_origin_is_given_only_when_certain(log):
    assert log("2024-01-01T01:00+01:00").origin == datetime(2024, 1, 1, tzinfo=UTC)
    one_day = log("01/02/2024 10:00|01/02/2024 10:01")
    assert_array_equal(one_day.times, [0, 60])
    assert one_day.origin is None


@pytest.mark.parametrize(
    ("rule", "values", "lines"),
    [("first", [1, 0], [3, 2]), ("last", [1, 3], [3, 5]), ("mean", [1, 5 / 3], [3, 2])],
)
def test_rows_are_sorted_and_merged_on_request(log, rule, values, lines):
    table = log("7|5|7|7", name="t", backward_times="sort", repeated_times=rule)
    assert_array_equal(table.times, [5, 7])
    assert_array_equal(table.values[:, 0], values)
    assert_array_equal(table.lines, lines)


def test_a_mean_leaves_out_missing_values(tmp_path):
    (tmp_path / "log.csv").write_text("t,a,b\n0,,\n0,4,\n")
    table = read_table(tmp_path / "log.csv", options=TableOptions(repeated_times="mean"))
    assert_array_equal(table.values, [[4, np.nan]])


@pytest.mark.parametrize("header", ["timestamp a", "Date Time a"])
def test_date_times_among_spaces(tmp_path, header):
    (tmp_path / "log.txt").write_text(f"{header}\n2024-01-01 11:59 PM 5\n2024-01-02 12:00 AM 6\n")
    table = read_table(tmp_path / "log.txt")
    assert (table.names, table.times.tolist()) == (("a",), [0, 60])
