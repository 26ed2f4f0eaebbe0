"""What a key can vouch for: the version of senseloop's code, but not the user's code."""

import hashlib
import sys
from functools import cache
from pathlib import Path

import casadi
import numpy as np

UNCERTAIN = "uncertain "
"""Begins a key that does not cover all that decides its value. No cache keeps such a value."""


def is_certain(key: object) -> bool:
    return not (isinstance(key, str) and key.startswith(UNCERTAIN))


@cache
def code_version() -> str:
    """A digest of the engine's and the library's source, and of what it runs on."""
    versions = source_version(), sys.version, sys.platform, casadi.__version__, np.__version__
    return hashlib.sha256(" ".join(versions).encode()).hexdigest()


@cache
def source_version() -> str:
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for folder in ("engine", "tables", "plotting", "blocks"):
        for source in sorted((root / folder).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()
