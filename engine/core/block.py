"""The block contract: typed parameters, ports and pure equations. State lives in the run."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from senseloop.engine import cache, symbolic
from senseloop.engine.core.clocks import Clock
from senseloop.engine.core.recording import Recording, Series
from senseloop.engine.core.signals import Signal
from senseloop.engine.core.timetable import Horizon, Timetable
from senseloop.engine.core.tunables import tunable_attributes
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Component, Scalar
from senseloop.engine.symbolic import call_python

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Port:
    """An input. Without a wire it takes its `default`, and is an error if it has none."""

    name: str
    size: int | None = None
    """The number of channels it needs, if it is particular."""
    default: Array | None = None


@dataclass(frozen=True)
class Delay:
    """A request for the value that `signal` had `time` ago, and `initial` until there is one."""

    signal: Array
    time: Scalar
    initial: Array


class Block(Component):
    """Base of all blocks. Override only what applies; every method has a neutral default.

    In the equations, `t` is time, `x` the block's state and `u` its inputs, stacked in order.
    They are called once, on symbols. By default a block has one input and one output, and works
    on each channel alone, as many as its inputs and its vector parameters have.
    """

    switches: ClassVar[bool] = False
    """Whether its state is only a mode that follows its inputs, even within a hit."""
    inspected: ClassVar[tuple[str, ...]] = ()
    """Inputs whose feeding block has its ports recorded too, for `Recording.sources`."""

    _incoming: tuple[Signal, ...] = PrivateAttr(())
    _outgoing: tuple[Signal, ...] = PrivateAttr(())
    _input_names: tuple[str, ...] = PrivateAttr(())
    _sampled: bool = PrivateAttr(False)
    _row: Array = PrivateAttr(None)
    _delayed: Array = PrivateAttr(None)

    # Ports and set-up. These see plain numbers.

    def input_ports(self) -> Sequence[Port]:
        return (Port("in"),)

    def output_ports(self) -> Sequence[str]:
        return ("out",)

    def output_signals(self) -> Sequence[Signal]:
        """A signal for each output. It may be asked before `prepare`, on provisional `incoming`."""
        signal = Signal.elementwise(self.incoming, self.common_size())
        remembers = type(self).initial_state is not Block.initial_state
        return [signal.sampled_by(None) if remembers else signal] * len(self.output_ports())

    def prepare(self) -> None:
        """Checks the final `incoming` signals, and works out private attributes for the equations.

        A private attribute declared as a `Number`, `Vector` or `Matrix` is tunable.
        """

    def cautions(self) -> Iterable[InputError]:
        """Doubts about a prepared block, which are shown as warnings and stop nothing."""
        return ()

    def clock(self) -> Clock | None:
        """The hits of a sampled block, whose outputs are held between them."""
        return None

    def jump_clock(self) -> Clock | None:
        """The instants at which a continuous block's state takes a `jump`."""
        return None

    def timetable(self, horizon: Horizon) -> Timetable | None:
        """Numbers known before the run, such as knots and random draws, to be read from `row`."""
        return None

    # Equations. These see symbols.

    def initial_state(self) -> Array:
        return []

    def initial_output(self) -> Array:
        """What a sampled block puts out before its first hit."""
        return 0.0

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        """The output, or a tuple of them for several ports."""
        return ()

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return 0.0

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        """A sampled block's state for its next hit."""
        return x

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        """`output` and `update` together, to override where they share their work."""
        return self.output(t, x, u), self.update(t, x, u)

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        """The state from a hit of `jump_clock` on. The outputs at that instant follow it."""
        return x

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        """Event i fires when entry i turns positive, or is positive at the start."""
        return []

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        """The state after the events whose entries in `fired` are 1."""
        return x

    def history(self, t: Scalar, x: Array, u: Array) -> Delay | None:
        """What the block wants to read from `delayed`."""
        return None

    def alarms(self, t: Scalar, x: Array, u: Array) -> Mapping[str, Scalar]:
        """Conditions that stop the run, under their messages. `x` is the state after any hit."""
        return {}

    def log(self, t: Scalar, x: Array, u: Array) -> Array:
        """Values for `Recording.log`: after each hit, or else at each output time."""
        return []

    # After the run. A block that overrides any of these has its ports recorded for it.

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        """Plain data for `summary.json`."""
        return {}

    def afterwards(self, recording: Recording) -> Mapping[str, Series]:
        """Signals at the output times that need the whole run. They join the recorded ones."""
        return {}

    def figures(self, recording: Recording) -> Iterable["Figure"]:
        """Figures for the report."""
        return ()

    # What the engine provides.

    @property
    def incoming(self) -> tuple[Signal, ...]:
        return self._incoming

    @property
    def outgoing(self) -> tuple[Signal, ...]:
        return self._outgoing

    @property
    def input_names(self) -> tuple[str, ...]:
        """Those of `input_ports`, without working out the defaults again."""
        return self._input_names

    @property
    def sampled(self) -> bool:
        """Whether it has a `clock`. Unlike that, this may be asked in an equation."""
        return self._sampled

    @property
    def row(self) -> Array:
        """In an equation, the row of `timetable` that is in force; None in an estimator's model."""
        return self._row

    @property
    def delayed(self) -> Array:
        """In an equation, the answer to `history`."""
        return self._delayed

    def split(self, u: Array) -> list[Array]:
        """The stacked inputs, port by port."""
        return symbolic.split(u, [signal.size for signal in self.incoming])

    def common_size(self) -> int:
        """The number of channels on which the inputs and the vector parameters agree."""
        ports = zip(self.input_names, self.incoming, strict=True)
        sizes = {f"input '{port}'": signal.size for port, signal in ports}
        for name in type(self).model_fields:
            value = getattr(self, name)
            if name in tunable_attributes(type(self)) and getattr(value, "ndim", 0) == 1:
                sizes[f"'{name}'"] = len(value)
        wide = {what: size for what, size in sizes.items() if size != 1}
        if len(set(wide.values())) > 1:
            found = " but ".join(f"{what} has {size} channels" for what, size in wide.items())
            raise InputError(f"{found}. Make them the same size, or a single number.")
        return next(iter(wide.values()), 1)

    def connected(self, inputs: Sequence[Signal], *, final: bool = True) -> Self:
        """A copy that knows its signals and, if they are `final`, is prepared."""
        asked = (tuple(inputs), final)
        earlier: deque[tuple[Any, Self]]
        earlier = cache.notes_on(self).setdefault("connected", deque(maxlen=8))
        block = next((block for other, block in [*earlier] if other == asked), None)
        if block is None:
            earlier.append((asked, block := self._connected(*asked)))
        return block

    def _connected(self, inputs: Sequence[Signal], final: bool) -> Self:
        block = self.model_copy()
        ports = self.input_ports()
        block._incoming, block._input_names = tuple(inputs), tuple(port.name for port in ports)
        if final:
            for port, signal in zip(ports, inputs, strict=True):
                if port.size not in (None, signal.size):
                    raise InputError(
                        f"input '{port.name}' needs {port.size} channel(s) but gets {signal.size}. "
                        "Pick channels as block.port.name, or join signals with a Mux."
                    )
            block.prepare()
        clock = block.clock()
        block._sampled = clock is not None
        block._outgoing = tuple(
            signal.sampled_by(clock) if clock else signal for signal in block.output_signals()
        )
        return block

    def as_model(self) -> "Block":
        """The block that stands for this prepared one when it is named as a model."""
        return self

    def given(self, *, row: Array = None, delayed: Array = None) -> Self:
        """A copy whose equations read these as `row` and `delayed`."""
        block = self.model_copy()
        block._row, block._delayed = row, delayed
        return block

    def state_column(self) -> Array:
        """`initial_state` as a column. One number serves each channel of a default block."""
        per_channel = type(self).output_signals is Block.output_signals and self.outgoing
        return symbolic.column(self.initial_state(), self.outgoing[0].size if per_channel else None)

    def output_columns(self, values: Array) -> list[Array]:
        """What `output` returned, as a column of the right size for each port."""
        ports = values if isinstance(values, tuple) else (values,)
        if len(ports) != len(self.outgoing):
            raise InputError(
                f"it has {len(self.outgoing)} output port(s) but gives {len(ports)} value(s). "
                "Return a tuple with one for each port."
            )
        return [
            sized(value, signal.size, f"output '{name}'")
            for value, signal, name in zip(ports, self.outgoing, self.output_ports(), strict=True)
        ]


class NumericBlock(Block):
    """A sampled block whose `output` and `update` run as ordinary Python, on numpy arrays.

    Its outputs count as depending on all its inputs, unless `feedthrough` is False: then
    `output` gets zeros for `u`, and the block may stand in a feedback loop.
    """

    tunable: ClassVar[bool] = False
    feedthrough: ClassVar[bool] = True

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        def output(t: np.ndarray, x: np.ndarray, u: np.ndarray) -> np.ndarray:
            values = self.output(t[0], x, u)
            return np.hstack(values) if isinstance(values, tuple) else np.asarray(values)

        sizes = [signal.size for signal in self.outgoing]
        seen = u if self.feedthrough else np.zeros(u.numel())
        outputs = (
            symbolic.split(call_python(output, sum(sizes), t, x, seen), sizes) if sizes else []
        )
        if x.numel():
            x = call_python(lambda t, x, u: self.update(t[0], x, u), x.numel(), t, x, u)
        return tuple(outputs), x


def sized(value: Array, size: int, what: str) -> Array:
    """A block's result as a column of `size` entries."""
    result = symbolic.column(value, size)
    if result.numel() != size:
        raise InputError(f"its {what} has {result.numel()} entries where {size} belong.")
    return result
