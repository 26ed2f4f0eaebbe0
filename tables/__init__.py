"""Reads tables of measurements as people save them."""

from senseloop.tables.reader import read_table
from senseloop.tables.table import Table, TableOptions

__all__ = ["Table", "TableOptions", "read_table"]
