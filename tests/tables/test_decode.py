"""Bytes to text."""

import pytest

from senseloop.engine.errors import InputError
from senseloop.engine.text import decode

TEXT = "Zeit;T °C;€\n0;1\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_or_without_a_mark(encoding, mark):
    assert decode((mark + TEXT).encode(encoding), "f") == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_windows_code_page_and_line_ends(end):
    assert decode(TEXT.replace("\n", end).encode("cp1252") + b"\x1a", "f") == TEXT


def test_a_named_encoding_yields_only_to_a_mark():
    assert decode("Время".encode("cp1251"), "f", "cp1251") == "Время"
    assert decode("Время".encode("utf-8-sig"), "f", "cp1251") == "Время"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"first line\nb\x01\x02", None, "f:2: this is not text"),
        (b"a\n\xff", "utf-8", "f:2: byte 0xFF is not utf-8"),
        (b"a", "klingon", "unknown encoding"),
        (b"a", "zlib", "unknown encoding"),
    ],
)
def test_refusals(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "f", encoding)
