"""The block contract: typed parameters, ports and pure equations. State lives in the run.

Optional equations are in `interfaces`, and scores and figures are in `reporting`.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import PrivateAttr

from senseloop.engine import symbolic
from senseloop.engine.core.clocks import Clock
from senseloop.engine.core.interfaces import Delay, Jumping
from senseloop.engine.core.reporting import Reporter
from senseloop.engine.core.signals import Signal
from senseloop.engine.core.timetable import Horizon, Timetable
from senseloop.engine.core.tunables import tunable_attributes
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Component, Scalar, memo_of
from senseloop.engine.symbolic import Callback


@dataclass(frozen=True)
class Port:
    """An input. Without a wire it takes its `default`, and is an error if it has none."""

    name: str
    size: int | None = None
    """The number of channels that it needs, or None for any number."""
    default: Array | None = None

    def unwired_signal(self) -> Signal:
        """The constant signal that it has without a wire."""
        if self.size is not None:
            return Signal.unchanging(self.size)
        return Signal.unchanging(
            1 if self.default is None else symbolic.column(self.default).numel()
        )


@dataclass
class TraceContext:
    """What a block's equations exchange with the tracer, besides t, x and u."""

    row: Array = None
    delayed: Array = None
    due: Scalar = 1
    """Whether this is a hit. Only a `Following` block runs at other times."""
    before: Array = None
    """What a `Following` block's watched values were just before this instant."""
    ahead: Array = None
    """What they are now, ahead of this instant's hits. NaN for one that a hit may still change."""
    callbacks: list[Callback] = field(default_factory=list)
    delays: list[tuple[Delay, Array]] = field(default_factory=list)
    """Each with the symbols of its output."""

    def past(self, delay: Delay) -> Array:
        """The output of a delay, whose buffer the simulation keeps."""
        signal = symbolic.column(delay.signal)
        initial = symbolic.column(delay.initial, signal.numel())
        output = SX.sym("d", signal.numel())
        self.delays.append((Delay(signal, symbolic.column(delay.time), initial), output))
        return output

    def pasts(self, delays: Sequence[Delay], symbols: SX) -> SX:
        """The stacked outputs of delays, whose signals may read those outputs as `symbols`."""
        first, outputs = len(self.delays), symbolic.column([*map(self.past, delays)])
        self.delays[first:] = [
            (replace(delay, signal=casadi.substitute(delay.signal, symbols, outputs)), output)
            for delay, output in self.delays[first:]
        ]
        return outputs


class Block(Component, Reporter):
    """Base of all blocks. Override only what applies; every method has a neutral default.

    In the equations, `t` is time, `x` the block's state and `u` its inputs, stacked in order.
    They are called once, on symbols. By default a block has one input and one output, and works
    on each channel alone, as many as its inputs and its vector parameters have.
    """

    _incoming: tuple[Signal, ...] = PrivateAttr(())
    _outgoing: tuple[Signal, ...] = PrivateAttr(())
    _input_names: tuple[str, ...] = PrivateAttr(())
    _sampled: bool = PrivateAttr(False)
    _context: TraceContext | None = PrivateAttr(None)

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
        """Warnings about a prepared block. They do not stop the run."""
        return ()

    def clock(self) -> Clock | None:
        """The hits of a sampled block, whose outputs are held between them."""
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

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        """Event i fires when entry i turns positive, or is positive at the start."""
        return []

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        """The state after the events whose entries in `fired` are 1."""
        return x

    # What the engine provides.

    @property
    def incoming(self) -> tuple[Signal, ...]:
        return self._incoming

    @property
    def outgoing(self) -> tuple[Signal, ...]:
        return self._outgoing

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of `input_ports`."""
        return self._input_names

    @property
    def sampled(self) -> bool:
        """Whether it has a `clock`. Unlike that, this may be asked in an equation."""
        return self._sampled

    @property
    def row(self) -> Array:
        """In an equation, the row of `timetable` that is in force.

        In an estimator's model, it is None for a block with state.
        """
        return self._context and self._context.row

    @property
    def delayed(self) -> Array:
        """In an equation, the past value that `Delaying.history` asked for."""
        return self._context and self._context.delayed

    @property
    def context(self) -> TraceContext:
        assert self._context is not None, "only an equation has a context"
        return self._context

    def call_python(self, function: Callable[..., Any], size: int, *arguments: Array) -> Array:
        """In `sample`: the `size` numbers that `function` returns for the arguments, as arrays.

        The function must be pure, since a hit may be computed twice. It must not read tunable
        values from its block: pass them, or set `tunable = False` on the class.
        """
        columns = [symbolic.column(argument) for argument in arguments]
        callback = Callback(function, [value.numel() for value in columns], size)
        self.context.callbacks.append(callback)
        return callback(*columns)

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
        earlier = memo_of(self).setdefault("connected", deque(maxlen=8))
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
        block._outgoing = tuple(block._timed(signal, clock) for signal in block.output_signals())
        return block

    def _timed(self, signal: Signal, clock: Clock | None) -> Signal:
        """An output with its clock and its readings. Those pass through a block without state."""
        kind = type(self)
        passes = kind.initial_state is Block.initial_state and kind.output is not Block.output
        if passes and not signal.clocks and not signal.readings:
            signal = signal.following(self.incoming, clocked=False)
        if clock is None:
            return signal
        return signal.held_by(clock) if passes or signal.readings else signal.sampled_by(clock)

    def unwired(self) -> Self:
        """A copy that is prepared as if no input had a wire."""
        return self.connected([port.unwired_signal() for port in self.input_ports()])

    def in_context(self, context: TraceContext) -> Self:
        """A copy whose equations are traced in that context."""
        block = self.model_copy()
        block._context = context
        return block

    def hit_clock(self) -> Clock | None:
        """The instants at which it is sampled or, if it is continuous, at which its state jumps."""
        return self.clock() or (self.jump_clock() if isinstance(self, Jumping) else None)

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
            symbolic.split(self.call_python(output, sum(sizes), t, x, seen), sizes) if sizes else []
        )
        if x.numel():
            x = self.call_python(lambda t, x, u: self.update(t[0], x, u), x.numel(), t, x, u)
        return tuple(outputs), x


def sized(value: Array, size: int, what: str) -> Array:
    """A block's result as a column of `size` entries."""
    result = symbolic.column(value, size)
    if result.numel() != size:
        raise InputError(f"its {what} has {result.numel()} entries where {size} belong.")
    return result
