"""`senseloop.tables`, under the name that the manual gives."""

from senseloop.tables import Table, TableOptions, read_table

__all__ = ["Table", "TableOptions", "read_table"]
