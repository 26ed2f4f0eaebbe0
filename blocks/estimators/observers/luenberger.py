"""The Luenberger observer."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, suppress
from functools import reduce
from operator import or_
from typing import Annotated, Any, Self

import casadi
import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.design.reduction.galerkin import ReducedModel
from senseloop.blocks.estimators.measurement import (
    READINGS,
    Measurement,
    MeasurementBuilder,
    Measures,
    Sensors,
)
from senseloop.blocks.estimators.observers.luenberger_gain import (
    alpha_bound,
    lipschitz_constant,
    lyapunov_gain,
)
from senseloop.blocks.estimators.observers.model_copy import ModelCopy
from senseloop.blocks.estimators.observers.observer import ModelObserver
from senseloop.blocks.estimators.observers.pole_placement import Poles, placed_gain
from senseloop.blocks.estimators.states import States, nearest_states
from senseloop.blocks.estimators.wiring import Wiring
from senseloop.blocks.grid import Floats, Grid
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.core import (
    TIME_ROUNDING,
    ChannelNumbers,
    Clock,
    Delay,
    Horizon,
    Jumping,
    Readings,
    Recording,
    Timetable,
    Timing,
    fixed_lag,
    with_symbols,
)
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.model import Model
from senseloop.engine.parameters import (
    Array,
    Fixed,
    Matrix,
    Number,
    PositiveNumber,
    Reference,
    Scalar,
    Vector,
    memoised,
)
from senseloop.plotting.figures import Figure, new_panels

_MAX_PANELS = 6
_MAX_SNAPSHOTS = 500  # The Lipschitz estimate compares every pair of snapshots.
_ABOVE_BOUND = 1.01  # The theorem's inequality is strict.


class Luenberger(ModelObserver, Jumping):
    """dx/dt = f(x, u) + Ω (y - h(x)): a copy of the model, corrected by the readings.

    Ω is `gain`, or the gain that places `poles`. Otherwise it is P⁻¹Q, where Qᵀ is the slope of h,
    (A + αI)ᵀP + P(A + αI) = QQᵀ, and A holds the terms of f that are linear in x (Alonso et al.
    2004, Theorem 1). Modes of A that decay faster than α are left as they are. A missing reading
    gives no correction. A late one is compared with the estimate of the time when it was taken.
    """

    sensors: Sensors = None
    measures: Measures = None
    alpha: PositiveNumber | None = Field(
        None, description="The error decays at least at this rate. By default, the bound."
    )
    snapshots: Reference[SnapshotSet] | None = Field(
        None, description="States on which to estimate the Lipschitz constant, for the bound."
    )
    eta: Annotated[Fixed, Field(gt=0, lt=1)] = Field(0.5, description="η in the bound on α.")
    gain: Matrix | None = Field(None, description="The matrix Ω, of size states by readings.")
    poles: Poles | None = Field(
        None, description="Poles of the error, on the model linearised at the first estimate."
    )
    initial: ChannelNumbers | None = Field(
        None, description="The first estimate, as a list or by field. By default, the model's."
    )

    _measurement: Measurement = PrivateAttr()
    _lags: tuple[Number, ...] = PrivateAttr(())
    """The different dead times of the readings."""
    _lagged: tuple[tuple[int, ...], ...] = PrivateAttr(())
    """The readings that have each of them."""
    _gain: Matrix = PrivateAttr()
    _initial: Vector = PrivateAttr()

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if (self.sensors is None) == (self.measures is None):
            raise ValueError("say what `y` reads: give either `sensors` or `measures`.")
        given = [name for name in ("alpha", "gain", "poles") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give `{given[0]}` or `{given[1]}`, not both.")
        if not given and self.snapshots is None:
            raise ValueError(
                "give `alpha`, or `snapshots` to derive it from, or `poles`, or a `gain`."
            )
        return self

    def clock(self) -> Clock | None:
        return self.model.clock()

    def jump_clock(self) -> Clock | None:
        clocks = [] if self.model.sampled else self._measurement.clocks()
        return reduce(or_, clocks) if clocks else None

    def prepare_wired(self, wiring: Wiring) -> None:
        builder = MeasurementBuilder(self.model)
        self._measurement, lags = wiring.measurement(builder, self.sensors, self.measures)
        self._prepare_lags(lags)
        given, own = (
            States.of(self.model).start(self.initial),
            self.model.start[self.model.own_states],
        )
        if not len(own):
            raise InputError(
                "its model has no state to estimate. Name one that has.", key=("model",)
            )
        self._initial = np.where(np.isnan(given), own, given)
        shape = len(own), self.incoming[0].size
        if self.poles is not None:
            with at_key("poles"):
                self._gain = placed_gain(*self._linearised(), self.poles)
        elif self.gain is None:
            self._gain = self._design_gain()[0]
        elif self.gain.shape == shape or (1 in shape and self.gain.size == max(shape)):
            self._gain = self.gain.reshape(shape)
        else:
            raise InputError(
                f"the gain is {' by '.join(map(str, self.gain.shape))}. It needs a row for each of "
                f"the model's {shape[0]} states, and a column for each of {shape[1]} readings.",
                key=("gain",),
            )

    def cautions(self) -> Iterator[InputError]:
        yield from super().cautions()
        for lag, places in zip(self._lags, self._lagged, strict=True):
            loop = self._measurement.jacobian()[list(places)] @ self._gain[:, list(places)]
            if lag * np.abs(np.linalg.eigvals(loop)).max() > 1:
                yield InputError(
                    f"its readings are {lag:g} late, and with this gain it may oscillate or be "
                    "unstable. Lower the gain, or use a filter."
                )

    def _prepare_lags(self, lags: Floats) -> None:
        groups: dict[float | None, list[int]] = {}
        for place, timing in enumerate(self.incoming[0].timings()):
            own = fixed_lag(timing)
            groups.setdefault(own if own is None else own + float(lags[place]), []).append(place)
        late = {own: tuple(places) for own, places in groups.items() if own}
        timed = self._measurement.model.timetable_widths
        if None in groups or (self.model.sampled and (late or timed)):
            raise InputError(
                "it can allow only for a constant delay of the readings, and only with a "
                "continuous model. A sampled model must have no timed source. Use a filter."
            )
        self._lags, self._lagged = tuple(late), tuple(late.values())

    def _linearised(self) -> tuple[Floats, Floats]:
        """A and C at the first estimate, for the default inputs."""
        model = self._measurement.model
        with symbolic.numpy_on_symbols():
            functions = (
                lambda x: self.model.dynamics(0, x, self.model.nominal_input),
                lambda x: model.output(0, x, model.nominal_input, READINGS)[0],
            )
            slopes = (
                symbolic.linearised(one, symbolic.column(self._initial))[1] for one in functions
            )
            linear, rows = (casadi.evalf(slope).full() for slope in slopes)
        return linear, rows

    def _design_gain(self) -> tuple[Floats, dict[str, float]]:
        """The gain of Theorem 1, and the numbers of its design to report as scores."""
        if self.model.sampled:
            raise InputError("Theorem 1 is for continuous models. Give a `gain`.", key=("model",))
        linear, nonlinear = _split_dynamics(self.model)
        weights = self._weights()
        rows = np.sqrt(weights)[:, None] * self._measurement.jacobian()
        scores = {"linear_norm": float(np.linalg.norm(linear, 2))}
        if self.snapshots is not None:
            with at_key("snapshots"):
                channels = Grid.of_signal(self.model.state_signal)
                states = self.snapshots.grid.resampler(channels)(self.snapshots.values)
            states = nearest_states(self.model, states[:: -(-len(states) // _MAX_SNAPSHOTS)])
            scores["lipschitz"] = lipschitz_constant(states, nonlinear(states))
            # A given alpha may work even where the theorem gives no bound.
            with nullcontext() if self.alpha is None else suppress(InputError):
                scores["alpha_bound"] = alpha_bound(linear, rows, scores["lipschitz"], self.eta)
        alpha = scores["alpha"] = self.alpha or _ABOVE_BOUND * scores["alpha_bound"]
        return lyapunov_gain(linear, rows, alpha) * np.sqrt(weights), scores

    def _weights(self) -> Floats:
        """Of the readings in least squares. A reduced model's basis may scale the fields."""
        weights, state = np.ones(self.incoming[0].size), self.model.state_signal
        arrays = self.sensors or [SensorArray(measures=self.measures)]
        if len(arrays) == 1 and np.size(arrays[0].weights()) == len(weights):
            weights *= arrays[0].weights()
        if isinstance(self.model.block, ReducedModel):
            with suppress(InputError, ValueError):  # the readings are not those of the state
                selection = np.vstack([array.selection(state) for array in arrays])
                weights /= (selection @ self.model.block.mesh_basis().scale) ** 2
        return weights

    def timetable(self, horizon: Horizon) -> Timetable | None:
        """That of the model, then whether each channel has had its first reading."""
        timings, lags = self.incoming[0].timings(), np.zeros(self.incoming[0].size)
        for lag, places in zip(self._lags, self._lagged, strict=True):
            lags[list(places)] = lag
        table = None if self.model.sampled else ModelCopy.timetable(self._measurement, horizon)
        if table is None and not any(timings) and not lags.any():
            return None
        firsts = {timing: _first_arrival(timing, horizon.start) for timing in set(timings)}
        begins = np.maximum([firsts[timing] for timing in timings], horizon.start + lags)
        times = np.unique(begins[begins < np.inf])
        begun = Timetable(times, times[:, None] >= begins, begins <= horizon.start)
        return table.beside(begun) if table else begun

    def initial_state(self) -> Array:
        return self._initial if self.model.sampled else self._copy().start(self._initial)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        copy = self._copy()
        correction = self._correction(u, self._at(copy.form.outputs[READINGS], t, x, u))
        return self._at(copy.form.equations.derivative, t, x, u) + copy.on_own_states(correction)

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._at(self._copy().after_hits(), t, x, u)

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._at(self._copy().form.equations.guards, t, x, u)

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        equations = self._copy().form.equations
        return casadi.substitute(self._at(equations.reset, t, x, u), equations.fired, fired)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        (readings,) = self._measurement.model.output(t, x, self._inputs(u), READINGS)
        own = self.model_input(self.split(u)[1])
        return self.model.dynamics(t, x, own) + self._correction(u, readings)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        if self.model.sampled:
            return self.model.plant_state(t, x, self.model_input(self.split(u)[1]))
        return self._at(self._copy().form.outputs[self.model.state_port], t, x, u)

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        return {} if self.gain is not None or self.poles else self._design_gain()[1]

    @memoised
    def _copy(self) -> ModelCopy:
        return ModelCopy(self._measurement.model)

    def _at(self, expression: Array, t: Scalar, x: Array, u: Array) -> Array:
        return self._copy().value(expression, t, x, self._inputs(u), self.context)

    def _inputs(self, u: Array) -> Array:
        inputs = self.split(u)[1]
        return self._measurement.inputs(self.model_input(inputs), inputs)

    def _correction(self, u: Array, readings: Array) -> Array:
        y, readings = self.split(u)[0], casadi.SX(readings)
        for lag, places in zip(self._lags, self._lagged, strict=True):
            readings[list(places)] = self.context.past(Delay(readings[list(places)], lag, 0.0))
        present = symbolic.present(y) * (1 if self.row is None else self.row[-y.numel() :])
        return self._gain @ casadi.if_else(present, y - readings, 0)

    def figures(self, recording: Recording) -> Iterator[Figure]:
        """Figure 8 of the paper: the dominant coefficients, true and estimated."""
        estimate = recording.outputs["estimate"]
        truths = recording.sources["y"].inputs.values() if "y" in recording.sources else ()
        truth = next((one for one in truths if one.signal.size == estimate.signal.size), None)
        if truth is None or not isinstance(self.model.block, ReducedModel):
            return
        basis = self.model.block.mesh_basis()
        caption = "Coefficients of the dominant modes, true and estimated"
        figure, panels = new_panels(caption, min(basis.size, _MAX_PANELS), columns=3)
        for series, label, style in ((truth, "truth", "k-"), (estimate, "estimate", "C1--")):
            for axes, coefficient in zip(panels, basis.project(series.values).T, strict=False):
                axes.plot(series.time, coefficient, style, lw=1, label=label)
        for mode, axes in enumerate(panels, 1):
            axes.set(title=f"mode {mode}", xlabel="time")
        panels[0].legend()
        yield figure


