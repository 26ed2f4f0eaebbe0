"""The operating point of a model: given values, or the steady state that goes with them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import casadi
import numpy as np
from casadi import SX, Function
from numpy.typing import ArrayLike

from senseloop.analysis.selection import Selection
from senseloop.engine import symbolic
from senseloop.engine.compiling import state_channels
from senseloop.engine.core import Signal, channel_labels
from senseloop.engine.errors import InputError
from senseloop.engine.solvers import find_steady_state
from senseloop.engine.symbolic import column

_MOST_SWITCHES = 8


class OperatingPoint:
    """Values `w` for the `symbols` of a model: its states, its held outputs, then its inputs.

    At first they are those with which the diagram starts, and NaN for an input without a value.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection, self.model = selection, selection.model
        self.equations = equations = self.model.equations
        self.symbols = column([equations.x, equations.z, self.model.traces.u])
        self.states = slice(0, sum(trace.state.numel() for trace in self.model.traces.values()))
        self.inputs = slice(self.symbols.numel() - self.model.input_size, self.symbols.numel())
        clocks = (self.model.parts[trace.name].block.clock() for trace in equations.sampled)
        self.clocks = list(filter(None, clocks))
        start = [equations.initial_x, equations.initial_z, self.model.default_input]
        self.w = symbolic.evaluated(self.numeric(column(start)))

    def numeric(self, expression: SX) -> SX:
        """The expression in terms of `symbols` alone."""
        return self.model.traces.at_time(expression, self.selection.time)

    def function(self, *expressions: SX) -> Function:
        return Function("of_w", [self.symbols], list(map(self.numeric, expressions)))

    @property
    def outputs(self) -> SX:
        return self.equations.recorded[: sum(s.size for s in self.model.output_signals.values()), 0]

    def after_hits(self, due: Sequence[bool] | None = None) -> SX:
        """`symbols` after a hit of the sampled blocks that are `due`, or of all."""
        equations = self.equations
        flags = SX.ones(len(self.clocks)) if due is None else list(map(float, due))
        symbols = column([equations.due, equations.x_before])
        after = casadi.substitute(equations.hit, symbols, column([flags, equations.x]))
        return column([after, self.model.traces.u])

    @cached_property
    def modes(self) -> list[int]:
        """The places of the states that only events change."""
        traces = self.equations.continuous
        eventful = [bool(t.guards.numel()) for t in traces for _ in range(t.state.numel())]
        still = [entry.is_zero() for entry in self.numeric(self.equations.derivative).elements()]
        return np.flatnonzero(np.logical_and(eventful, still)).tolist()

    @cached_property
    def channels(self) -> Signal:
        """A name for each entry of `w`."""
        equations, names = self.equations, []
        with symbolic.numpy_on_symbols():
            for trace in (*equations.continuous, *equations.sampled):
                if trace.state.numel():
                    names += state_channels(trace.name, self.model.parts[trace.name].block)
        names = list(self.selection.state_names or names)
        for trace in equations.sampled:
            names += [f"{name} (held)" for name in self._output_channels(trace.name)]
        for name in self.model.inputs:
            names += self._output_channels(name)
        return Signal(tuple(map(self.shortened, names)))

    def shortened(self, name: str) -> str:
        """Within one model, `plant.state.T` is `T`, and a state without a name is `x0`."""
        if not (prefix := self.selection.prefix):
            return name
        name = "0" if f"{name}." == prefix else name.removeprefix(prefix).removeprefix("state.")
        return f"x{name}" if name.isdecimal() else name

    def _output_channels(self, name: str) -> list[str]:
        block = self.model.parts[name].block
        return [
            channel
            for port, signal in zip(block.output_ports(), block.outgoing, strict=True)
            for channel in channel_labels(name if port == "out" else f"{name}.{port}", signal)
        ]

    def named(self, places: Sequence[int]) -> dict[str, float]:
        return {self.channels.channels[place]: float(self.w[place]) for place in places}

    def assign(self, part: slice, values: Mapping[str, ArrayLike], noun: str) -> None:
        """Sets channels or whole fields in that part of `w`. Messages call each a `noun`."""
        signal = self.channels.pick(range(len(self.w))[part])
        for name, value in values.items():
            try:
                places = list(signal.find(name))
                self.w[part][places] = value
                valid = np.isfinite(self.w[part][places]).all()
            except InputError as error:
                raise InputError(str(error).replace("no channel", f"no {noun}")) from None
            except (TypeError, ValueError):
                valid = False
            if not valid:
                several = f", or a list of {len(places)}" if len(places) > 1 else ""
                raise InputError(f"{noun} '{name}' cannot be {value!r}. Give a number{several}.")

    def update_held_outputs(self) -> None:
        """Sets them to what the states and inputs give."""
        after = self.function(self.after_hits())(self.w).full().ravel()
        self.w[self.states.stop :] = after[self.states.stop :]


def move_to_steady_state(point: OperatingPoint) -> None:
    """Searches from `point.w`. If events would fire at the result, they do, and it starts again."""
    equations, size, w = point.equations, point.states.stop, point.w
    sampled = len(set(point.clocks)) == 1 and not equations.x.numel()
    dynamics = _dynamics(point, sampled)
    reset = casadi.substitute(equations.reset, equations.fired, equations.guards > 0)
    events, hit = point.function(equations.guards > 0, reset), point.function(point.after_hits())
    # The search must not change a mode, or a constant kept as a state, to steady the others.
    change = dynamics(point.symbols) - sampled * point.symbols[:size, 0]
    moving = [place for place, rate in enumerate(change.elements()) if not rate.is_zero()]
    for switch in range(_MOST_SWITCHES):
        point.update_held_outputs()
        firing, after = (value.full().ravel() for value in events(w))
        if switch and not firing.any():
            return
        if firing.any():
            w[: len(after)] = after
        x, whole = SX.sym("x", len(moving)), SX(w)
        whole[moving] = x
        reduced = Function("dynamics", [x], [symbolic.take(dynamics(whole), moving)])
        fires = events(column([whole[:size, 0], hit(whole)[size:, 0]]))[0]
        switches = _whether(x, fires) if fires.numel() else None
        w[moving] = find_steady_state(reduced, w[moving], sampled=sampled, switches=switches)
    owner = equations.owners(equations.continuous, "guards")[int(firing.argmax())]
    message = "there is no steady state, as its events go on for ever. Linearise at a given state."
    raise point.model.parts[owner].located(InputError(message))


def _whether(x: SX, conditions: SX) -> Callable[[np.ndarray], bool]:
    function = Function("conditions", [x], [conditions])
    return lambda point: bool(function(point).full().any())


def _dynamics(point: OperatingPoint, sampled: bool) -> Function:
    """With several rates, a sampled state has its change over its period as its derivative."""
    equations, size, after = point.equations, point.states.stop, point.after_hits()
    if sampled:
        return point.function(after[:size, 0])
    now = column([point.symbols[:size, 0], after[size:, 0]])
    periods = [
        float(period)
        for trace, clock in zip(equations.sampled, point.clocks, strict=True)
        for _, period in clock.trains
        for _ in range(trace.state.numel())
    ]
    steps = symbolic.take(after - point.symbols, range(equations.x.numel(), size))
    derivative = casadi.substitute(equations.derivative, point.symbols, now)
    return point.function(column([derivative, steps / column(periods)]))
