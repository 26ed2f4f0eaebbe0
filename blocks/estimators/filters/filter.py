"""The base class of all filters: the cycle of prediction and correction, and its log."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX, if_else

from senseloop.blocks.estimators.filters import forecasts, pending
from senseloop.blocks.estimators.filters.augmentation import AugmentedModel
from senseloop.blocks.estimators.filters.doubts import drifted, in_deviations, truncation
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.matrices import row_norms
from senseloop.blocks.estimators.filters.pending import Slots
from senseloop.blocks.estimators.filters.reporting import FilterReporting
from senseloop.blocks.estimators.filters.schedule import Row
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import symbolic
from senseloop.engine.core import TIME_ROUNDING, Alarming, Delay, Following, Logging
from senseloop.engine.parameters import Array, Scalar, memo_of, memoised
from senseloop.engine.solvers import Accuracy, Conditions, Interval, Method
from senseloop.engine.symbolic import column

_NO_INPUT = (
    "its input 'u' is missing or infinite, so it cannot predict. Fill the gaps in that signal, "
    "as `gaps: fill` does in a DataFile."
)
_INFINITE = "a reading in 'y' is infinite. Check what feeds it; a missing reading is NaN."
_DIVERGED = (
    "the filter diverged: its estimate left the range in which its model can be solved. Check "
    "that the sensors observe every unstable state, narrow `initial_std`, or give `lower` and "
    "`upper`."
)
_NO_SLOT = (
    "a late reading has arrived, but too many others were under way for it to be kept. Raise "
    "`max_pending`."
)


class Moments(NamedTuple):
    mean: Array
    std: Array


class CycleResult(NamedTuple):
    posterior: Array
    """What the filter stores until the next stop."""
    step: Scalar
    """The solver's step to try next."""
    state: Moments
    """Of the model's point."""
    reported: Moments
    """Of the plant's state, then the unknowns and the biases."""
    outputs: Moments
    innovations: Innovations


class FilterState(NamedTuple):
    """What a filter keeps from its last stop: symbols, numbers, or the size of each field."""

    started: Scalar
    was_hit: Scalar
    planned: Scalar
    """The time of the last stop from its timetable."""
    noise_time: Scalar
    step: Scalar
    conditions: Array
    centre: Array
    slots: Array
    lost: Scalar
    drift: Array
    """The effect of holding `u` since the last hit: in standard deviations, then on each state."""
    ahead: Array
    """The forecast of the readings."""
    innovations: Array
    posterior: Array


