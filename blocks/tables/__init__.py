"""Reads tables of measurements as people save them."""

from senseloop.blocks.tables.reader import read_table
from senseloop.blocks.tables.table import Table, TableOptions

__all__ = ["Table", "TableOptions", "read_table"]
