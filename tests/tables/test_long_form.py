"""Tables with a row for each tag and time, as historians export them."""

from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column

NAN = np.nan
TAGS = ["FI-202", "TI-2", "TI-10", "Unit 1.PV"]
READINGS = st.dictionaries(
    st.tuples(st.integers(0, 6), st.sampled_from(TAGS)),
    st.floats(allow_nan=False, allow_infinity=False),
    min_size=2,
).filter(lambda found: len({tag for _, tag in found}) > 1)


@settings(max_examples=100)
@given(READINGS, st.permutations(range(3)), st.booleans(), st.sampled_from(",;\t"), st.randoms())
def test_wide_or_long_in_any_order_reads_the_same(read, readings, order, dated, mark, random):
    def stamp(time):
        return datetime(2024, 5, 14, 23, 57) + timedelta(minutes=time) if dated else time

    def text(header, rows):
        random.shuffle(rows)
        return "".join(mark.join(map(str, row)) + "\n" for row in [header, *rows])

    times = sorted({time for time, _ in readings})
    tags = [tag for tag in TAGS if any(tag == other for _, other in readings)]
    matrix = [[readings.get((time, tag), NAN) for tag in tags] for time in times]
    rows = [[stamp(time), *row] for time, row in zip(times, matrix, strict=True)]
    wide = read(text(["Time", *tags], rows), backward_times="sort", decimal="point")
    header, *rows = (
        [row[place] for place in order]
        for row in [("Tag", "Time", "Value"), *((g, stamp(t), v) for (t, g), v in readings.items())]
    )
    long = read(text(header, rows), decimal="point")
    for table in (wide, long):
        assert (table.names, table.origin) == (tuple(tags), stamp(times[0]) if dated else None)
        assert_array_equal(table.values, matrix)
        assert_array_equal(table.times, (np.array(times) - times[0]) * 60 if dated else times)
    assert_array_equal(long.sampled, ~np.isnan(matrix))


@pytest.mark.parametrize("by_tag", [False, True])
def test_a_long_export_keeps_every_row_among_comments_and_blanks(read, by_tag):
    values = np.arange(24_000).reshape(-1, 2) / 8
    pairs = [(k, j) for k in range(len(values)) for j in (0, 1)]
    rows = [f"T{j}, {k:05},{values[k, j]}" for k, j in sorted(pairs, key=lambda p: p[by_tag])]
    rows[9000:9000] = ["#T0,7,1", "", "Tag,t,Value"]
    table = read("\n".join(["Tag,t,Value", *rows, "Total,,5"]))
    assert_array_equal(table.values, values)
    assert table.lines[-1] == (12_004 if by_tag else 24_003)


@pytest.mark.parametrize(
    ("marks", "options"),
    [
        ("Good|Bad|GOOD|Uncertain (last)", {}),
        ("192|0|216|64", {}),
        ("0|-245|0|7", {"good": 0}),
        ("|Bad input||Questionable", {}),
    ],
)
def test_bad_rows_are_missing_whatever_they_hold(read, marks, options):
    rows = zip(["a,0,1", "a,1,I/O Timeout", "b,0,3", "b,1,4"], marks.split("|"), strict=True)
    table = read("tag,t,value,quality\n" + "".join(f"{r},{q}\n" for r, q in rows), **options)
    assert_array_equal(table.values, [[1, 3], [NAN, NAN]])
    assert table.sampled.all()


def test_tags_with_units_words_and_a_choice(read):
    text = "Name,t,Value,Unit\nT,0,1,K\nmode,0,AUTO,\nF,1,2,kg/h\nT,1,3,K\nmode,1,MAN,\n"
    table = read(text)
    assert (table.names, table.units) == (("F", "T"), ("kg/h", "K"))
    assert_array_equal(read(text, columns=["f"]).values, [[2]])
    assert_array_equal(read(text, columns=["T", "F"]).values, [[1, NAN], [3, 2]])


def test_numeric_tags_are_positions(read):
    text = "t;z;T (°C);O2\n0;12;8;1\n0;1,5;18;2\n1;1,50;19;3\n"
    table = read(text, tag="z")
    assert table.names == ("T@1.5", "T@12", "O2@1.5", "O2@12")
    assert (table.meshes, table.units) == ({"T": (1.5, 12), "O2": (1.5, 12)}, ("°C", "°C", "", ""))
    assert_array_equal(table.values, [[18, 8, 2, 1], [19, NAN, 3, NAN]])
    assert read(text, tag="z", columns=["O2"]).meshes == {"O2": (1.5, 12)}


