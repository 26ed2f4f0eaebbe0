"""Calls each block's equations once, on symbols for its state and for its sources' outputs."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import casadi
from casadi import SX

from senseloop.engine.core import (
    Alarming,
    Block,
    Delay,
    Delaying,
    Following,
    Jumping,
    Logging,
    NumericBlock,
    TraceContext,
    sized,
    with_symbols,
)
from senseloop.engine.errors import InputError, Problem
from senseloop.engine.model.definitions import Definition
from senseloop.engine.model.parts import STATE, Input, Part, Tap
from senseloop.engine.symbolic import Callback, column, numpy_on_symbols, take

_ADVICE = (
    "Its equations get symbols, not numbers. Use np.where in place of `if`, numpy's functions in "
    "place of math's, and the type Fixed for a parameter that Python must decide on; or make it a "
    "NumericBlock, which runs as ordinary Python."
)


def _empty() -> SX:
    return SX(0, 1)


@dataclass
class Trace:
    """One block's equations. Those that it does not have are empty or None."""

    name: str
    sampled: bool
    ports: list[SX]
    """The symbols by which other traces read the outputs."""
    inputs: list[SX]
    state: SX
    row: SX
    initial: SX
    due: SX | None = None
    """Whether the present instant is a hit of its clock."""
    outputs: list[SX] = field(default_factory=list)
    initial_outputs: list[SX] = field(default_factory=list)
    change: SX = field(default_factory=_empty)
    """The derivative, or the next state of a sampled block."""
    jump: SX | None = None
    guards: SX = field(default_factory=_empty)
    fired: SX = field(default_factory=_empty)
    reset: SX | None = None
    switches: bool = False
    """Whether its state is a mode that follows its inputs at once, even within a hit."""
    stores_missing: bool = False
    """Whether NaN in its state is a missing value that it has stored, and so no fault."""
    delays: list[Delay] = field(default_factory=list)
    delayed: SX = field(default_factory=_empty)
    """The symbols of their outputs."""
    watched: SX = field(default_factory=_empty)
    seen: SX = field(default_factory=_empty)
    """Symbols for the `watched` values just before the present instant."""
    ahead: SX = field(default_factory=_empty)
    """Symbols for the `watched` values at the present instant, ahead of its hits."""
    jumped: SX = field(default_factory=_empty)
    """If it watches any: whether one has jumped."""
    alarms: dict[str, SX] = field(default_factory=dict)
    log: SX = field(default_factory=_empty)
    callbacks: list[Callback] = field(default_factory=list)

    def output_definitions(self) -> list[Definition]:
        pairs = zip(self.ports, self.outputs, strict=True)
        return [Definition(self.name, port, value) for port, value in pairs]


