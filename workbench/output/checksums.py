"""A single output file carries its own checksum, which shows whether it was changed since."""

import hashlib
import re
from pathlib import Path

_LABEL = "senseloop sha256:"
BLANK = _LABEL + "0" * 64
"""Stands for the checksum while that is computed. It belongs where the format allows a comment."""
PATTERN = _LABEL + "[0-9a-f]{64}"


def filled_in(content: bytes) -> bytes:
    """The content with its checksum in place of the `BLANK`."""
    checksum = _LABEL + hashlib.sha256(content).hexdigest()
    return content.replace(BLANK.encode(), checksum.encode())


def is_unchanged(path: Path) -> bool:
    """Whether the file has a checksum, and the content for which that was computed."""
    content = path.read_bytes()
    blanked, count = re.subn(PATTERN.encode(), BLANK.encode(), content)
    return count > 0 and filled_in(blanked) == content
