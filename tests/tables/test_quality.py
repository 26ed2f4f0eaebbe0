"""Columns that mark bad readings."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

NAN = np.nan


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Status", "Good", "Bad"),
        ("Flag", "Good", "Uncertain"),
        ("Good", "True", "False"),
        ("Is Valid", "1", "0"),
        ("Bad", "no", "yes"),
        ("Quality", "192", "0"),
        ("Value Quality", "Good", "Bad"),
    ],
)
def test_a_bad_reading_is_missing_in_long_form_and_with_one_tag(read, name, good, bad):
    long = read(f"Tag,t,Value,{name}\na,0,80,{good}\nb,0,3,{good}\na,1,0,{bad}\nb,1,4,{good}\n")
    assert_array_equal(long.values, [[80, 3], [NAN, 4]])
    text = f"t,Value,{name}\n0,80,{good}\n1,I/O Timeout,{bad}\n2,81,{good}\n"
    for table in (read(text), read(text, columns=["Value"])):
        assert_array_equal(table.values[:, 0], [80, NAN, 81])
        assert not table.cautions + long.cautions


def test_a_quality_belongs_to_the_column_that_it_names(read):
    table = read("t,A,A Quality,B,B.Status\n0,1,Good,5,Bad\n1,0,Bad,6,Good\n")
    assert_array_equal(table.values, [[1, NAN], [NAN, 6]])


def test_the_good_entries_of_one_tag_may_be_listed(read):
    table = read("t,Value,Status\n0,1,A\n1,2,X\n", good="A")
    assert_array_equal(table.values, [[1], [NAN]])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("Tag,t,Value,Quality\na,0,1,0\nb,0,2,0\n", 2),
        ("Tag,t,Value,Flag\na,0,1,\nb,0,2,E\n", 3),
        ("Tag,t,Value,Check\na,0,1,Good\nb,0,2,Bad\n", 3),
        ("t,A,B,Quality\n0,1,2,Good\n1,3,4,Bad\n", 3),
        ("t,Value,Quality\n0,1,0\n1,3,0\n", 2),
        ("t,T,Status\n0,1,OK\n1,3,Fault\n", 3),
    ],
)
def test_a_doubtful_quality_is_told(read, text, line):
    table = read(text)
    (caution,) = table.cautions
    assert f":{line}: " in str(caution)
    assert not np.isnan(table.values).any()
    assert not read(text, quality=False).cautions


@pytest.mark.parametrize(
    "text",
    [
        "t,T,Quality\n0,1,0.9\n1,3,0\n",
        "t,T,Status\n0,1,0\n1,3,1\n",
        "t,T,Air quality\n0,1,192\n1,3,20\n",
        "t,T,Status\n0,1,Running\n1,3,Stopped\n",
        "Tag,t,Value,Status\na,0,1,0\nb,0,2,0\n",
    ],
)
def test_other_data_are_no_quality(read, text):
    table = read(text)
    assert not (table.cautions or np.isnan(table.values).any())