def test_repeats_are_merged_within_a_tag_only(read):
    table = read("tag,t,value\na,0,1\nb,0,10\na,0,3\n", repeated_times="mean")
    assert_array_equal(table.values, [[2, 10]])


def test_each_tag_passes_the_repeated_hour_on_its_own(read):
    clock = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"{tag},2024-10-27 {time},{k}" for tag in "ab" for k, time in enumerate(clock)]
    for order in (rows, rows[::-1]):
        text = "\n".join(["tag,time,value", *order])
        table = read(text, time_zone="Europe/Berlin")
        assert_array_equal(table.times, 1800 * np.arange(6))
        assert_array_equal(table.values.T, [range(6)] * 2)
        with pytest.raises(InputError, match=r"clocks went back.*`time_zone`"):
            read(text, repeated_times="mean")


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("batch,t,c\nA,0,1\nB,0,2\nB,1,3\n", {"where": {"batch": "b"}}, [[2], [3]]),
        ("run,t,c\n01,0,1\n2,0,2\n3,1,3\n", {"where": {"run": [1, 3]}}, [[1], [3]]),
        ("lot,tag,t,value\nA,x,0,1\nB,x,0,2\nB,y,0,3\n", {"where": {"lot": "B"}}, [[2, 3]]),
        ("tag,t,value\nx,0,1\ny,0,2\n", {"where": {"tag": "y"}, "columns": ["value"]}, [[2]]),
        ("tag,t,value\nx,0,1\ny,1,2\n", {"tag": False}, [[1], [2]]),
        ("well,t,OD,pH\nA1,0,1,7\nA2,0,2,8\n", {"tag": "well"}, [[1, 2, 7, 8]]),
        ("t,phase,value\n0,fill,1\n1,fill,2\n2,heat,3\n3,heat,4\n", {}, [[1], [2], [3], [4]]),
        ("t,where,value\n0,TI-101,1\n1,FI-202,2\n", {}, [[NAN, 1], [2, NAN]]),
        ("TagId,Tag,t,Value\n7,x,0,1\n8,y,0,2\n", {}, [[1, 2]]),
        ("tag,t,value\nx,0,1\nTotal,0,2\n", {}, [[2, 1]]),
        ("tag,t,value,questionable\nx,0,1,False\ny,0,2,True\n", {}, [[1, NAN]]),
        ("t,name,result\n0,S1,1\n1,S2,2\n", {}, [[1], [2]]),
        ("t,signal,value\n0,1.5,5\n1,1.7,6\n", {}, [[1.5, 5], [1.7, 6]]),
        ("result,t,_value,_field\n,0,1,a\n,0,2,b\n", {}, [[1, 2]]),
        ("day,t,c\n2024-01-01,0,1\n2024-01-01,1,2\n", {"where": {"day": "2024-01-01"}}, [[1], [2]]),
        ("t,a,q\n0,1,Good\n1,2,Bad\n", {"quality": "q"}, [[1], [NAN]]),
    ],
)
def test_values(read, text, options, values):
    table = read(text, **options)
    assert_array_equal(table.values, values)
    assert not table.cautions


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("batch,t,c\nA,0,1\nA,1,2\nB,0,3\n", {}, r":4: .*Column 'batch'.*`tag`.*`where`"),
        ("t,z,T\n0,1,5\n0,2,6\n1,1,7\n1,2,8\n", {}, r":3: .*Column 'z'.*`tag`"),
        ("lot,tag,t,value\nA,x,0,1\nA,y,0,2\nB,x,0,3\n", {}, r":4: .*line 2.*Column 'lot'"),
        ("batch,t,c\nA,0,1\n", {"where": {"batch": "C"}}, r"no row has 'C'.*Choose from: A"),
        ("tag,t,value\nx,0,1\n,1,2\ny,2,3\n", {}, r":3: the empty cell .* no tag"),
        ("tag,t,value\nTI-1,0,1\ny,0,2\n", {"columns": ["TI1"]}, r"no tag 'TI1'.*'TI-1'"),
        ("tag,t,value,status\nx,0,1,0\ny,0,2,1\n", {}, r":2: '0' .*`good`"),
        ("tag,t,value,unit\nx,0,1,K\ny,0,1,K\nx,1,2,°C\n", {}, r":4: '°C' .*earlier unit"),
        ("tag,time,value\nx,23:00,1\nx,00:30,2\ny,23:00,1\ny,00:30,2\n", {}, r":4: .*midnight"),
        ("t,a\n0,1\n", {"value": "a"}, "Set `tag`"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,pump,x\n0,A,1\n1,B,2\n2,A,3\n3,B,4\n", {}, "'pump' alternate"),
        ("t,lot,x\n0,A,1\n0,B,2\n1,A,3\n", {"repeated_times": "mean"}, "merged. Column 'lot'"),
        ("lot,t,x\nA,0,1\nA,2,2\nB,1,3\n", {"backward_times": "sort"}, "sorted. Column 'lot'"),
        ("lot,t,x\nA,0,1\n,1,2\n", {"where": {"lot": "A"}}, ":3: the empty cell"),
    ],
)
def test_a_doubt_is_told(read, text, options, words):
    (caution,) = read(text, **options).cautions
    assert words in str(caution)


