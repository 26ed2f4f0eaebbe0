"""Warnings about the machine, which would be the same for every run."""

import mmap
import warnings


class OneWarning:
    """Gives its first message as a warning, and drops the later ones."""

    def __init__(self) -> None:
        self._given = mmap.mmap(-1, 1)  # shared with the workers that a study forks

    def give(self, message: str) -> None:
        if not self._given[0]:
            self._given[0] = 1
            warnings.warn(message, RuntimeWarning, stacklevel=2)
