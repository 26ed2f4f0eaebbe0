"""State augmentation: a model's unknown constants and sensor biases become extra states."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.measurement import READINGS, Measurement
from senseloop.blocks.estimators.parameters import Binding, with_parameters
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.model import ContinuousForm
from senseloop.engine.parameters import Vector
from senseloop.engine.solvers import Accuracy, Conditions, Propagator
from senseloop.engine.symbolic import column


@dataclass(frozen=True)
class Augmentation:
    """What is estimated besides the model's own states, and the first guess of all."""

    constants: tuple[str, ...]
    """For each unknown, the model's constant, or an empty name for a parameter of the diagram."""
    names: tuple[str, ...]
    """Of the unknowns."""
    bindings: Mapping[str, Binding]
    biased: tuple[int, ...]
    """The reading that each bias belongs to."""
    guess: Vector
    guessed: tuple[bool, ...]
    """Where `guess` replaces the model's own initial state."""


class AugmentedModel:
    """A point holds the model's own states, the unknowns, the biases, and then any stored past."""

    def __init__(
        self,
        measurement: Measurement,
        extra: Augmentation,
        accuracy: Accuracy,
        *,
        delay_order: int,
        linearise: bool,
    ) -> None:
        """With `linearise`, the dynamics and the readings are linearised about the first guess."""
        self.measurement, self._extra = measurement, extra
        self._extras = SX.sym("extra", len(extra.names) + len(extra.biased))
        values = self._extras.elements()
        model = with_parameters(
            measurement.model, extra.bindings, dict(zip(extra.names, values, strict=False))
        )
        model = model.with_constants(
            {n: v for n, v in zip(extra.constants, values, strict=False) if n}
        )
        self.form = form = ContinuousForm(model, self._extras, delay_order)
        self.size = form.uncertain.numel()
        guess = column(extra.guess)
        self.start = form.start(guess[form.own.numel() :, 0])
        for place in np.flatnonzero(extra.guessed).tolist():
            self.start[place] = guess[place]
        if (scales := accuracy.scales) is not None:
            stored = casadi.mmin(scales) * SX.ones(self.size - guess.numel())
            accuracy = Accuracy(accuracy.method, accuracy.longest_step, column([scales, stored]))
        self.propagator = Propagator(form, accuracy, self.start if linearise else None)
        self._state_port = measurement.model.state_port
        self.other_ports = [n for n in model.outputs if n not in (self._state_port, READINGS)]

    def readings(self, x: SX, at: Conditions) -> SX:
        """What the sensors would read without noise."""
        return self.propagator.value(self._readings, x, at)

    def error_gains(self, x: SX, at: Conditions) -> SX:
        """The derivative of the readings with respect to each sensor's error."""
        return self.propagator.value(self._error_gains, x, at)

    def reported(self, x: SX, at: Conditions) -> SX:
        """The plant's state, then the unknowns and the biases."""
        return self.propagator.value(
            column([self.form.outputs[self._state_port], self._extras]), x, at
        )

    def outputs(self, x: SX, at: Conditions) -> SX:
        """The model's other outputs."""
        return self.propagator.value(
            column([self.form.outputs[n] for n in self.other_ports]), x, at
        )

    @cached_property
    def is_linear(self) -> bool:
        """Whether the model is linear without being linearised."""
        equations = self.form.model.state_equations
        whole = column([equations.change, equations.outputs[READINGS]])
        own = symbolic.take(equations.x, self.form.model.own_states)
        symbols = column([own, self._extras])
        return symbolic.is_linear(lambda x: casadi.substitute(whole, symbols, x), symbols.numel())

    def check_unknowns_are_used(self, keys: Sequence[str]) -> None:
        form = self.form
        if not keys:
            return
        equations = form.equations
        delays = [delay.signal for delay in form.delays]
        whole = column(
            [
                equations.derivative,
                equations.guards,
                equations.reset,
                form.updated,
                form.sampled,
                self._readings,
                delays,
            ]
        )
        for key, symbol in zip(keys, self._extras.elements(), strict=False):
            if not casadi.depends_on(whole, symbol):
                raise InputError(
                    f"neither the state nor the readings depend on '{key}' within its model, so it "
                    "cannot be estimated. Put the blocks that use it into the model, or remove it. "
                    "For an unknown initial value, give the state an `initial_std`.",
                    key=("unknowns", key),
                )

    def check_sensor_errors(
        self, names: Sequence[str], timings: Sequence[int], late: Container[int]
    ) -> None:
        """Refuses a way from the sensors to `y` along which their noise cannot be followed."""
        gains, form = casadi.sparsify(self._error_gains), self.form
        rows, errors = gains.sparsity().get_triplet()
        for row in sorted(set(range(gains.size1())).difference(rows)):
            if casadi.depends_on(form.outputs[READINGS][row], self._errors):
                raise InputError(
                    f"the reading '{names[row]}' is rounded or switched after its sensor, which "
                    "hides its noise. Round it with a Quantizer, or the sensor's `resolution`.",
                    key=("sensors",),
                )
        first: dict[int, int] = {}
        for row, error in zip(rows, errors, strict=True):
            if timings[other := first.setdefault(error, row)] != timings[row]:
                raise InputError(
                    f"'{names[other]}' and '{names[row]}' bring one reading at two times, but it "
                    "may count only once. Remove one of them from 'y'.",
                    key=("sensors",),
                )
        known = column([form.traces.t, form.equations.rows, form.traces.u[: -self._errors.numel()]])
        for place in symbolic.entries_that_read(column(gains.nz[:]), known) if rows else ():
            if rows[place] in late:
                raise InputError(
                    "a varying factor scales the noise of the late reading "
                    f"'{names[rows[place]]}'. Wire it in without that, or give `measurement_std`.",
                    key=("sensors",),
                )

    @cached_property
    def _errors(self) -> SX:
        u = self.form.traces.u
        return u[u.numel() - self.measurement.errors :, 0]

    @cached_property
    def _error_gains(self) -> SX:
        return casadi.jacobian(self.form.outputs[READINGS], self._errors)

    @cached_property
    def _readings(self) -> SX:
        y = SX(self.form.outputs[READINGS])
        for place, reading in enumerate(self._extra.biased, len(self._extra.names)):
            y[reading] += self._extras[place]
        return self.propagator.as_modelled(y)