@given(st.lists(st.sampled_from(["ab", "cd", "ef", "x", "é"]), min_size=1), st.integers(1, 3))
def test_labels_give_back_the_cells(cells, scans):
    cells *= scans
    names, codes = Column("", "\n".join(cells), np.arange(len(cells))).labels
    assert (names, [names[code] for code in codes]) == (list(dict.fromkeys(cells)), cells)


CELLS = ["", "a", "b", "0", "1", "2.5", "Bad", "Total", "[x]", "#", "2024-10-27 02:30", "t"]
OPTIONS = {
    "tag": ["tag", "value", False],
    "where": [{"tag": "a"}, {"t": [0, 1]}],
    "available": ["quality", "t"],
    "columns": [["a"], ["value"], ["1"]],
    "period": [2],
    "header": [1],
    "time_zone": ["Europe/Berlin"],
    "repeated_times": ["mean", "last"],
}


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=4),
    st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in OPTIONS.items()}),
)
def test_any_rows_with_any_options_are_read_or_refused(read, rows, options):
    text = "".join(",".join(row) + "\n" for row in [["tag,t,value,quality\na,0,1,1"], *rows])
    with suppress(InputError):
        table = read(text, **options)
        assert table.values.shape == (len(table.lines), len(table.names))


def test_where_keeps_different_labels_apart(read):
    text = "lot,t,x\n1.1,0,1\n1.10,1,2\n20240514000000001,2,3\n20240514000000002,3,4\n"
    for label, values in (("1.1", [1]), ("1.10", [2]), (20240514000000002, [4])):
        assert read(text, where={"lot": label}).values[:, 0].tolist() == values
    with pytest.raises(InputError, match=r":3: '1.10' .* and '1.1' both match.*quotes"):
        read(text, where={"lot": 1.1})
    with pytest.raises(InputError, match=r"too many digits.*quotes"):
        read(text, where={"lot": 20240514000000002.0})
    assert "is taken for '1.10'" in str(read("lot,x\n1.1,1\n", where={"lot": "1.10"}).cautions[0])
    assert read(text.replace("1.10", "2"), tag="lot").values.shape == (4, 4)


@pytest.mark.parametrize("rule", ["refuse", "mean"])
@pytest.mark.parametrize("first", ["01:00", "01:30"])
def test_the_repeated_hour_is_not_merged_after_sorting(read, rule, first):
    clock = [first, "02:00", "02:00", "02:30", "02:30", "03:00"]
    rows = [f"{tag},2024-10-27 {time},{k}" for k, time in enumerate(clock) for tag in "ab"]
    text = "\n".join(["tag,time,value", *rows])
    with pytest.raises(InputError, match=r"hour that repeats.*UTC"):
        read(text, time_zone="Europe/Berlin", repeated_times=rule)
    assert "`time_zone`" in str(read(text, repeated_times="mean").cautions[0])


def test_a_single_pass_of_the_repeated_hour_is_told(read):
    text = "time,a\n2024-10-27 01:50,1\n2024-10-27 02:10,2\n2024-10-27 03:10,3\n"
    assert "The first is taken" in str(read(text, time_zone="Europe/Berlin").cautions[0])