class Traces(dict[str, Trace]):
    """The trace of each part of a model, with a symbol in place of each tunable value."""

    def __init__(
        self,
        parts: Mapping[str, Part],
        inputs: Iterable[Input],
        timetable_widths: Mapping[str, int],
        jumping: frozenset[str],
    ) -> None:
        problems: list[Problem] = []
        with numpy_on_symbols():
            parts, self.parameters, self.parameter_values = with_symbols(parts)
            self.t = SX.sym("t")
            self._inputs = {
                at: SX.sym("u", parts[at.block].block.incoming[at.port].size) for at in inputs
            }
            self.u = column(list(self._inputs.values()))
            self._ports = {
                name: [SX.sym("y", signal.size) for signal in part.block.outgoing]
                for name, part in parts.items()
            }
            for name, part in parts.items():
                try:
                    self[name] = self._trace(
                        name, part, timetable_widths.get(name), name in jumping
                    )
                except Exception as error:
                    problems += part.located(_explained(error)).problems
        if problems:
            raise InputError.of(problems)

    def value(self, tap: Tap) -> SX:
        """The symbols of a tap. One on a `STATE` must come after its block among the parts."""
        port = self[tap.block].state if tap.port == STATE else self._ports[tap.block][tap.port]
        return port if tap.places is None else take(port, tap.places)

    def at_time(self, expression: SX, time: float) -> SX:
        """The expression at that time, with the parameters' values in place of their symbols."""
        symbols = column([self.t, self.parameters])
        return casadi.substitute(expression, symbols, column([time, self.parameter_values]))

    def _input(self, name: str, part: Part) -> Iterator[SX]:
        ports = zip(part.taps, part.block.input_ports(), part.block.incoming, strict=True)
        for number, (tap, port, signal) in enumerate(ports):
            if tap:
                yield self.value(tap)
            elif Input(name, number) in self._inputs:
                yield self._inputs[Input(name, number)]
            else:
                yield sized(port.default, signal.size, f"input '{port.name}'")

    def _trace(self, name: str, part: Part, width: int | None, jumps: bool) -> Trace:
        block, t = part.block.in_context(context := TraceContext()), self.t
        if isinstance(block, NumericBlock) and not block.sampled:
            raise InputError("a NumericBlock runs only at hits. Give it a `clock` method.")
        inputs, initial = list(self._input(name, part)), block.state_column()
        x, u, row = SX.sym("x", initial.numel()), column(inputs), SX.sym("r", width or 0)
        trace = Trace(name, block.sampled, self._ports[name], inputs, x, row, initial)
        context.row, trace.callbacks = None if width is None else row, context.callbacks
        if block.sampled or jumps:
            trace.due = SX.sym("due")
        if isinstance(block, Following):
            trace.watched = column(block.watched(t, x, u))
        if trace.watched.numel():
            trace.seen, trace.jumped = SX.sym("seen", trace.watched.numel()), SX.sym("jumped")
            trace.ahead = SX.sym("ahead", trace.watched.numel())
            context.due, context.before, context.ahead = trace.due, trace.seen, trace.ahead
        if block.sampled:
            outputs, update = block.sample(t, x, u)
            trace.change = sized(update, x.numel(), "update")
            trace.stores_missing = getattr(block, "stores_missing", False)
            held = block.initial_output()
            held = held if isinstance(held, tuple) else (held,) * len(block.outgoing)
            trace.initial_outputs = block.output_columns(held)
        else:
            _trace_continuous(trace, block, context, t, u)
            outputs = block.output(t, x, u)
        trace.outputs = block.output_columns(outputs)
        if isinstance(block, Alarming):
            trace.alarms = {text: column(test) for text, test in block.alarms(t, x, u).items()}
        if isinstance(block, Logging):
            trace.log = column(block.log(t, x, u))
        trace.delays = [delay for delay, _ in context.delays]
        trace.delayed = column([output for _, output in context.delays])
        return trace


def _trace_continuous(trace: Trace, block: Block, context: TraceContext, t: SX, u: SX) -> None:
    """Fills in the delay, the derivative, the jump and the events."""
    x, size = trace.state, trace.state.numel()
    if isinstance(block, Delaying) and (delay := block.history(t, x, u)):
        context.delayed = context.past(delay)
    trace.change = sized(block.derivative(t, x, u), size, "derivative")
    if trace.due is not None and isinstance(block, Jumping):
        trace.jump = sized(block.jump(t, x, u), size, "jump")
    trace.guards = column(block.guards(t, x, u))
    if trace.guards.numel():
        trace.fired = SX.sym("fired", trace.guards.numel())
        trace.reset = sized(block.reset(t, x, u, trace.fired), size, "reset")
        trace.switches = getattr(block, "switches", False)


def _explained(error: Exception) -> Exception:
    if isinstance(error, InputError):
        return error
    # CasADi begins with the places in its own source.
    cause = re.sub(r"(?s).*\.[ch]pp:\d+: ", "", str(error)).strip().partition("\n")[0]
    return InputError(f"it cannot be traced ({type(error).__name__}: {cause}). {_ADVICE}")
