"""`python -m senseloop.reference` prints docs/blocks.md."""

import sys

from senseloop.blocks import standard_library
from senseloop.reference.blocks import manual

if __name__ == "__main__":
    sys.stdout.buffer.write(manual(standard_library()).encode())
