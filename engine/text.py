"""The one place where a user's bytes become text."""

import codecs

from senseloop.engine.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which bytes of a Latin character are zero, in each wide encoding.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark.

    A byte-order mark decides the encoding; then `encoding`; then the zero bytes of UTF-16 or
    UTF-32. Anything else is UTF-8 if it is valid as such, and otherwise Windows-1252.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(data) or _narrow_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"byte 0x{data[error.start]:02X} is not {encoding} text. Save the file as UTF-8 text.",
            file=file,
            line=data.count(b"\n", 0, error.start) + 1,
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding '{encoding}'. Use a name such as utf-8, cp1251 or shift_jis.",
            file=file,
            key=("encoding",),
        ) from None
    # Joined files have marks inside them; loggers and DOS leave padding at the end.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\r" in text:
        # CR CR LF is what a Windows program writes when it translates a line end twice.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if places := [place for place in map(text.find, _CONTROLS) if place >= 0]:
        first = min(places)
        raise InputError(
            f"this is not text: it holds the control character 0x{ord(text[first]):02X}. "
            "Save the file as UTF-8 text.",
            file=file,
            line=text.count("\n", 0, first) + 1,
        )
    return text


def _wide_encoding(data: bytes) -> str | None:
    start = data[:4096].rstrip(b"\x00")
    lanes = (start[offset::4] for offset in range(4))
    first, second, third, fourth = (4 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_BYTES.get((first, second, third, fourth))


def _narrow_encoding(data: bytes) -> str:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
