"""A model of any kind as the equations of one continuous block, such as an observer."""

from functools import reduce

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.measurement import Measurement
from senseloop.engine.core import Delay, Horizon, Timetable, TraceContext, merge_times
from senseloop.engine.model import ContinuousForm, Model
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.symbolic import column


class ModelCopy:
    """The block's state is that of the `form`. Its timetable begins with that of the model."""

    def __init__(self, model: Model) -> None:
        self.form = ContinuousForm(model, SX(0, 1))
        self._x = column([trace.state for trace in self.form.traces.values()])
        self._delayed: SX | None = None

    @staticmethod
    def timetable(measurement: Measurement, horizon: Horizon) -> Timetable | None:
        """Which of the model's blocks are due at each hit, then the rows of its sources."""
        hits, tables = (
            [horizon.hits(one) for one in measurement.clocks()],
            measurement.timetables(horizon),
        )
        if hits:
            times = merge_times(hits)
            due = np.column_stack([clock.has(times) for clock in measurement.clocks()])
            tables.insert(0, Timetable(times, due))
        return reduce(Timetable.beside, tables) if tables else None

    def start(self, own: Array) -> SX:
        """The block's initial state, with those values for the model's own states."""
        initial = column([trace.initial for trace in self.form.traces.values()])
        return self.form.bound(
            casadi.substitute(
                casadi.substitute(self._x, self.form.own, column(own)), self._x, initial
            )
        )

    def on_own_states(self, values: SX) -> SX:
        """A column like the state, with zeros for the modes and the stored samples."""
        return casadi.jacobian(self._x, self.form.own) @ values

    def after_hits(self) -> SX:
        return casadi.substitute(self.form.sampled, self._x, self.form.updated)

    def value(self, expression: SX, t: Scalar, x: SX, u: SX, context: TraceContext) -> SX:
        """An expression of the form, in the block's own terms."""
        form, equations = self.form, self.form.equations
        symbols = column([equations.t, self._x, form.traces.u, equations.due, equations.rows])
        scheduled = equations.due.numel() + equations.rows.numel()
        given = column([t, x, u, context.row[:scheduled] if scheduled else []])

        def own(expression: Array) -> SX:
            return form.bound(casadi.substitute(SX(expression), symbols, given))

        if self._delayed is None:
            context.callbacks.extend(
                one for trace in form.traces.values() for one in trace.callbacks
            )
            delays = [
                Delay(own(one.signal), own(one.time), own(one.initial)) for one in form.delays
            ]
            self._delayed = context.pasts(delays, form.delayed)
        return casadi.substitute(own(expression), form.delayed, self._delayed)
