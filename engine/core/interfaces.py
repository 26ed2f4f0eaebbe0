"""Optional parts of the block contract, which only some families of blocks implement."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from senseloop.engine.core.clocks import Clock
from senseloop.engine.parameters import Array, Scalar


class Interface(ABC):  # noqa: B024
    """Like `collections.abc.Sized`: a class that has the methods counts, inherited or not."""

    @classmethod
    def __subclasshook__(cls, other: type) -> Any:
        if Interface in cls.__bases__ and all(hasattr(other, n) for n in cls.__abstractmethods__):
            return True
        return NotImplemented


class Jumping(Interface):
    """A continuous block whose state jumps at known instants."""

    @abstractmethod
    def jump_clock(self) -> Clock | None:
        """The instants of the jumps, or None if there are none."""

    @abstractmethod
    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        """The state after a jump. The outputs at that instant already follow it."""


@dataclass(frozen=True)
class Delay:
    """A request for the value that `signal` had `time` ago, and `initial` until there is one."""

    signal: Array
    time: Scalar
    initial: Array


class Delaying(Interface):
    """A continuous block whose equations read a past value, as `self.delayed`."""

    @abstractmethod
    def history(self, t: Scalar, x: Array, u: Array) -> Delay | None:
        """What to delay, and by how long."""


class Following(Interface):
    """A sampled block that also runs at the start, and whenever a value that it watches jumps.

    Such a run changes its state alone. In `sample`, `self.context` tells it from a hit.
    """

    @abstractmethod
    def watched(self, t: Scalar, x: Array, u: Array) -> Array:
        """The values to watch. With none, it runs only at its hits."""


class HasAuxiliaries(Interface):
    """A block whose state ends with modes or stored samples, which no filter should estimate."""

    @abstractmethod
    def auxiliary_count(self) -> int:
        """How many entries those are."""


class Alarming(Interface):
    """A block that can stop the run with a message of its own."""

    @abstractmethod
    def alarms(self, t: Scalar, x: Array, u: Array) -> Mapping[str, Scalar]:
        """By message, the condition that stops the run. `x` is the state after any hit."""


class HasConstants(Interface):
    """A block with named constants, which an estimator may change or estimate."""

    @abstractmethod
    def named_constants(self) -> Mapping[str, Scalar]:
        """The value of each constant."""

    @abstractmethod
    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        """A copy in which those constants have other values, which may be symbols."""


class StartsSteady(Interface):
    """A block that can start at its steady state, which depends on the run that it is in."""

    @abstractmethod
    def steady_inputs(self) -> Literal["defaults", "wired"] | None:
        """The inputs for which it is to be steady, or None if it is not to be."""

    @abstractmethod
    def steady_for_defaults(self, time: float) -> Array:
        """The steady state of the prepared block at that time, with its default inputs."""

    @abstractmethod
    def starting_at(self, state: Array) -> Self:
        """A copy of the block, not yet prepared, for which that is the steady state.

        With None, it will find its own.
        """
