"""Reads tables of measurements from text, Excel, Parquet, numpy and MATLAB files."""

from senseloop.tables.reader import read_table
from senseloop.tables.table import Table, TableOptions

__all__ = ["Table", "TableOptions", "read_table"]
