"""Workbooks, and the arrays of numpy and MATLAB."""

import struct
import zipfile
import zlib
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from senseloop.engine.errors import InputError
from senseloop.tables import TableOptions, limits, read_table

TIMES = np.array([0.0, 0.5, 2.0])
FIELD = np.array([[1.0, 2.0], [3.0, np.nan], [5.0, 6.0]])


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    return workbook


@pytest.fixture(params=["npz", "mat"])
def save(request, tmp_path):
    def save(**arrays):
        path = tmp_path / f"log.{request.param}"
        if request.param == "npz":
            np.savez_compressed(path, **arrays)
        else:
            savemat(path, arrays, do_compression=True)
        return path

    return save


def test_a_sheet_with_title_units_dates_and_numbers_as_text(workbook):
    rows = [
        ["Run 7"],
        [],
        [None, "Time", "T", 0.5],
        [None, None, "°C", "bar"],
        [None, datetime(2024, 1, 31, 23, 59, 30), 1.234, "20,5"],
        [None, datetime(2024, 2, 1), "#N/A", -1.5e-7],
    ]
    table = read_table(workbook(Notes=[["See the next sheet"]], Data=rows))
    assert (table.names, table.origin) == (("T", "0.5"), datetime(2024, 1, 31, 23, 59, 30))
    assert_array_equal(table.times, [0, 30])
    assert_array_equal(table.values, [[1.234, 20.5], [np.nan, -1.5e-7]])
    assert_array_equal(table.lines, [5, 6])


@pytest.mark.parametrize(
    "rows",
    [
        [["Date", "Time", "a"], [date(2024, 1, 1), time(23), 1], [date(2024, 1, 2), time(1), 2]],
        [["Time", "a"], [timedelta(hours=23), 1], [timedelta(hours=25), 2]],
    ],
)
def test_clock_times_and_durations(workbook, rows):
    assert_array_equal(read_table(workbook(Data=rows)).times, [0, 7200])


def test_two_sheets_of_data_need_a_choice(workbook):
    path = workbook(One=[["a"], [1], [2]], Two=[["a"], [3], [4]])
    with pytest.raises(InputError, match="`sheet` to one of: One, Two"):
        read_table(path)
    assert_array_equal(read_table(path, options=TableOptions(sheet="two")).values, [[3], [4]])


def test_a_formula_without_a_result_is_not_a_blank(workbook):
    with pytest.raises(InputError, match=r":3: a formula has no stored result"):
        read_table(workbook(Data=[["t", "a"], [0, 1], [1, "=B2*2"]]))


def test_a_workbook_that_unpacks_hugely_is_refused(workbook):
    path = workbook(Data=[["a"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(path)


@pytest.mark.parametrize("field", [FIELD, FIELD.T])
def test_vectors_and_matrices_follow_the_time_axis(save, field):
    table = read_table(save(u=TIMES * 2, T=field, t=TIMES, mesh=[0.0, 1.0], gain=3.0))
    assert table.names == ("u", "T.0", "T.1")
    assert_array_equal(table.times, TIMES)
    assert_array_equal(table.values, np.column_stack([TIMES * 2, FIELD]))


def test_a_list_of_names_heads_a_matrix(save):
    assert read_table(save(data=FIELD, names=["inlet", "out"])).names == ("inlet", "out")


def test_arrays_of_other_lengths_need_a_choice(save):
    path = save(X=FIELD, y=np.arange(7))
    with pytest.raises(InputError, match="`sheet`"):
        read_table(path)
    assert_array_equal(read_table(path, options=TableOptions(sheet="X")).values, FIELD)


@pytest.mark.parametrize(("vector", "message"), [([1j, 2], "complex"), ([1, np.inf], "finite")])
def test_values_must_be_real_and_finite(save, vector, message):
    with pytest.raises(InputError, match=message):
        read_table(save(a=vector))


def test_a_damaged_file_is_refused(save):
    path = save(a=np.arange(100.0))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_the_limit_applies_to_the_unpacked_size(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="the limit"):
        read_table(save(a=np.zeros(10_000)))


def test_a_matlab_variable_is_refused_by_its_declared_size(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 4_000_000_000))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM"
    (tmp_path / "big.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="the limit"):
        read_table(tmp_path / "big.mat")


def test_a_matlab_structure(tmp_path):
    savemat(tmp_path / "log.mat", {"log": {"time": TIMES, "level": TIMES + 1}})
    table = read_table(tmp_path / "log.mat", time="time", columns=["level"])
    assert_array_equal(table.values[:, 0], table.times + 1)


def test_numpy_date_times(tmp_path):
    np.savez(tmp_path / "log.npz", a=[1, 2], time=np.array(["2024-01-01", "2024-01-02"], "M8[ns]"))
    assert_array_equal(read_table(tmp_path / "log.npz").times, [0, 86400])


def test_pickled_objects_are_never_loaded(tmp_path):
    np.savez(tmp_path / "log.npz", a=np.array([{}, {}]))
    with pytest.raises(InputError, match="Python objects"):
        read_table(tmp_path / "log.npz")


def test_a_formula_matters_only_in_a_column_that_is_read(workbook):
    path = workbook(Data=[["t", "a", None, "b", "lot"], [0, 1, None, "=B2", "=1"], [1, 2]])
    assert_array_equal(read_table(path, columns=["a"]).values, [[1], [2]])
    by_lot = {"columns": ["a"], "options": TableOptions(where={"lot": 1})}
    for given in ({}, {"columns": ["b"]}, {"time": "b", "columns": ["a"]}, by_lot):
        with pytest.raises(InputError, match=":2: a formula has no stored result"):
            read_table(path, **given)


def test_a_missing_marker_matches_in_single_precision(save):
    path = save(t=TIMES, a=np.float32([1, -999.9, 3]))
    table = read_table(path, options=TableOptions(missing=(-999.9, 1e300)))
    assert_array_equal(table.values[:, 0], [1, np.nan, 3])
