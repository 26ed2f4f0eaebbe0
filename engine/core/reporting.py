"""The reporting side of the block contract: what a block makes of its signals after the run."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from senseloop.engine.core.interfaces import Interface
from senseloop.engine.core.signals import Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


class Reporter:
    """A base of every block. One that overrides a method here has its ports recorded for it.

    A class variable `inspected` may name inputs whose feeding block is to be recorded too.
    """

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        """Plain data for `summary.json`."""
        return {}

    def figures(self, recording: Recording) -> Iterable["Figure"]:
        """Figures for the report."""
        return ()

    def doubts(self, recording: Recording) -> Iterable[InputError]:
        """Warnings that the run has given cause for. The block must have scores or figures."""
        return ()


class Logging(Interface):
    """A block that records internal values for its own report."""

    @abstractmethod
    def log(self, t: Scalar, x: Array, u: Array) -> Array:
        """Values for `Recording.log`: after each hit, or else at each output time."""


class PostProcessing(Interface):
    """A block with outputs that need the whole run, as a smoother's do."""

    @abstractmethod
    def afterwards(self, recording: Recording) -> Mapping[str, Series]:
        """Signals at the output times, by port. They join the recorded ones."""


def reports(block: Reporter) -> bool:
    """Whether the block needs a `Recording` after the run."""
    kind = type(block)
    overrides = kind.scores is not Reporter.scores or kind.figures is not Reporter.figures
    return overrides or isinstance(block, PostProcessing)
