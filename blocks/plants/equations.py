"""A plant written as ordinary differential or difference equations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.dynamics.clocked import MaybeSampled
from senseloop.blocks.plants.formula_plant import Formulas
from senseloop.blocks.plants.reactions import ReactingPlant
from senseloop.engine import symbolic
from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError, Key, Problem, suggest
from senseloop.engine.parameters import Array, Component, Formula, Scalar, distinct


class Event(Component):
    """Resets states when a condition becomes true, or at the start if it is already true."""

    when: Formula = Field(description="The condition, such as `h < 0`.")
    set: Formulas = Field(description="New values of states, all worked out from the old ones.")


class Equations(MaybeSampled, ReactingPlant):
    """dx/dt = derivatives(t, x, inputs), or x[k + 1] = updates(t, x, inputs) every `period`.

    Each of `outputs` is a port, and `state` is the last. Formulas may use `t`, the states, the
    inputs, `constants`, `let` and the diagram's parameters. `reactions` and `exchange` add to
    the derivatives.
    """

    states: Formulas = Field({}, description="Each state with its initial value.")
    derivatives: Formulas = Field({}, description="Each state's rate of change.")
    updates: Formulas = Field({}, description="Each state's next value; needs `period`.")
    outputs: Formulas = Field({}, description="Each output with its formula.")
    events: list[Event] = Field([], description="Resets of a continuous plant's states.")

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        distinct([*self.outputs, "state"], "outputs")
        section, other = ("updates", "derivatives")[:: 1 if self.period else -1]
        continuous_terms = self.events or self.reactions or self.exchange
        if getattr(self, other) or (self.period and continuous_terms):
            raise InputError(
                "`derivatives`, `reactions`, `exchange` and `events` are for a continuous plant, "
                "and `updates` and `period` for a sampled one. Use one kind.",
                key=(other,),
            )
        assigned: list[tuple[Key, str]] = [((section, name), name) for name in self._changes]
        for number, event in enumerate(self.events):
            assigned += [(("events", number, "set", name), name) for name in event.set]
        assigned += self.network_members()
        problems = [
            Problem(f"'{name}' is not a state. {suggest(name, self.states)}", key=key)
            for key, name in assigned
            if name not in self.states
        ] or [
            Problem(
                f"state '{name}' has no equation. Add one under `{section}`.", key=("states", name)
            )
            for name in self.states.keys() - {name for _, name in assigned}
        ]
        moving = {"t", *(name for name, rate in self.derivatives.items() if not rate.is_zero)}
        problems += [
            Problem(
                "a value that moves is equal to another for no time at all. Use >= or <=.",
                key=("events", number, "when"),
            )
            for number, event in enumerate(self.events)
            if event.when.is_equality and moving.intersection(event.when.names)
        ]
        if problems:
            raise InputError.of(problems)
        for name, value in zip(self.states, self.initial_state(), strict=True):
            if np.size(value) != 1 or not np.isfinite(value):
                raise InputError(f"'{name}' must start at one finite number.", key=("states", name))
        return self

    @property
    def _changes(self) -> Formulas:
        return self.updates or self.derivatives

    @property
    def species(self) -> list[str]:
        return list(self.states)

    def variables(self) -> Mapping[str, Any]:
        return dict.fromkeys(self.states, 1.0)

    def formulas(self) -> Iterator[tuple[Key, Formula]]:
        yield from super().formulas()
        for section in ("derivatives", "updates", "outputs"):
            yield from (((section, name), one) for name, one in getattr(self, section).items())
        for number, event in enumerate(self.events):
            yield ("events", number, "when"), event.when
            yield from ((("events", number, "set", name), one) for name, one in event.set.items())

    def state_signal(self) -> Signal:
        return Signal(tuple(self.states)).with_nominal(self.initial_state())

    def output_ports(self) -> Sequence[str]:
        return (*self.outputs, "state")

    def output_signals(self) -> Sequence[Signal]:
        return [*map(self._output_signal, self.outputs), self.nominal_signal()]

    def _output_signal(self, name: str) -> Signal:
        """An output that reads no state has the sample times and the readings of its inputs."""
        signal, read = self.labelled(Signal((name,))), self.reads(self.outputs[name])
        inputs = [
            one for port, one in zip(self.inputs, self.incoming, strict=False) if port in read
        ]
        if read & self.states.keys() or not inputs:
            return signal
        return signal.following(inputs, clocked="t" not in read)

    def initial_state(self) -> Array:
        constants = self.named_constants()
        return [formula(constants, ("states", name)) for name, formula in self.states.items()]

    def initial_output(self) -> Array:
        return (*[0.0] * len(self.outputs), self.state_column())

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        scope = self._scope(t, x, u)
        return (*(formula(scope) for formula in self.outputs.values()), x)

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        scope, changes = self._scope(t, x, u), self._changes
        rates = self.production(scope)
        for name, formula in changes.items():
            rates[name] += formula(scope)
        return symbolic.column(list(rates.values()))

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        scope = self._scope(t, x, u) if self.events else {}
        return [event.when.margin()(scope) for event in self.events]

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        """Events at one instant take effect in the order in which they are listed."""
        for number, event in enumerate(self.events):
            scope = self._scope(t, x, u)
            new = [
                event.set[name](scope) if name in event.set else scope[name] for name in self.states
            ]
            x = np.where(fired[number], symbolic.column(new), x)
        return x

    def _scope(self, t: Scalar, x: Array, u: Array) -> dict[str, Any]:
        states = symbolic.split(x, [1] * len(self.states))
        return self.scope(t, u, dict(zip(self.states, states, strict=True)))
