"""Recorded values, as a block gets them after the run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from senseloop.engine.core.signals import Signal


@dataclass(frozen=True)
class Series:
    """A signal's values: a row for each time, and a column for each channel."""

    time: np.ndarray
    values: np.ndarray
    signal: Signal

    def pick(self, name: str) -> "Series":
        """One channel or field of it."""
        places = self.signal.find(name)
        return Series(self.time, self.values[:, places], self.signal.pick(places))


@dataclass(frozen=True)
class Recording:
    """What passed one block's ports at the output times, and what it logged."""

    name: str
    block: Any
    inputs: Mapping[str, Series]
    """Only the inputs that have a wire."""
    outputs: Mapping[str, Series]
    log: Series
    sources: dict[str, "Recording"] = field(default_factory=dict, repr=False, compare=False)
    """By input, the recording of the block that feeds it, where that block has one."""
