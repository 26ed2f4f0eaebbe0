import pytest

from senseloop.tables import TableOptions, read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "log.csv"

    def read(text, time=None, columns=None, available=None, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        given = {"time": time, "columns": columns, "available": available}
        return read_table(path, **given, options=TableOptions(**options))

    return read