class Filter(FilterReporting, Following, Alarming, Logging, ABC):
    """A recursive filter. It predicts from stop to stop, and corrects with `y` at its hits."""

    @abstractmethod
    def initial_distribution(self) -> Array:
        """The value of the stored `posterior` before the first stop."""

    @abstractmethod
    def cycle(self, posterior: SX, step: Step) -> CycleResult:
        """Predicts from the last stop's `posterior`, and corrects with this stop's readings."""

    @abstractmethod
    def log_entries(self, posterior: SX) -> Array:
        """The entries to log after the innovations, starting with any `covariance_factors`."""

    @abstractmethod
    def posterior_of_format_1(self, old: np.ndarray) -> Array:
        """The `posterior` for one that had only the model's own states, unknowns and biases."""

    @property
    def takes_inputs(self) -> bool:
        return bool(self._input_order)

    @memoised
    def augmented(self) -> AugmentedModel:
        scales = None if self._scales is None else column(self._scales)
        accuracy = Accuracy(Method(self.solver, self.rtol, self.atol), self._longest_step, scales)
        return AugmentedModel(
            self._measurement,
            self._augmentation,
            accuracy,
            delay_order=self.delay_order,
            linearise=self.linearises,
        )

    def total_size(self) -> int:
        """Of the model's point and the slots for late readings."""
        return int(self.augmented().size) + sum(self._slots.values())

    def initial_factor(self) -> SX:
        """Of the first guess's covariance, with a row for each of the `total_size`."""
        return self._padded(self._initial_noise.factor())

    def first_state(self) -> FilterState:
        model = self.augmented()
        sizes = model.propagator.sizes
        conditions = [np.zeros(sum(sizes[:-1])), model.propagator.first_shared()]
        innovations = np.zeros(sum(self._innovation_sizes()))
        slots, posterior = Slots.first(sum(self._slots.values())), self.initial_distribution()
        return FilterState._make(
            map(
                column,
                FilterState(
                    started=0,
                    was_hit=0,
                    planned=0,
                    noise_time=0,
                    step=0,
                    conditions=conditions,
                    centre=model.start if self._keeps_centre() else [],
                    slots=slots,
                    lost=0,
                    drift=np.zeros(1 + model.form.own.numel() * self._follows_input),
                    ahead=np.zeros(self._forecast_size()),
                    innovations=innovations,
                    posterior=posterior,
                ),
            )
        )

    def initial_state(self) -> Array:
        return self.first_state()

    def initial_output(self) -> Array:
        model, defaults = self.augmented(), self.input_ports()[1].default
        u = column(0.0 if defaults is None else defaults, self.incoming[1].size)
        sizes, factor = model.propagator.sizes, self.initial_factor()[: model.size, :]
        delayed = model.form.bound(column([delay.initial for delay in model.form.delays]))
        rows, due, shared = (
            SX.zeros(sizes.rows),
            SX.ones(sizes.due),
            model.propagator.first_shared(),
        )
        at = Conditions(0, self._model_inputs(u), rows, due, delayed, shared)

        def moments(function: Callable[[SX, Conditions], SX]) -> Moments:
            mean, slope = symbolic.linearised(lambda x: function(x, at), model.start)
            return Moments(mean, row_norms(slope @ factor))

        reported, outputs = moments(model.reported), moments(model.outputs)
        forecast = reported.mean[: self.outgoing[0].size]
        return self._ports(reported, outputs, SX.nan(self.incoming[0].size), forecast)

    def watched(self, t: Scalar, x: Array, u: Array) -> Array:
        """Whether a planned stop has come, the model's inputs, and its delayed signals."""
        stored, inputs = self._unpack(x), self.split(u)[1]
        follows = self._follows_input or self.augmented().propagator.has_input_events
        followed = self._model_inputs(inputs) if follows else []
        if not self._is_scheduled():
            return [0, followed] if follows else []
        return [self._row(t).time > stored.planned, followed, self._delayed(t, stored, inputs)]

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        stored, (y, u), model, due = (
            self._unpack(x),
            self.split(u),
            self.augmented(),
            self.context.due,
        )
        model.check_unknowns_are_used(list(self.unknowns))
        if not self._has_own_noise:
            model.check_sensor_errors(self.incoming[0].channels, self._timing_groups, self._slots)
        self.context.callbacks.extend(
            one for trace in model.form.traces.values() for one in trace.callbacks
        )
        row, last = self._row(t), self._conditions(stored)
        planned = (
            (row.time > stored.planned) + (1 - stored.started) > 0 if self._is_scheduled() else 1
        )
        inputs, delayed = self._model_inputs(u), self._delayed(t, stored, u)
        start, arrival = self._ends(stored, Conditions(t, inputs, row.rows, 0, delayed, 0))
        interval = Interval(start, t, planned * row.due, stored.step, arrival)
        shared = model.propagator.shared_after(self._centre(stored), interval)
        now = Conditions(t, inputs, row.rows, interval.due, delayed, shared)

        slots = Slots(*symbolic.split(stored.slots, [sum(self._slots.values())] * 3))
        present = symbolic.present(y) * row.new * due
        arrivals = pending.arrivals(
            self._slots, slots, row.time, due * row.new, row.taken, planned * row.takes
        )
        noise_time = if_else(stored.started, casadi.fmax(stored.noise_time, row.noise_time), t)
        step = Step(
            model,
            self._angles,
            tuple(place for place, count in self._slots.items() for _ in range(count)),
            self._sensor_noise.factor(),
            not self._has_own_noise,
            stored.started,
            stored.was_hit,
            start,
            now,
            arrival.u,
            stored.step,
            self._noise_share(stored, noise_time) * self._padded(self._process_noise.factor()),
            self._centre(stored),
            slots.writes,
            if_else(present, y, 0),
            present,
            arrivals.prompt,
            arrivals.selection,
        )
        result = self.cycle(stored.posterior, step)
        drift = stored.drift
        if self._follows_input:
            before = self.context.before[1 : 1 + now.u.numel()]
            moved = drifted(drift[1:, 0], step, before, result.state.mean)
            drift = [in_deviations(moved, *result.state), moved]
        forecast = ahead = SX(0, 1)
        if self.forecast is not None:
            x_ahead, at = forecasts.ahead(
                step, result.state.mean, self.forecast, self._model_period
            )
            forecast, ahead = (
                model.reported(x_ahead, at)[: self.outgoing[0].size],
                model.readings(x_ahead, at),
            )
        after = FilterState(
            1,
            due,
            row.time,
            noise_time,
            result.step,
            now,
            result.state.mean if self._keeps_centre() else [],
            arrivals.slots,
            arrivals.lost,
            drift,
            ahead,
            list(result.innovations),
            result.posterior,
        )
        if self._is_scheduled():
            # A jump of `u` just after a stop changes only what is held from now on.
            again = (1 - due) * (1 - planned) * (t - last.t <= TIME_ROUNDING * casadi.fabs(t))
            same = stored._replace(conditions=last._replace(u=now.u, delayed=now.delayed))
            after = if_else(again, column(same), column(after))
        innovation = if_else(present, result.innovations.innovation, np.nan)
        return self._ports(result.reported, result.outputs, innovation, forecast), after

    def alarms(self, t: Scalar, x: Array, u: Array) -> Mapping[str, Scalar]:
        stored = self._unpack(x)
        last = Innovations(*symbolic.split(stored.innovations, self._innovation_sizes()))
        return {
            _NO_INPUT: 1 - symbolic.finite(self._conditions(stored).u),
            _NO_SLOT: stored.lost,
            _INFINITE: symbolic.finite(last.predicted) * (1 - symbolic.finite(last.innovation)),
            _DIVERGED: 1 - symbolic.finite(x),
        }

    def log(self, t: Scalar, x: Array, u: Array) -> Array:
        """The `Innovations`, two measures for `doubts`, any forecast, and then `log_entries`."""
        stored = self._unpack(x)
        lost = truncation(self.augmented().form, self._centre(stored))
        return [
            stored.innovations,
            stored.drift[0],
            lost,
            stored.ahead,
            self.log_entries(stored.posterior),
        ]

    @memoised
    def _layout(self) -> list[int]:
        return [field.numel() for field in self.first_state()]

    def _unpack(self, x: SX) -> FilterState:
        return FilterState(*symbolic.split(x, self._layout()))

    def _conditions(self, stored: FilterState) -> Conditions:
        return Conditions(*symbolic.split(stored.conditions, self.augmented().propagator.sizes))

    def _keeps_centre(self) -> bool:
        """Whether events, angles or approximants of delays depend on the last estimate."""
        model = self.augmented()
        return bool(model.propagator.has_events or self._angles or model.form.approximants)

    def _centre(self, stored: FilterState) -> SX:
        return stored.centre if self._keeps_centre() else self.augmented().start

    def _ends(self, stored: FilterState, now: Conditions) -> tuple[Conditions, Conditions]:
        """The `start` and the `arrival` of the interval that ends `now`."""
        last, size, started = self._conditions(stored), now.u.numel(), stored.started
        start = last._replace(t=if_else(started, last.t, now.t))
        if not self.augmented().propagator.has_input_events:
            return start, now._replace(u=SX.zeros(size))
        # An input that a hit may still change is as it was. At first it is NaN, and fires nothing.
        u = self.context.ahead[1 : 1 + size, 0]
        u = if_else(started > symbolic.present(u), last.u, u)
        start = start._replace(
            u=if_else(started, last.u, u),
            rows=if_else(started, last.rows, now.rows),
            delayed=if_else(started, last.delayed, now.delayed),
        )
        return start, now._replace(u=u)

    def _is_scheduled(self) -> bool:
        """In an equation: whether the timetable has a `Row`. A subclass may add one entry."""
        return self.row is not None and bool(self.row.numel() > 1)

    def _row(self, t: Scalar) -> Row:
        sizes, late, count = (
            self.augmented().propagator.sizes,
            len(self._slots),
            self.incoming[0].size,
        )
        if not self._is_scheduled():
            return Row(t, t, SX.ones(count), SX(0, 1), SX(0, 1), SX.ones(sizes.due), SX(0, 1))
        widths = Row(1, 1, count, late, late, sizes.due, sizes.rows)
        return Row(*symbolic.split(self.row[: sum(widths)], widths))

    def _model_inputs(self, u: SX) -> SX:
        return self._measurement.inputs(symbolic.take(u, self._input_order), u)

    def _delayed(self, t: Scalar, stored: FilterState, u: SX) -> SX:
        """The outputs of the model's delays of known signals, which the simulation keeps."""
        model, memo = self.augmented(), memo_of(self)
        if "delayed" not in memo:
            form = model.form
            at = self._conditions(stored)._replace(
                t=t, u=self._model_inputs(u), delayed=form.delayed
            )
            delays = [
                Delay(
                    model.propagator.value(one.signal, self._centre(stored), at),
                    form.bound(one.time),
                    form.bound(one.initial),
                )
                for one in form.delays
            ]
            memo["delayed"] = self.context.pasts(delays, form.delayed)
        return memo["delayed"]

    def _noise_share(self, stored: FilterState, noise_time: Scalar) -> Scalar:
        """The factor on the process noise of this step."""
        if self._noise_period is None and not self._is_scheduled():
            return stored.started
        elapsed = stored.started * (noise_time - stored.noise_time)
        period = self._sample_time if self._noise_period is None else self._noise_period
        # The square root has no derivative at 0.
        return if_else(elapsed > 0, casadi.sqrt(elapsed / period), 0)

    def _padded(self, factor: SX) -> SX:
        return casadi.vertcat(factor, SX(self.total_size() - factor.size1(), factor.size2()))

    def _ports(
        self, reported: Moments, outputs: Moments, innovation: SX, forecast: SX
    ) -> tuple[SX, ...]:
        sizes = [self.outgoing[0].size, len(self._extra_names())]
        means, stds = (symbolic.split(one, sizes) for one in reported)
        values = {"estimate": means[0], "std": stds[0], "innovation": innovation}
        values |= {"unknowns": means[1], "unknowns_std": stds[1]}
        values |= {"outputs": outputs.mean, "outputs_std": outputs.std, "forecast": forecast}
        return tuple(values[port] for port in self.output_ports())