def _first_arrival(timing: Timing, start: float) -> float:
    """Until then, a channel has an initial value that is no reading."""
    if not isinstance(timing, Readings):
        return start
    if timing.clock.is_open:
        return start + min(timing.clock.after_steps)
    clocks = [timing.clock, *(source.clock for source in timing.sources)]
    begun = max(
        [
            start,
            *(float(first) for one in clocks for first, _ in one.trains),
            *timing.clock.instants[:1],
        ]
    )
    stop = begun + timing.latency + 2 * max(clock.longest_gap() for clock in clocks)
    arrived = timing.times(Horizon(start, stop, 0, "")).arrived
    return float(arrived[arrived >= start - abs(start) * TIME_ROUNDING].min(initial=np.inf))


def _split_dynamics(model: Model) -> tuple[Floats, Callable[[Floats], Floats]]:
    """A and f, where dx/dt = A x + f(x) at time 0 and A gathers the terms that are linear in x."""
    with symbolic.numpy_on_symbols():
        general, parameters, values = with_symbols(model)
        x = casadi.SX.sym("x", len(model.start))
        rate = general.dynamics(0, x, general.nominal_input)
        jacobian = casadi.jacobian(casadi.separate_linear(rate, x, parameters)[1], x)
        matrix = casadi.Function("linear", [x, parameters], [jacobian])(model.start, values).full()
        whole = casadi.Function("rate", [x, parameters], [rate])
    return matrix, lambda states: whole(states.T, values).full().T - states @ matrix.T
