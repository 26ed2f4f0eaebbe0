"""Calls each block's equations once, on symbols for its state and for its sources' outputs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from casadi import SX

from senseloop.engine.core import Block, Delay, NumericBlock, sized
from senseloop.engine.errors import InputError, Problem
from senseloop.engine.model.parts import Part, Tap
from senseloop.engine.symbolic import column, numpy_on_symbols, owned_by, take

_ADVICE = (
    "Its equations get symbols, not numbers. Use np.where in place of `if`, numpy's functions in "
    "place of math's, and the type Fixed for a parameter that Python must decide on; or make it a "
    "NumericBlock, which runs as ordinary Python."
)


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
    change: SX = field(default_factory=lambda: SX(0, 1))
    """The derivative, or the next state of a sampled block."""
    jump: SX | None = None
    guards: SX = field(default_factory=lambda: SX(0, 1))
    fired: SX = field(default_factory=lambda: SX(0, 1))
    reset: SX | None = None
    switches: bool = False
    delay: Delay | None = None
    delayed: SX = field(default_factory=lambda: SX(0, 1))
    alarms: dict[str, SX] = field(default_factory=dict)
    log: SX = field(default_factory=lambda: SX(0, 1))


class Traces(dict[str, Trace]):
    """The trace of each part. `widths` gives the row size of each one with a timetable."""

    def __init__(
        self, parts: Mapping[str, Part], widths: Mapping[str, int], jumping: frozenset[str]
    ) -> None:
        self.t = SX.sym("t")
        self.ports = {
            name: [SX.sym("y", signal.size) for signal in part.block.outgoing]
            for name, part in parts.items()
        }
        problems: list[Problem] = []
        with numpy_on_symbols():
            for name, part in parts.items():
                try:
                    with owned_by(name):
                        self[name] = self._trace(name, part, widths.get(name), name in jumping)
                except Exception as error:
                    problems += part.entry.problems(_explained(error))
        if problems:
            raise InputError.of(problems)

    def value(self, tap: Tap) -> SX:
        port = self.ports[tap.block][tap.port]
        return port if tap.places is None else take(port, tap.places)

    def _trace(self, name: str, part: Part, width: int | None, jumps: bool) -> Trace:
        block, t = part.block, self.t
        if isinstance(block, NumericBlock) and not block.sampled:
            raise InputError("a NumericBlock runs only at hits. Give it a `clock` method.")
        inputs = [
            self.value(tap) if tap else sized(port.default, signal.size, f"input '{port.name}'")
            for tap, port, signal in zip(
                part.taps, block.input_ports(), block.incoming, strict=True
            )
        ]
        initial = block.state_column()
        x, u, row = SX.sym("x", initial.numel()), column(inputs), SX.sym("r", width or 0)
        trace = Trace(name, block.sampled, self.ports[name], inputs, x, row, initial)
        if width is not None:
            block = block.given(row=row)
        if block.sampled or jumps:
            trace.due = SX.sym("due")
        if block.sampled:
            outputs, update = block.sample(t, x, u)
            trace.change = sized(update, x.numel(), "update")
            held = block.initial_output()
            held = held if isinstance(held, tuple) else (held,) * len(block.outgoing)
            trace.initial_outputs = block.output_columns(held)
        else:
            block = _trace_continuous(trace, block, t, u)
            outputs = block.output(t, x, u)
        trace.outputs = block.output_columns(outputs)
        trace.alarms = {text: column(test) for text, test in block.alarms(t, x, u).items()}
        trace.log = column(block.log(t, x, u))
        return trace


def _trace_continuous(trace: Trace, block: Block, t: SX, u: SX) -> Block:
    """Fills in all but the outputs. Returns the block, now able to read what it delays."""
    x, size = trace.state, trace.state.numel()
    if delay := block.history(t, x, u):
        signal = column(delay.signal)
        trace.delay = Delay(signal, column(delay.time), column(delay.initial, signal.numel()))
        trace.delayed = SX.sym("d", signal.numel())
        block = block.given(row=block.row, delayed=trace.delayed)
    trace.change = sized(block.derivative(t, x, u), size, "derivative")
    if trace.due is not None:
        trace.jump = sized(block.jump(t, x, u), size, "jump")
    trace.guards = column(block.guards(t, x, u))
    if trace.guards.numel():
        trace.fired = SX.sym("fired", trace.guards.numel())
        trace.reset = sized(block.reset(t, x, u, trace.fired), size, "reset")
        trace.switches = block.switches
    return block


def _explained(error: Exception) -> Exception:
    if isinstance(error, InputError):
        return error
    # CasADi begins with the places in its own source.
    cause = re.sub(r"(?s).*\.[ch]pp:\d+: ", "", str(error)).strip().partition("\n")[0]
    return InputError(f"it cannot be traced ({type(error).__name__}: {cause}). {_ADVICE}")
