"""What travels on a wire: a vector with named channels, and what is known about them."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from senseloop.engine import limits
from senseloop.engine.core.clocks import NEVER, Clock
from senseloop.engine.core.readings import Readings, Sampled, Timing, held, joined
from senseloop.engine.errors import InputError, Key, suggest

_Entry = TypeVar("_Entry")
_Key = TypeVar("_Key", bound=Hashable)


@dataclass(frozen=True)
class Signal:
    """The description of a signal, without its values.

    A field `T` on a mesh of n positions has the channels `T.0` to `T.{n-1}`.
    """

    channels: tuple[str, ...]
    meshes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    nominal: tuple[float, ...] | None = None
    """What a percentage refers to."""
    clocks: tuple[Clock | None, ...] | None = None
    """When each channel takes a new value; None means all the time."""
    lag: float = 0.0
    """How far the signal runs late: its value at t belongs to the time t - lag."""
    readings: tuple[Timing, ...] | None = field(default=None, kw_only=True)
    """For each channel, when its readings arrive and were taken, if it is known to carry any."""
    units: tuple[str, ...] | None = field(default=None, kw_only=True)
    """A label for each channel, or an empty text."""

    def __post_init__(self) -> None:
        check_size(self.size)

    @classmethod
    def of_size(cls, size: int) -> Self:
        check_size(size)
        return cls(tuple(map(str, range(size))))

    @classmethod
    def of_fields(cls, meshes: Mapping[str, Iterable[float]]) -> Self:
        fields = {name: tuple(map(float, mesh)) for name, mesh in meshes.items()}
        channels = (f"{name}.{node}" for name, mesh in fields.items() for node in range(len(mesh)))
        return cls(tuple(channels), fields)

    @classmethod
    def unchanging(cls, size: int) -> "Signal":
        """The signal of values that never change."""
        return cls.of_size(size).sampled_by(NEVER)

    @classmethod
    def stack(cls, signals: Sequence["Signal"]) -> "Signal":
        """The signals one after another. A channel without a name of its own is numbered."""
        check_size(sum(signal.size for signal in signals))
        given = [channel for signal in signals for channel in signal.channels]
        counts = Counter(given)
        channels = tuple(
            str(place) if name.isdecimal() or counts[name] > 1 else name
            for place, name in enumerate(given)
        )
        meshes = {name: mesh for signal in signals for name, mesh in signal.meshes.items()}
        return cls(
            channels,
            {
                name: mesh
                for name, mesh in meshes.items()
                if all(counts[f"{name}.{node}"] == 1 for node in range(len(mesh)))
            },
            tuple(value for signal in signals for value in signal.nominal or (0.0,) * signal.size),
            tuple(clock for signal in signals for clock in signal.clocks or (None,) * signal.size),
            max((signal.lag for signal in signals), default=0.0),
            readings=_stacked([(signal.readings, signal.size) for signal in signals], None),
            units=_stacked([(signal.units, signal.size) for signal in signals], ""),
        )

    @classmethod
    def elementwise(cls, signals: Sequence["Signal"], size: int) -> "Signal":
        """The signal of a function that works on `size` channels one by one.

        It takes the names of the first input that has names. A channel changes whenever it does
        in any input, and carries on the inputs' readings.
        """
        model = next((signal for signal in signals if signal.size == size and signal.named), None)
        shape = cls.of_size(size) if model is None else model.shape()
        if not any(signal.clocks or signal.readings for signal in signals):
            return shape
        columns = zip(*(one._timed() * (size // one.size) for one in signals), strict=True)
        clocks, readings = zip(*_each(_combined, list(columns)), strict=True)
        return replace(
            shape,
            clocks=clocks if any(clocks) else None,
            readings=readings if any(readings) else None,
        )

    @property
    def size(self) -> int:
        return len(self.channels)

    @property
    def named(self) -> bool:
        return not all(channel.isdecimal() for channel in self.channels)

    @property
    def clock(self) -> Clock | None:
        """When any channel changes. None if one does all the time, or none ever."""
        clocks = [clock for clock in dict.fromkeys(self.clocks or [None]) if clock != NEVER]
        return reduce(or_, clocks) if clocks and None not in clocks else None

    def with_nominal(self, values: ArrayLike) -> Self:
        return replace(self, nominal=tuple(np.ravel(values).tolist()))

    def sampled_by(self, clock: Clock | None) -> Self:
        """With new values at the hits of that clock, or all the time. It keeps no readings."""
        return replace(self, clocks=None if clock is None else (clock,) * self.size, readings=None)

    def timings(self) -> list[Timing]:
        """For each channel, its `readings`, or else one at each hit of its clock."""
        return _each(lambda one: _timing(*one), self._timed())

    def retimed(self, change: Callable[[Timing], Timing], clock: Clock | None = None) -> Self:
        """Sampled by that clock, or not at all, and with `change` of each of its `timings`."""
        return replace(self.sampled_by(clock), readings=tuple(_each(change, self.timings())))

    def held_by(self, clock: Clock) -> Self:
        """After a block without state has sampled it."""
        return self.retimed(lambda timing: held(timing, clock), clock)

    def following(self, inputs: Sequence["Signal"], *, clocked: bool = True) -> Self:
        """With each channel a function of all the inputs and, unless it is `clocked`, of time."""
        clock, timing = _combined(one for signal in inputs for one in signal._timed())
        readings = None if timing is None else (timing,) * self.size
        return replace(self.sampled_by(clock if clocked else None), readings=readings)

    def _timed(self) -> list[tuple[Clock | None, Timing]]:
        absent = (None,) * self.size
        return list(zip(self.clocks or absent, self.readings or absent, strict=True))

    def shape(self) -> "Signal":
        """Only what equations may depend on: the channels, the meshes and the lag."""
        return Signal(self.channels, self.meshes, lag=self.lag)

    @cached_property
    def groups(self) -> Mapping[str, tuple[int, ...]]:
        """The places of the channels that each name stands for: `T.3` for one, `T` for all."""
        found: dict[str, list[int]] = {}
        for place, channel in enumerate(self.channels):
            words = channel.split(".")
            for length in range(1, len(words)):
                found.setdefault(".".join(words[:length]), []).append(place)
        groups = {name: tuple(places) for name, places in found.items()}
        return groups | {channel: (place,) for place, channel in enumerate(self.channels)}

    def find(self, name: str, key: Key = ()) -> tuple[int, ...]:
        """The places of a channel or field, given by name or by number."""
        if name in self.groups:
            return self.groups[name]
        if name.isdecimal() and int(name[:18]) < self.size:
            return (int(name),)
        if mesh := self.meshes.get(whole := name.rpartition(".")[0]):
            hint = f"'{whole}' has the nodes 0 to {len(mesh) - 1}."
        else:
            hint = suggest(name, self.groups)
        raise InputError(f"there is no channel '{name}'. {hint}", key=key)

    def pick(self, places: Sequence[int]) -> "Signal":
        """The signal of those channels. A field keeps its mesh if it is picked whole."""
        channels = tuple(self.channels[place] for place in places)
        kept = set(places)
        return Signal(
            channels,
            {
                name: mesh
                for name, mesh in self.meshes.items()
                if kept.issuperset(self.groups[name])
            },
            self.nominal and tuple(self.nominal[place] for place in places),
            self.clocks and tuple(self.clocks[place] for place in places),
            self.lag,
            readings=self.readings and tuple(self.readings[place] for place in places),
            units=self.units and tuple(self.units[place] for place in places),
        )


def _each(function: Callable[[_Key], _Entry], items: Sequence[_Key]) -> list[_Entry]:
    """The function of each item. It is called once for items that are equal, as most are."""
    found = {item: function(item) for item in set(items)}
    return [found[item] for item in items]


def _stacked(
    parts: Sequence[tuple[tuple[_Entry, ...] | None, int]], absent: _Entry
) -> tuple[_Entry, ...] | None:
    if not any(entries for entries, _ in parts):
        return None
    return tuple(one for entries, size in parts for one in entries or (absent,) * size)


def _combined(channels: Iterable[tuple[Clock | None, Timing]]) -> tuple[Clock | None, Timing]:
    """The clock and the timing of a function of channels that have those."""
    given = set(channels)
    clocks = {clock for clock, _ in given}
    clock = None if None in clocks or not clocks else reduce(or_, filter(None, clocks))
    if not any(timing for _, timing in given):
        return clock, None
    continuous = any(one is None and not isinstance(own, Readings) for one, own in given)
    return clock, joined((_timing(*one) for one in given), continuous=continuous)


def _timing(clock: Clock | None, readings: Timing) -> Timing:
    return readings or (None if clock is None or clock == NEVER else Sampled(clock))


def check_size(size: int, key: Key = ()) -> None:
    if size > limits.CHANNELS:
        raise InputError(
            f"{size:,} channels are over the limit of {limits.CHANNELS:,} for one signal. "
            "Use fewer channels or a coarser mesh.",
            key=key,
        )


def channel_labels(name: str, signal: Signal) -> list[str]:
    """A heading for each channel of the signal called `name`."""
    if signal.size == 1:
        return [name]
    # A field that is picked by name is not named again.
    stem = signal.channels[0].rpartition(".")[0] if signal.size else ""
    picked = name.endswith(f".{stem}") and all(c.startswith(f"{stem}.") for c in signal.channels)
    return [f"{name}.{c.removeprefix(f'{stem}.') if picked else c}" for c in signal.channels]
